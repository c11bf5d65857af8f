import { readdir } from 'node:fs/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { labDomain } from '../lab/domain.js';
import { App, serviceClient, spaClient } from '../support/app.js';
import { prepareGatehouse } from '../support/gatehouse.js';
import { API, DRIVES_A_TERMINAL, HOSTILE, runJson } from './fixtures.js';

const corp = labDomain();
const portal = spaClient({ apis: [API], roles: ['payroll'], rolesClaim: 'groups' });
let gatehouse, ann, team, finance, payroll, news;

beforeAll(async () => {
  ann = await corp.addUser({ attributes: { displayName: HOSTILE, mail: 'ann@corp.test', department: 'Finance' } });
  team = await corp.addGroup({ members: [ann] });
  finance = await corp.addGroup({ members: [team] });
  payroll = await corp.addGroup({ members: [finance] });
  news = await corp.addGroup({ members: [team], distribution: true });
  gatehouse = await prepareGatehouse({
    domains: [corp.config()],
    roles: { payroll: [payroll.sid], staff: ['Domain Users'], news: [news.name] },
    claims: { department: { attribute: 'department', in: ['userinfo'] } },
    apis: [{ id: API, roles: ['staff'] }],
    clients: [
      portal,
      spaClient({ id: 'letters', allow: ['news'] }),
      spaClient({ id: 'vault', secondFactor: 'required' }),
      serviceClient(),
    ],
  });
});

afterAll(() => Promise.all([gatehouse?.stop(), corp.close()]));

test('it shows each chain and each app’s reason, keeps names from driving the terminal, and makes no store', async () => {
  const { code, stdout, stderr } = await gatehouse.run('explain', ann.name.toUpperCase());
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  const text = stdout.replace(/ +/g, ' ');
  const person = `CORP\\${ann.name}`;
  expect(text).toContain('state active');
  expect(text).toContain(`payroll ${person} → ${team.name} → ${finance.name} → ${payroll.name}`);
  expect(text).toContain(`staff ${person} → Domain Users (primary group)`);
  expect(text).toContain(`grants nothing\n news ${person} → ${team.name} → ${news.name} (distribution group)`);
  expect(text).toContain('letters refused it needs the role news');
  expect(text).toMatch(/vault allowed .*needs a second factor/);
  expect(text).not.toContain('importer');
  expect(text).toContain('<img src=x onerror=alert(1)>"\\u009b31m\\u202e');
  expect(stdout).not.toMatch(DRIVES_A_TERMINAL);
  expect(await readdir(gatehouse.folder)).toEqual(['gatehouse.yaml']);
});

test('the claims are those of the real tokens', async () => {
  await gatehouse.start();
  const app = new App(gatehouse, portal);
  const tokens = await app.signIn(ann, { scope: 'openid profile email' });
  await app.tryPassword(ann.name, 'a wrong password');
  const { apps, shield } = await runJson(gatehouse, 'explain', ann.sub, '--client', 'portal');
  const personal = ({ iss, aud, iat, exp, jti, sid, amr, acr, auth_time, scope, client_id, ...claims }) => claims;
  expect(apps.map(({ tokens }) => tokens)).toEqual([
    {
      id: personal(tokens.id),
      access: [{ api: API, claims: personal(tokens.access) }],
      userinfo: personal((await app.userinfo(tokens)).body),
    },
  ]);
  expect([tokens.id.groups, tokens.access.roles]).toEqual([['payroll'], ['staff']]);
  expect(shield).toEqual({ failures: 1, paused: false });
});

test('a disabled account is refused by every app, for that reason', async () => {
  const user = await corp.addUser();
  await corp.disable(user);
  const { code, account, apps } = await runJson(gatehouse, 'explain', user.upn);
  expect([code, account.state]).toEqual([0, 'disabled']);
  expect(apps).toMatchObject(Array(3).fill({ allowed: false, reason: 'the account is disabled' }));
});

test('an unknown person exits 1, and an unknown client 2', async () => {
  const [person, client] = await Promise.all([
    gatehouse.run('explain', 'nobody\x1b[2J'),
    runJson(gatehouse, 'explain', ann.name, '--client', 'protal'),
  ]);
  expect(person).toMatchObject({ code: 1, stderr: expect.stringContaining('no account has the name') });
  expect(person.stderr).not.toMatch(DRIVES_A_TERMINAL);
  expect(client).toMatchObject({ code: 2, error: expect.stringContaining('portal, letters, vault') });
});
