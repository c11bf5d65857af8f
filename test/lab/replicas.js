// One domain on two real controllers, each on a loopback address of its own. Needs root, and takes some seconds.
//   const lab = await startReplicas();
//   const [dc1, dc2] = [adminOf(lab.dc1), adminOf(lab.dc2)];      see domain.js
//   await replicate({ from: lab.dc1, to: lab.dc2 });
//   await lab.dc2.kill(); await lab.dc2.start();                   SIGKILL, and a start on the same data
//   await lab.stop();
// Neither runs Samba's replication service, so a change stays where it was made until `replicate` pulls it over.
import { join } from 'node:path';
import { claimAddress } from './ports.js';
import { createController, startController, startDomain } from './samba.js';
import { createWorkspace, run } from './workspace.js';

const SERVICES = 'ldap cldap kdc rpc';

// With a password and an address, as there is no DNS to find a KDC by.
const asAdmin = ({ netbios, admin }) => [`-U${netbios}\\Administrator%${admin.password}`, '--use-kerberos=off'];

/** Pulls the changes to the domain's partition, with the protocol that controllers use among themselves. */
export async function replicate({ from, to }) {
  const pull = ['drs', 'replicate', '--local', to.host, from.address, to.baseDn];
  await run('samba-tool', [...pull, '-s', to.smbConf, ...asAdmin(to)]);
}

async function joinController({ stop, kill, start, ...first }) {
  const { address, release } = await claimAddress();
  const workspace = await createWorkspace('samba');
  const { dir } = workspace;
  const own = { address, dir, host: `dc2.${first.name}`, url: `ldaps://${address}` };
  const second = { ...first, ...own, smbConf: join(dir, 'etc', 'smb.conf') };
  return workspace.setUp(async () => {
    const command = ['join', first.name, 'DC', `--server=${first.address}`, '--option=netbios name=DC2'];
    await createController(second, [...command, ...asAdmin(first)], SERVICES);
    const restart = () => startController(workspace, second);
    await restart();
    return { ...second, kill: workspace.stop, start: restart, stop: () => workspace.remove().finally(release) };
  });
}

export async function startReplicas({ realm = 'TWO.TEST' } = {}) {
  const dc1 = await startDomain({ realm, services: SERVICES });
  try {
    const dc2 = await joinController(dc1);
    return { dc1, dc2, stop: () => Promise.all([dc1.stop(), dc2.stop()]) };
  } catch (error) {
    await dc1.stop();
    throw error;
  }
}
