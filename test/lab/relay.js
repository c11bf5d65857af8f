// A TCP relay that makes network faults.
//   const relay = await startRelay({ host: corp.address, port: 636 });
//   corp.config({ urls: [relay.url] });          ldaps:// for port 636, else ldap://; or give `scheme`
//   await relay.refuse();      nothing listens, and open connections are reset
//   await relay.stall();       accepts and never answers; open connections go silent too
//   await relay.pass();        new connections work again
//   relay.dropExisting();      open connections go silent for good, as behind a firewall; new ones pass
//   relay.delay(1200);         all that the server sends comes this much later, as over a slow link
//   relay.roundTrips           how many came one after another, on any connection; exact only with a delay
//   relay.resetExisting();
//   relay.connections, relay.open, relay.sent(), relay.received(), relay.clear(), await relay.stop()
// It listens on the target's own address, which the target's certificate covers, unless given `listenHost`,
// and on a free port, unless given `listenPort`.
import { once } from 'node:events';
import net from 'node:net';
import { freePort } from './ports.js';

export async function startRelay({
  host,
  port,
  listenHost = host,
  listenPort: wantedPort,
  scheme = port === 636 ? 'ldaps' : 'ldap',
}) {
  const listenPort = wantedPort ?? (await freePort(listenHost));
  const links = new Set();
  const newRecord = () => ({ connections: 0, roundTrips: 0, sent: [], received: [] });
  let record = newRecord();
  let stalled = false;
  let delayMs = 0;

  function forward(link, from, to, direction) {
    from.on('data', (chunk) => {
      record[direction].push(chunk);
      // A request is one trip further than the furthest whose answer had arrived when it was sent.
      if (direction === 'sent') link.trip = record.roundTrips + 1;
      const [{ trip = 0 }, counted] = [link, record];
      const deliver = () => {
        if (direction === 'received') counted.roundTrips = Math.max(counted.roundTrips, trip);
        return link.silent || to.write(chunk);
      };
      if (delayMs > 0 && direction === 'received') setTimeout(deliver, delayMs);
      else deliver();
    });
    from.on('error', () => {});
    from.on('close', () => {
      if (!link.silent) to.end();
    });
  }

  const server = net.createServer({ noDelay: true }, (client) => {
    record.connections++;
    const link = { client, silent: stalled };
    const upstream = stalled ? undefined : net.connect({ host, port, noDelay: true });
    links.add(link);
    forward(link, client, upstream, 'sent');
    if (upstream) forward(link, upstream, client, 'received');
    client.on('close', () => {
      links.delete(link);
      upstream?.destroy();
    });
  });

  function dropExisting() {
    for (const link of links) link.silent = true;
  }

  function resetExisting() {
    // A socket that is already shutting down cannot be reset.
    for (const { client } of links) client.writableEnded ? client.destroy() : client.resetAndDestroy();
  }

  async function listen({ stall }) {
    stalled = stall;
    if (stall) dropExisting();
    if (!server.listening) await once(server.listen(listenPort, listenHost), 'listening');
  }

  async function refuse() {
    if (!server.listening) return;
    const closed = once(server.close(), 'close');
    resetExisting();
    await closed;
  }

  await listen({ stall: false });
  return {
    host: listenHost,
    port: listenPort,
    url: `${scheme}://${listenHost}:${listenPort}`,
    pass: () => listen({ stall: false }),
    stall: () => listen({ stall: true }),
    delay(ms) {
      delayMs = ms;
    },
    refuse,
    dropExisting,
    resetExisting,
    stop: refuse,
    /** How many were accepted since the start, or since `clear()`. */
    get connections() {
      return record.connections;
    },
    get roundTrips() {
      return record.roundTrips;
    },
    get open() {
      return links.size;
    },
    /** Every byte that clients sent, delivered or not. */
    sent: () => Buffer.concat(record.sent),
    received: () => Buffer.concat(record.received),
    clear() {
      record = newRecord();
    },
  };
}
