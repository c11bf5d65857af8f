// A small web app on a loopback port, which keeps what it was sent.
//   const site = await startWebServer((request, response, form) => response.end('hello'));
//   site.origin, site.port, site.requests [{ method, url, headers, form }], await site.stop()
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { freePort } from '../lab/ports.js';

export async function startWebServer(answer = (_request, response) => response.end(), givenPort = undefined) {
  const port = givenPort ?? (await freePort());
  const requests = [];
  const server = createServer(async (request, response) => {
    const form = Object.fromEntries(new URLSearchParams(await text(request).catch(() => '')));
    requests.push({ method: request.method, url: request.url, headers: request.headers, form });
    answer(request, response, form);
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return {
    port,
    origin: `http://127.0.0.1:${port}`,
    requests,
    async stop() {
      const closed = once(server.close(), 'close');
      server.closeAllConnections();
      await closed;
    },
  };
}
