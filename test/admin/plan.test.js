import { readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { labDomain } from '../lab/domain.js';
import { freePort } from '../lab/ports.js';
import { App, webClient } from '../support/app.js';
import { prepareGatehouse } from '../support/gatehouse.js';
import { API, runJson } from './fixtures.js';

const corp = labDomain();
const open = webClient({ id: 'open', grants: ['password'], apis: [API] });
const payslips = webClient({ id: 'payslips', grants: ['password'], allow: ['payroll'] });
const people = {};
let gatehouse, crowd, inner, nextRoles;

beforeAll(async () => {
  const ou = await corp.addOu();
  inner = await corp.addOu({ ou });
  for (const key of ['nested', 'primary', 'inCrowd', 'leaver', 'behindList', 'stayer', 'disabled', 'locked']) {
    people[key] = await corp.addUser({ ou: key === 'stayer' ? inner : ou });
  }
  crowd = await corp.addUsers(1501, { ou });
  const { nested, primary, inCrowd, leaver, behindList, stayer, disabled, locked } = people;
  const [big] = await corp.addGroups(1, { ou, members: [...crowd, inCrowd] });
  const home = await corp.addGroup({ ou });
  await corp.setPrimaryGroup(primary, home);
  const team = await corp.addGroup({ ou, members: [nested, disabled, locked, stayer, home] });
  const list = await corp.addGroup({ ou, members: [behindList], distribution: true });
  const top = await corp.addGroup({ ou, members: [team, list] });
  const old = await corp.addGroup({ ou, members: [leaver, stayer] });
  await corp.disable(disabled);
  await corp.lock(locked);
  nextRoles = { payroll: [top.name], crowd: [big.dn] };
  gatehouse = await prepareGatehouse({
    domains: [corp.config({ users: { base: ou.dn } })],
    roles: { payroll: [old.name] },
    apis: [{ id: API }],
    clients: [open, payslips],
  });
});

afterAll(() => Promise.all([gatehouse?.stop(), corp.close()]));

async function fileWith(changes) {
  const file = join(gatehouse.folder, 'new.yaml');
  await writeFile(file, stringify({ ...gatehouse.config, ...changes }));
  return file;
}

async function reallyGets(user) {
  const [any, gated] = await Promise.all([open, payslips].map((client) => new App(gatehouse, client).password(user)));
  return { roles: any.access.roles, apps: gated.status === 200 ? ['payslips'] : [] };
}

test('it foretells the tokens that people really get: nested, primary and in a group of over 1,500', async () => {
  const plan = await runJson(gatehouse, 'plan', await fileWith({ roles: nextRoles }));
  expect(await readdir(gatehouse.folder)).toEqual(['gatehouse.yaml', 'new.yaml']);

  const { disabled, locked, ...active } = people;
  await gatehouse.start();
  const before = await Promise.all(Object.values(active).map(reallyGets));
  await gatehouse.reconfigure({ roles: nextRoles });
  const after = await Promise.all(Object.values(active).map(reallyGets));
  await gatehouse.halt();

  const difference = (was, is) => ({
    gained: is.filter((name) => !was.includes(name)),
    lost: was.filter((name) => !is.includes(name)),
  });
  const entryOf = ({ sub }) => plan.people.find((person) => person.sub === sub);
  const changed = Object.entries(active).filter(([, user], index) => {
    const [was, is] = [before[index], after[index]];
    const real = { roles: difference(was.roles, is.roles), apps: difference(was.apps, is.apps) };
    const same = JSON.stringify(was) === JSON.stringify(is);
    expect(entryOf(user)).toEqual(same ? undefined : expect.objectContaining(real));
    return !same;
  });
  expect(changed.map(([key]) => key)).toEqual(['nested', 'primary', 'inCrowd', 'leaver']);
  expect(crowd.filter((user) => entryOf(user)?.roles.gained.join() === 'crowd')).toHaveLength(1501);
  expect([entryOf(disabled), entryOf(locked)?.apps.gained]).toEqual([undefined, ['payslips']]);
  expect(plan).toMatchObject({ code: 0, compared: 1508, leftOut: 1, people: { length: 1506 } });
}, 60_000);

test('in a terminal it shows progress, narrowed tokens, second factors and a mistyped group', async () => {
  await gatehouse.reconfigure({ domains: [corp.config({ users: { base: inner.dn } })] });
  const file = await fileWith({
    roles: { ...nextRoles, typo: [`${nextRoles.payroll[0]}x`] },
    apis: [{ id: API, roles: ['crowd'] }],
    clients: [open, { ...payslips, secondFactor: 'required' }],
  });
  const { code, stdout, stderr } = await gatehouse.run('plan', file);
  expect([code, stderr]).toEqual([0, expect.stringContaining('Reading corp.test')]);
  expect(stdout).toContain(
    `1 person would\n  - lose payroll in the access token for ${API} of open\n` +
      `  - need a second factor for payslips\n    CORP\\${people.stayer.name}\n`,
  );
  expect(stdout).toContain(`Did you mean CORP\\${nextRoles.payroll[0]}?`);
});

test('someone whom users.filter shuts out loses everything', async () => {
  const domains = [corp.config({ users: { base: inner.dn, filter: '(employeeType=staff)' } })];
  expect((await runJson(gatehouse, 'plan', await fileWith({ domains }))).people).toMatchObject([
    { sub: people.stayer.sub, roles: { lost: ['payroll'] }, apps: { lost: ['open', 'payslips'] } },
  ]);
});

test('an invalid file exits 2, and a directory that is down 1, with no plan', async () => {
  expect(await runJson(gatehouse, 'plan', await fileWith({ rolls: {} }))).toMatchObject({ code: 2, ok: false });
  expect(await runJson(gatehouse, 'plan', 'none.yaml')).toMatchObject({
    code: 2,
    error: expect.stringContaining('no file none'),
  });
  const domains = [corp.config({ urls: [`ldaps://127.0.0.1:${await freePort()}`] })];
  const down = await runJson(gatehouse, 'plan', await fileWith({ domains }));
  expect(down).toEqual({ code: 1, ok: false, error: expect.stringContaining('unavailable') });
});
