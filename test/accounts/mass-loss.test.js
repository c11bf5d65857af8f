import { afterAll, beforeAll, expect, test } from 'vitest';
import { enter, runJson } from '../admin/fixtures.js';
import { labDomain } from '../lab/domain.js';
import { freePort } from '../lab/ports.js';
import { run } from '../lab/workspace.js';
import { App, webClient } from '../support/app.js';
import { eventually, startGatehouse } from '../support/gatehouse.js';

const corp = labDomain();
const CLIENT = webClient({ id: 'payroll', allow: ['payroll'], grants: ['password'] });
const MANY = 3;
let gatehouse, app, base, metricsPort, mapped, spare, roles, admin;

beforeAll(async () => {
  [base, metricsPort, mapped, spare] = await Promise.all([corp.addOu(), freePort(), corp.addGroup(), corp.addGroup()]);
  const max = await corp.addUser({ ou: base });
  roles = { admin: [(await corp.addGroup({ members: [max] })).name], payroll: [mapped.name, spare.name] };
  gatehouse = await startGatehouse({
    domains: [corp.config({ users: { base: base.dn } })],
    roles,
    admin: { roles: ['admin'] },
    clients: [CLIENT],
    metrics: { host: '127.0.0.1', port: metricsPort },
    massLoss: { people: MANY },
    watch: '1s',
  });
  app = new App(gatehouse, CLIENT);
  ({ visitor: admin } = await enter(gatehouse, max));
});

afterAll(() => Promise.all([gatehouse?.stop(), corp.close()]));

/** Signed-in people in a unit of their own, who hold the role through a group of their own. */
async function department(size = MANY, parent = mapped) {
  const ou = await corp.addOu({ ou: base });
  const users = await Promise.all(Array.from({ length: size }, () => corp.addUser({ ou })));
  const group = await corp.addGroup({ members: users });
  await corp.addMember(parent, group);
  for (const user of users) user.tokens = await app.password(user, { scope: 'openid offline_access' });
  return { ou, group, users };
}

const statuses = (users) =>
  Promise.all(
    users.map(async (user) => {
      const answer = await app.refresh(user.tokens);
      if (answer.status === 200) user.tokens = answer;
      return answer.status;
    }),
  );
const all = (status) => Array(MANY).fill(status);
const ended = (users) => users.filter(({ sub }) => gatehouse.audit('access-ended').some((line) => line.sub === sub));

async function metric() {
  const text = await (await fetch(`http://127.0.0.1:${metricsPort}/metrics`)).text();
  return Number(/^gatehouse_mass_loss_people\{domain="corp.test"\} (\d+)/m.exec(text)[1]);
}
const alarmOf = (people) => eventually(async () => (await metric()) === people, `an alarm of ${people}`);

/** Returns after a round that began after the call. */
async function wholeRound() {
  for (let round = 0; round < 2; round++) {
    const [user] = (await department(1, spare)).users;
    await corp.disable(user);
    await gatehouse.logged({ event: 'access-ended', sub: user.sub });
  }
}

test('a unit that leaves users.base for a while is refused, raises the alarm, and keeps its sessions', async () => {
  const { ou, users } = await department();
  await corp.move(ou, corp.baseDn);
  await gatehouse.logged({ alarm: 'mass-loss', people: MANY, msg: /vanished/ });
  expect(await metric()).toBe(MANY);
  expect(await statuses(users)).toEqual(all(400));
  const page = await admin.open('admin');
  expect(page.alert).toContain('3 people of corp.test vanished from the directory');
  expect(await runJson(gatehouse, 'alarms')).toMatchObject({ code: 1, alarms: [{ kind: 'vanished', people: MANY }] });
  expect((await runJson(gatehouse, 'doctor')).findings).toContainEqual(
    expect.objectContaining({ check: 'alarm', status: 'warning' }),
  );

  await gatehouse.halt('SIGKILL');
  await gatehouse.start();
  await wholeRound();
  await corp.move(ou, base);
  await gatehouse.logged({ msg: 'the alarm is over' });
  expect(await metric()).toBe(0);
  expect((await page.submit({}, { action: /alarms/ })).text).toContain('That alarm was over already');
  expect(await statuses(users)).toEqual(all(200));
});

test('so is a unit that the service account may not read', async () => {
  const { ou, users } = await department();
  const { sid } = await corp.identify(corp.service.dn);
  await run('samba-tool', [
    'dsacl',
    'set',
    '-s',
    corp.smbConf,
    `--objectdn=${ou.dn}`,
    `--sddl=(D;CI;RPLCLORC;;;${sid})`,
  ]);
  await alarmOf(MANY);
  expect(await statuses(users)).toEqual(all(400));
  for (const user of users) await corp.move(user, base);
  await alarmOf(0);
  expect(await statuses(users)).toEqual(all(200));
});

test('the metrics tell how long a round took, and how many overran', async () => {
  const text = await (await fetch(`http://127.0.0.1:${metricsPort}/metrics`)).text();
  expect(text).toMatch(/^gatehouse_watch_round_seconds\{domain="corp.test"\} \d/m);
  expect(text).toMatch(/^gatehouse_watch_overruns_total\{domain="corp.test"\} \d/m);
});

