// What the tests of running a server share.
//   const gatehouse = await startGatehouse(onFile({ clients }), FILE_OPTIONS);    ANN and BOB, with no Samba
//   const app = new App(at(instance), client);       one instance of several, whatever the issuer is
//   const socket = await connect(port, 'GET / HTTP/1.1\r\n');  socket.text; await socket.answer(); await socket.ended
//   const stop = steadily(4, async (worker) => …);   await stop() gives the number of rounds, or throws
import { once } from 'node:events';
import net from 'node:net';
import { decodeProtectedHeader } from 'jose';
import { spaClient } from './app.js';
import { eventually } from './gatehouse.js';

export const ANN = { name: 'ann', password: 'the-password-of-ann' };
export const BOB = { name: 'bob', password: 'the-password-of-bob' };
export const STORE_SECRET = 'a-secret-that-seals-the-store-in-tests';
export const PORTAL = spaClient({ grants: ['password'] });

const users = { ann: { password: ANN.password, groups: ['Payroll'] }, bob: { password: BOB.password } };
export const FILE_OPTIONS = { files: { 'directory.yaml': JSON.stringify({ users, groups: { Payroll: {} } }) } };

export const onFile = (settings) => ({
  domains: [{ name: 'corp.example', kind: 'file', path: 'directory.yaml' }],
  roles: { payroll: ['Payroll'] },
  clients: [PORTAL],
  ...settings,
});

export const at = ({ port }) => ({ issuer: `http://127.0.0.1:${port}` });
export const kidOf = (token) => decodeProtectedHeader(token).kid;
export const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

export async function getJson(instance, path) {
  const response = await fetch(at(instance).issuer + path);
  return { status: response.status, ...(await response.json()) };
}

export const kidsOf = async (instance) => (await getJson(instance, '/jwks')).keys.map(({ kid }) => kid).sort();

export async function connect(port, text = '') {
  const socket = net.connect(port, '127.0.0.1');
  socket.text = '';
  socket.ended = new Promise((resolve) => socket.once('close', resolve));
  socket.answer = async () => Number((await eventually(() => /^HTTP\/1.1 ([2-5]\d\d)/m.exec(socket.text)))[1]);
  socket.on('error', () => undefined);
  socket.on('data', (chunk) => {
    socket.text += chunk;
  });
  await once(socket, 'connect');
  socket.write(text);
  return socket;
}

/** The head of a form post whose body is yet to come. The server answers `100 Continue` once it has the head. */
export const postHead = (path, length) =>
  `POST ${path} HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\n` +
  `Content-Type: application/x-www-form-urlencoded\r\nContent-Length: ${length}\r\n\r\n`;

export function steadily(workers, round) {
  let running = true;
  let rounds = 0;
  const done = times(workers, async (worker) => {
    for (; running; rounds++) await round(worker);
  });
  done.catch(() => {
    running = false;
  });
  return async () => {
    running = false;
    await done;
    return rounds;
  };
}
