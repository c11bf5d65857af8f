// const port = await freePort();                     a TCP port that nothing listens on
// const { address, release } = await claimAddress(); a 127.x.y.z address that no other lab uses
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';

const CLAIM_PORT = 3890;

async function tryListen(host, port) {
  const server = net.createServer((socket) => socket.destroy()).listen(port, host);
  try {
    await once(server, 'listening');
    return server;
  } catch (error) {
    if (error.code === 'EADDRINUSE') return undefined;
    throw error;
  }
}

/** Picks below the ephemeral range, where no outgoing connection can take the port before it is used. */
export async function freePort(host = '127.0.0.1') {
  for (;;) {
    const port = randomInt(12_000, 32_000);
    const server = await tryListen(host, port);
    if (server) return new Promise((resolve) => server.close(() => resolve(port)));
  }
}

/** The claim is a listening socket: the kernel makes it exclusive, and ends it with the process. */
export async function claimAddress() {
  for (let attempt = 0; attempt < 20; attempt++) {
    const address = `127.${randomInt(16, 250)}.${randomInt(1, 250)}.${randomInt(2, 250)}`;
    const server = await tryListen(address, CLAIM_PORT);
    if (!server) continue;
    server.unref();
    return { address, release: () => server.close() };
  }
  throw new Error(`No loopback address is free. Does something listen on 0.0.0.0:${CLAIM_PORT}?`);
}

export function accepts(host, port) {
  return new Promise((resolve) => {
    const socket = net.connect(port, host);
    socket.once('error', () => resolve(false));
    socket.once('connect', () => {
      socket.destroy();
      resolve(true);
    });
  });
}
