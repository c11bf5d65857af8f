// A load balancer on loopback that sends each request to the next instance, and retries nothing.
//   const balancer = await startBalancer();         its `url` is the issuer
//   balancer.ports = [one.port, two.port];
// An instance that doesn't answer gives 502. `statuses` counts the answers: { 200: 17, 502: 1 }.
import { once } from 'node:events';
import http from 'node:http';
import { freePort } from '../lab/ports.js';

export async function startBalancer() {
  const port = await freePort();
  let turn = 0;
  const server = http.createServer((request, response) => {
    const { method, url: path, headers } = request;
    const target = { host: '127.0.0.1', port: balancer.ports[turn++ % balancer.ports.length], agent: false };
    const forwarded = http.request({ ...target, method, path, headers }, (answer) => {
      const { connection: _connection, ...passed } = answer.headers;
      answer.on('error', () => response.destroy()).pipe(response.writeHead(answer.statusCode, passed));
    });
    forwarded.on('error', () => (response.headersSent ? response.destroy() : response.writeHead(502).end()));
    response.on('finish', () => {
      balancer.statuses[response.statusCode] = (balancer.statuses[response.statusCode] ?? 0) + 1;
    });
    request.pipe(forwarded);
  });
  server.keepAliveTimeout = 0;
  const stop = () => server.close().closeAllConnections();
  const balancer = { url: `http://127.0.0.1:${port}`, ports: [], statuses: {}, stop };
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return balancer;
}
