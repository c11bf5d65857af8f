// A DNS server on loopback, for SRV and A records.
//   const dns = await startDns();
//   dns.setSrv('_ldap._tcp.dc._msdcs.corp.test', [{ target: corp.host, port: 389, priority: 0, weight: 100 }]);
//   dns.setA(corp.host, corp.address);           an empty list removes the records
//   corp.config({ urls: undefined, dnsServers: [dns.server] });
//   dns.queries, await dns.stop()
import dgram from 'node:dgram';
import { once } from 'node:events';
import packet from 'dns-packet';

const NO_SUCH_NAME = 3;

export async function startDns() {
  let records = [];
  const queries = [];
  const socket = dgram.createSocket('udp4');

  socket.on('message', (message, peer) => {
    const { id, questions } = packet.decode(message);
    const [{ name, type }] = questions;
    queries.push({ name, type });
    const named = records.filter((record) => record.name === name.toLowerCase());
    const answers = named.filter((record) => record.type === type).map((record) => ({ ...record, name }));
    const flags = packet.AUTHORITATIVE_ANSWER | packet.RECURSION_AVAILABLE | (named.length > 0 ? 0 : NO_SUCH_NAME);
    socket.send(packet.encode({ type: 'response', id, flags, questions, answers }), peer.port, peer.address);
  });

  function set(type, typedName, values) {
    const name = typedName.toLowerCase();
    const others = records.filter((record) => record.name !== name || record.type !== type);
    records = [...others, ...[values].flat().map((data) => ({ name, type, ttl: 0, data }))];
  }

  await once(socket.bind(0, '127.0.0.1'), 'listening');
  const { port } = socket.address();
  return {
    port,
    server: `127.0.0.1:${port}`,
    queries,
    setSrv: (name, targets) => set('SRV', name, targets),
    setA: (name, addresses) => set('A', name, addresses),
    stop: () => new Promise((resolve) => socket.close(resolve)),
  };
}
