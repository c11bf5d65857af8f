// npm run build && node test/bench/rules.js [ROUNDS] [SECONDS]
// Refreshes with 1,000 rules and 20 claims, in turns with plain ones. Provisions a Samba domain of its own, so it needs root.
// Exits 1 if any answer was wrong. A missed target is marked, and is no failure.
import { availableParallelism, cpus, loadavg } from 'node:os';
import { CALLERS, startBenchDomain } from './domain.js';
import { prepareGatehouse } from './gatehouse.js';
import { median, runRounds, takeTurn, WARM_UP_TURNS } from './measure.js';

const [ROUNDS, SECONDS] = [process.argv[2] ?? 15, process.argv[3] ?? 2].map(Number);
const RULES = 1000;
const OTHER_GROUPS = 50;
const TARGET = 0.9;

if (![ROUNDS, SECONDS].every((count) => Number.isInteger(count) && count >= 1 && count <= 60)) {
  console.error('ROUNDS and SECONDS are whole numbers from 1 to 60.');
  process.exit(2);
}

/** Four rules to a role, one of each kind. The first of every hundred holds for the callers, who so gain ten roles. */
function rolesOf(others) {
  const other = (index) => others[index % others.length].name;
  const rules = Array.from({ length: RULES }, (_, index) => {
    if (index % 100 === 0) return { groups: 'Team', unless: other(index / 100), where: { department: 'Finance' } };
    return [
      { groups: other(index), unless: other(index + 1) },
      { groups: ['Domain Users', other(index)] },
      { where: { department: [`Department ${index}`] } },
      { groups: other(index), until: '2999-01-01' },
    ][index % 4];
  });
  return Object.fromEntries(
    Array.from({ length: RULES / 4 }, (_, role) => [`role-${role}`, rules.slice(role * 4, role * 4 + 4)]),
  );
}

const ATTRIBUTES = { department: 'Finance', title: 'Clerk', company: 'Bench', employeeID: '4711', l: 'Leeds' };
const CLAIMS = {
  ...Object.fromEntries(Object.keys(ATTRIBUTES).map((attribute) => [attribute, attribute])),
  ...Object.fromEntries([1, 2, 3, 4, 5].map((index) => [`constant${index}`, { value: `value ${index}` }])),
  account: 'sAMAccountName',
  upn: 'userPrincipalName',
  contact: ['mail', 'userPrincipalName'],
  label: ['displayName', 'sAMAccountName'],
  teams: { groups: 'Team*' },
  pay: { groups: 'Pay*', as: 'qualified' },
  login: { expression: 'user.sAMAccountName.lowerAscii()' },
  post: { expression: 'user.title + ", " + user.department' },
  paid: { expression: '"payroll" in roles' },
  realm: { expression: 'domain' },
};
const hasEverything = (claims) => claims.roles.length === 12 && Object.keys(CLAIMS).every((claim) => claim in claims);

const running = [];
try {
  const domain = await startBenchDomain();
  running.unshift(domain);
  for (const user of domain.users) await domain.modify(user, ATTRIBUTES);
  const others = await domain.addGroups(OTHER_GROUPS);
  const plain = await prepareGatehouse(domain, { name: 'plain' });
  const ruled = await prepareGatehouse(domain, {
    name: 'rules',
    roles: rolesOf(others),
    claims: CLAIMS,
    isComplete: hasEverything,
  });
  running.unshift(plain, ruled);
  for (const gatehouse of [plain, ruled]) await gatehouse.start();

  const load = loadavg()[0].toFixed(1);
  const { refresh } = await runRounds([plain, ruled], {
    grants: ['refresh'],
    rounds: ROUNDS,
    warmUp: (contender, grant, series) => takeTurn(contender, grant, WARM_UP_TURNS * SECONDS, series),
    turn: (contender, grant, series) => takeTurn(contender, grant, SECONDS, series),
    progress: (step) => console.error(step),
  });
  const wrong = Object.values(refresh).find(({ failures }) => failures > 0);
  if (wrong) throw new Error(`An answer was wrong: ${wrong.firstFailure}`);

  console.log(
    `${CALLERS} callers, ${ROUNDS} rounds of ${SECONDS} s, ${availableParallelism()} cores of ${cpus()[0].model}, load ${load}.`,
  );
  for (const [name, { rate, cpuMsPerCall }] of Object.entries(refresh)) {
    console.log(
      `${name}: ${rate.toFixed(0)} refreshes/s, ${median(cpuMsPerCall.map(({ server }) => server)).toFixed(2)} ms of the server's CPU each`,
    );
  }
  const ratio = median(refresh.rules.rates.map((rate, round) => rate / refresh.plain.rates[round]));
  console.log(`ratio: ${ratio.toFixed(2)} (target ${TARGET}${ratio < TARGET ? ', MISSED' : ''})`);
} catch (error) {
  console.error(error);
  process.exitCode = 1;
}
for (const part of running) await part.stop();
process.exit();
