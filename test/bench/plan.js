// npm run build && node test/bench/plan.js [PEOPLE]
// Times `gatehouse plan`, start-up included, on a Samba domain of its own. Needs root; filling the domain takes minutes.
import { writeFile } from 'node:fs/promises';
import { cpus, loadavg } from 'node:os';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { adminOf } from '../lab/domain-admin.js';
import { startDomain } from '../lab/samba.js';
import { spaClient } from '../support/app.js';
import { prepareGatehouse } from '../support/gatehouse.js';

const PEOPLE = Number(process.argv[2] ?? 10_000);
const TEAMS = 100;
const APPS = 20;
const RUNS = 3;

const domain = await startDomain({ realm: 'BIG.TEST' });
const admin = adminOf(domain);
let gatehouse;
try {
  console.log(`Adding ${PEOPLE} people in ${TEAMS} teams…`);
  const people = await admin.addUsers(PEOPLE);
  const teams = [];
  for (let team = 0; team < TEAMS; team++) {
    teams.push(await admin.addGroup({ members: people.filter((_, index) => index % TEAMS === team) }));
  }
  const half = (await admin.addGroups(3, { members: teams.slice(0, TEAMS / 2), nested: true })).at(-1);
  const expected = people.filter((_, index) => index % TEAMS < TEAMS / 2).length;

  const roles = Object.fromEntries(teams.map(({ name }, index) => [`team-${index}`, [name]]));
  const clients = Array.from({ length: APPS }, (_, index) =>
    spaClient({ id: `app-${index}`, allow: [`team-${index}`] }),
  );
  gatehouse = await prepareGatehouse({ domains: [admin.config()], roles, clients });
  const next = join(gatehouse.folder, 'new.yaml');
  await writeFile(next, stringify({ ...gatehouse.config, roles: { ...roles, payroll: [half.name] } }));

  for (let run = 0; run < RUNS; run++) {
    const start = performance.now();
    const { code, stdout, stderr } = await gatehouse.run('plan', next, '--json');
    const seconds = ((performance.now() - start) / 1000).toFixed(1);
    if (code !== 0) throw new Error(stdout + stderr);
    const { compared, people: affected } = JSON.parse(stdout);
    if (affected.length !== expected) throw new Error(`${affected.length} people are affected, not ${expected}`);
    console.log(`${seconds} s for ${compared} people, of whom ${affected.length} are affected`);
  }
  console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}, load ${loadavg()[0].toFixed(1)}`);
} finally {
  await gatehouse?.stop();
  await admin.close();
  await domain.stop();
}
