// A TCP relay that adds a round trip's time, and keeps no bytes. Neither end can tell which way the time is spent,
// so the answers wait all of it.
import { once } from 'node:events';
import net from 'node:net';
import { freePort } from '../lab/ports.js';

/** Runs each step `ms` after it was given, never sooner, and in order. */
function delayLine(ms) {
  const waiting = [];
  function release() {
    while (waiting[0]?.due <= performance.now()) waiting.shift().step();
    if (waiting.length > 0) setTimeout(release, waiting[0].due - performance.now());
  }
  return (step) => {
    if (waiting.push({ due: performance.now() + ms, step }) === 1) setTimeout(release, ms);
  };
}

/** Listens on the target's own address, which the target's certificate covers. Resolves to { port, stop }. */
export async function startSlowLink({ host, port }, roundTripMs) {
  const later = delayLine(roundTripMs);
  const clients = new Set();
  const server = net.createServer({ noDelay: true }, (client) => {
    const upstream = net.connect({ host, port, noDelay: true });
    clients.add(client);
    // TCP's handshake is a round trip too.
    later(() => client.pipe(upstream));
    upstream.on('data', (chunk) => later(() => client.write(chunk)));
    upstream.on('error', () => {}).on('close', () => later(() => client.end()));
    client.on('error', () => {});
    client.on('close', () => {
      clients.delete(client);
      upstream.destroy();
    });
  });
  await once(server.listen(await freePort(host), host), 'listening');
  return {
    port: server.address().port,
    stop() {
      server.close();
      for (const client of clients) client.destroy();
    },
  };
}
