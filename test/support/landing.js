// A server on loopback for a real browser to land on, as an app's callback.
//   const landing = await startLanding();  landing.url; await landing.stop()
import { once } from 'node:events';
import { createServer } from 'node:http';

export async function startLanding() {
  const server = createServer((_, response) =>
    response.writeHead(200, { 'content-type': 'text/html' }).end('<h1>The app</h1>'),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${server.address().port}/callback`,
    stop: () => {
      server.closeAllConnections();
      server.close();
    },
  };
}
