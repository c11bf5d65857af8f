// The benchmark's own domain. Each caller is a user in `Team`, which is in `Payroll`, which gives the role.
import { join } from 'node:path';
import { adminOf } from '../lab/domain-admin.js';
import { startDomain } from '../lab/samba.js';
import { cpuMsOf, pidIn } from './processes.js';

export const CALLERS = 8;
export const ROLE = 'payroll';

export async function startBenchDomain() {
  const started = await startDomain({ realm: 'BENCH.TEST' });
  const domain = adminOf(started);
  const users = [];
  for (let index = 0; index < CALLERS; index++) users.push(await domain.addUser({ name: `caller${index}` }));
  const team = await domain.addGroup({ name: 'Team', members: users });
  await domain.addGroup({ name: 'Payroll', members: [team] });
  const stop = () => domain.close().finally(started.stop);
  const pid = pidIn(join(domain.dir, 'samba.pid'));
  const roles = { [ROLE]: ['BENCH\\Payroll'], staff: ['Domain Users'] };
  return { ...domain, users, team, roles, cpuMs: () => cpuMsOf(pid), stop };
}