test('an admin confirms in the console, and a form from an earlier alarm confirms nothing later', async () => {
  const [one, two] = [await department(), await department()];
  await corp.removeMember(mapped, one.group);
  await alarmOf(MANY);
  const page = await admin.open('admin');
  expect(page.alert).toContain('3 people of corp.test lost access to payroll');
  await corp.removeMember(mapped, two.group);
  await alarmOf(2 * MANY);

  expect((await page.submit({}, { action: /alarms/ })).text).toContain('The loss is confirmed');
  await eventually(() => ended(one.users).length === MANY);
  await gatehouse.logged({ code: 'admin.loss-confirmed', client: 'payroll' });
  await corp.addMember(mapped, [one.group, two.group]);
  await alarmOf(0);
  expect([await statuses(one.users), await statuses(two.users)]).toEqual([all(400), all(200)]);
});

test('a typo in a mapped group refuses even one person, and ends nothing', async () => {
  const { users } = await department(1);
  await gatehouse.reconfigure({ roles: { ...roles, payroll: [`${mapped.name}x`, spare.name] } });
  expect(await statuses(users)).toEqual([400]);
  await gatehouse.logged({ role: 'payroll', group: `${mapped.name}x`, msg: /keep their sessions/ });
  await wholeRound();
  await gatehouse.reconfigure({ roles });
  expect(await statuses(users)).toEqual([200]);
});

test('a plan that an admin saves takes effect at once', async () => {
  const extra = await corp.addGroup();
  await gatehouse.reconfigure({ roles: { ...roles, payroll: [...roles.payroll, extra.name] } });
  const { users } = await department(MANY, extra);
  const from = gatehouse.log.length;
  const send = (page, step, fields) => admin.post(`admin/roles/${step}`, { ...page.forms[0].fields, ...fields });
  const plan = await send(await admin.open('admin/roles/edit?role=payroll'), 'plan', {
    groups: roles.payroll.join('\n'),
  });
  expect((await send(plan, 'save')).text).toContain('Saved.');
  await eventually(() => ended(users).length === MANY);
  expect(gatehouse.log.slice(from).filter((line) => line.alarm)).toEqual([]);
});

test('so does a saved change to an app', async () => {
  const extra = await corp.addGroup();
  await gatehouse.reconfigure({ roles: { ...roles, payroll: [...roles.payroll, extra.name], barred: [extra.name] } });
  const { users } = await department(MANY, extra);
  const from = gatehouse.log.length;
  const send = (page, step, fields) => admin.post(`admin/apps/${step}`, { ...page.forms[0].fields, ...fields });
  const typed = { redirectUris: CLIENT.redirectUris.join('\n'), allow: 'payroll', deny: 'barred' };
  const plan = await send(await admin.open('admin/apps/edit?app=payroll'), 'plan', typed);
  expect((await send(plan, 'save')).text).toContain('Saved.');
  await eventually(() => ended(users).length === MANY);
  expect(gatehouse.log.slice(from).filter((line) => line.alarm)).toEqual([]);
});

test('a loss that lasts ends the sessions when its time is over', async () => {
  await gatehouse.reconfigure({ roles, massLoss: { people: MANY, hold: '1s' } });
  const { group, users } = await department();
  const from = gatehouse.log.length;
  await corp.removeMember(mapped, group);
  await gatehouse.logged({ alarm: 'mass-loss', client: 'payroll' }, from);
  await eventually(() => ended(users).length === MANY, 'the end of the hold', 40_000);
  await gatehouse.logged({ msg: 'the alarm is over' }, from);
});

test('between rounds, the first refresh raises the alarm, and the command line confirms it', async () => {
  await gatehouse.reconfigure({ watch: '20d', massLoss: { people: MANY } });
  const { ou, users } = await department();
  await corp.move(ou, corp.baseDn);
  expect(await statuses(users.slice(0, 1))).toEqual([400]);
  await alarmOf(MANY);
  expect(ended(users)).toEqual([]);

  expect((await gatehouse.run('alarms', 'confirm', '--client', 'other')).code).toBe(2);
  expect((await gatehouse.run('alarms', 'confirm')).stdout).toContain('Confirmed: 3 people of corp.test vanished');
  await corp.move(ou, base);
  expect(await statuses(users)).toEqual(all(400));
  expect(await metric()).toBe(0);
});

test('disabled accounts end at once, however many, and even outside users.base', async () => {
  const { ou, users } = await department();
  for (const user of users) await corp.disable(user);
  await corp.move(ou, corp.baseDn);
  expect(await statuses(users)).toEqual(all(400));
  await eventually(() => ended(users).length === MANY);
  expect(await metric()).toBe(0);
});

test('someone who is disabled while their loss is held is out at once, and the others stay held', async () => {
  await gatehouse.reconfigure({ watch: '1s', massLoss: { people: MANY } });
  const { ou, users } = await department();
  await corp.move(ou, corp.baseDn);
  await alarmOf(MANY);
  await corp.disable(`CN=${users[0].name},${ou.dn}`);
  await gatehouse.logged({ event: 'access-ended', sub: users[0].sub, reason: /disabled/ });
  await alarmOf(MANY - 1);
  expect(ended(users)).toEqual([users[0]]);
});
