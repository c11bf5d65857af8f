// The callers' side of HTTP. It shares the cores with the servers, so it is node:http and little else.
import http from 'node:http';

const TIMEOUT_MS = 10_000;
export const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

/** One caller's connection, kept alive. Each caller has a loopback address of its own, as each person has a computer. */
export function connect(origin, index = 0) {
  const { hostname: host, port } = new URL(origin);
  if (host !== '127.0.0.1') throw new Error(`The benchmark sends load to 127.0.0.1 only, not to ${host}`);
  const localAddress = `127.0.1.${index + 1}`;
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1, timeout: TIMEOUT_MS, localAddress });
  const send = (method, path, headers, body) =>
    new Promise((resolve, reject) => {
      const request = http.request({ agent, host, port, method, path, headers }, (response) => {
        const chunks = [];
        response.on('data', (chunk) => chunks.push(chunk)).on('error', reject);
        response.on('end', () =>
          resolve({ status: response.statusCode, headers: response.headers, text: Buffer.concat(chunks).toString() }),
        );
      });
      request.on('timeout', () => request.destroy(new Error(`no answer in ${TIMEOUT_MS} ms`)));
      request.on('error', reject).end(body);
    });
  return { send, close: () => agent.destroy() };
}

export async function answersOk(origin, path) {
  const connection = connect(origin);
  const answer = await connection.send('GET', path).catch(() => undefined);
  connection.close();
  return answer?.status === 200;
}
