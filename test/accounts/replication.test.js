// Two instances on one store. `first` reaches dc1 alone; `second` prefers dc2, and reaches dc1 only while `link` passes.
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Connection } from '../../src/directory/wire/connection.js';
import { runJson } from '../admin/fixtures.js';
import { followed, open, relayTo } from '../directory/open.js';
import { settingsOf } from '../directory/settings.js';
import { startDns } from '../lab/dns.js';
import { adminOf } from '../lab/domain-admin.js';
import { startPostgres } from '../lab/postgres.js';
import { startRelay } from '../lab/relay.js';
import { replicate, startReplicas } from '../lab/replicas.js';
import { App, webClient } from '../support/app.js';
import { ProxiedVisitor } from '../support/forward-auth.js';
import { eventually, prepareGatehouse, startGatehouse } from '../support/gatehouse.js';
import { STORE_SECRET } from '../support/operations.js';

const CLIENT = webClient({ id: 'payroll', allow: ['payroll'], grants: ['password'] });
const OFFLINE = { scope: 'openid offline_access' };
const WIKI = { id: 'wiki', type: 'proxy', url: 'https://wiki.corp.test', allow: ['payroll'] };
const people = {};
const browsers = {};
let lab, dc1, dc2, postgres, link, first, second, atFirst, atSecond, staff, clerks, reports, steady, outside;

const sync = async () => {
  await replicate({ from: lab.dc1, to: lab.dc2 });
  await replicate({ from: lab.dc2, to: lab.dc1 });
};

async function hire(group = steady, ou = staff) {
  const user = await dc1.addUser({ ou });
  if (group) await dc1.addMember(group, user);
  return user;
}

async function signIn(user, app = atFirst) {
  user.tokens = await app.password(user, OFFLINE);
  expect(user.tokens.status, user.tokens.error_description).toBe(200);
}

async function refresh(user, app) {
  const answer = await app.refresh(user.tokens);
  if (answer.status === 200) user.tokens = answer;
  return answer;
}

/** As the change form of the second instance does it. */
async function changeAtSecond({ sub }, current, next) {
  const { openServices, closeServices } = await import('../../src/server/open-services.js');
  const { loadConfig } = await import('../../src/config/load.js');
  const { changePassword } = await import('../../src/authentication/change-password.js');
  const services = await openServices(loadConfig(second.configFile, {}), { warn() {} });
  try {
    const request = { domain: dc1.name, sub, current, next, caller: {}, describeRefusal: ({ code }) => code };
    return (await changePassword({ ...services, audit: { record() {} } }, request)).kind;
  } finally {
    await closeServices(services);
  }
}

const ended = (user) =>
  [...first.log, ...second.log].some((line) => line.event === 'access-ended' && line.sub === user.sub);

/** Each is made on dc1 alone, and then the person signs in there. `before` has reached both controllers. */
const GAINS = {
  'is hired': { change: async (user) => Object.assign(user, await hire(clerks)) },
  'joins the group': {
    before: (user) => dc1.removeMember(steady, user),
    change: (user) => dc1.addMember(clerks, user),
  },
  'joins a new group, which is put into the group': {
    before: (user) => dc1.removeMember(steady, user),
    change: async (user) => dc1.addMember(clerks, await dc1.addGroup({ members: [user] })),
  },
  'joins the group again, after an absence that nobody saw': {
    async before(user) {
      await dc1.removeMember(steady, user);
      await dc1.addMember(clerks, user);
      await signIn(user);
      await dc1.removeMember(clerks, user);
    },
    change: (user) => dc1.addMember(clerks, user),
  },
  'is enabled again': { before: (user) => dc1.disable(user), change: (user) => dc1.enable(user) },
  'is enabled again, after a pause that nobody saw': {
    before: (user) => signIn(user).then(() => dc1.disable(user)),
    change: (user) => dc1.enable(user),
  },
  'gets a later expiry': { before: (user) => dc1.expire(user), change: (user) => dc1.unexpire(user) },
  'changes a must-change password': {
    before: (user) => dc1.requirePasswordChange(user),
    change: (user) => dc1.setPassword(user),
  },
  'is in a unit that moves into users.base': {
    async before(user) {
      user.unit = await dc1.addOu();
      await dc1.move(user, user.unit);
    },
    change: (user) => dc1.move(user.unit, staff),
  },
};

/** Each is made on dc1 alone, and a refresh there sees it. */
const LOSSES = {
  'is disabled': { change: (user) => dc1.disable(user), answer: 400 },
  'is deleted': { change: (user) => dc1.remove(user), answer: 400 },
  'has expired': { change: (user) => dc1.expire(user), answer: 400 },
  'is moved out of users.base': { change: (user) => dc1.move(user.dn, outside), answer: 400 },
  'has the password reset': {
    // Twice, as every controller takes the password before the last for a while.
    change: (user) => dc1.setPassword(user.dn).then(() => dc1.setPassword(user.dn, `${user.password}-new`)),
    answer: 503,
  },
  'loses the role': {
    before: (user) => dc1.removeMember(steady, user).then(() => dc1.addMember(clerks, user)),
    change: (user) => dc1.removeMember(clerks, user),
    answer: 503,
  },
};

/** Each is made on dc2, while dc1, where the person signed in, is out of reach. */
const LEAVERS = {
  disabled: (user) => dc2.disable(user),
  deleted: (user) => dc2.remove(user),
  'given a new password': (user) => dc2.setPassword(user),
  'taken out of the group': (user) => dc2.removeMember(steady, user),
};

beforeAll(async () => {
  [lab, postgres] = await Promise.all([startReplicas(), startPostgres()]);
  [dc1, dc2] = [adminOf(lab.dc1), adminOf(lab.dc2)];
  [staff, outside] = [await dc1.addOu(), await dc1.addOu()];
  [clerks, steady, reports] = [await dc1.addGroup(), await dc1.addGroup(), await dc1.addGroup()];
  link = await startRelay({ host: dc1.address, port: 636 });
  await link.refuse();
  const store = await postgres.createDatabase();
  const settings = (urls) => ({
    store,
    secret: STORE_SECRET,
    domains: [dc1.config({ urls, users: { base: staff.dn } })],
    roles: { payroll: [clerks.name, steady.name], reports: [reports.name] },
    clients: [CLIENT, WIKI],
  });
  first = await startGatehouse({ ...settings([dc1.url]), watch: '20d' });
  second = await prepareGatehouse({ ...settings([dc2.url, link.url]), issuer: first.issuer, watch: '1s' });
  [atFirst, atSecond] = [first, second].map(({ port }) => new App({ issuer: `http://127.0.0.1:${port}` }, CLIENT));

  const others = ['bystander', 'reader', 'restored', 'forgotten', 'sentinel', 'busy leaver'];
  for (const name of [...Object.keys({ ...GAINS, ...LOSSES, ...LEAVERS }), ...others]) people[name] = await hire();
  await dc1.addMember(reports, people.reader);
  const unmapped = await dc1.addGroup();
  for (const [name, { before }] of Object.entries({ ...GAINS, ...LOSSES })) await before?.(people[name]);
  await sync();

  for (const name of [...Object.keys({ ...LOSSES, ...LEAVERS }), ...others]) await signIn(people[name]);
  for (const [name, { change }] of Object.entries(GAINS)) {
    await change(people[name]);
    await signIn(people[name]);
  }
  for (const [name, { change }] of Object.entries(LOSSES)) {
    await change(people[name]);
    expect((await refresh(people[name], atFirst)).error, name).toBe('invalid_grant');
  }
  for (const name of ['bystander', 'reader']) {
    browsers[name] = new ProxiedVisitor(first);
    expect((await browsers[name].signIn(people[name], `${WIKI.url}/`)).status).toBe(200);
  }
  for (const name of ['bystander', 'busy leaver']) await dc1.addMember(unmapped, people[name]);
  await dc1.removeMember(reports, people.reader);
  for (const name of ['restored', 'forgotten']) await dc1.disable(people[name]);
  for (const name of ['bystander', 'busy leaver', 'reader', 'restored', 'forgotten'])
    await refresh(people[name], atFirst);

  // From here on, whatever is known comes from the store.
  await first.halt();
  first.log.length = 0;
  await second.start();
}, 240_000);

afterAll(async () => {
  await Promise.all([first?.stop(), second?.stop(), link?.stop(), dc1?.close(), dc2?.close()]);
  await Promise.all([lab?.stop(), postgres?.stop()]);
});

describe('while only a controller that lags can be reached', () => {
  test.for(Object.keys(LEAVERS))('someone who is %s there is out, with no request', async (name) => {
    await LEAVERS[name](people[name]);
    await second.logged({ event: 'access-ended', sub: people[name].sub });
    expect((await refresh(people[name], atSecond)).error).toBe('invalid_grant');
  });

  test('so is someone disabled there whose groups it is behind on', async () => {
    await dc2.disable(people['busy leaver']);
    await second.logged({ event: 'access-ended', sub: people['busy leaver'].sub, reason: /disabled/ });
  });

  test.for(Object.keys(GAINS))('someone who %s gets 503, and the watch has ended nothing', async (name) => {
    expect(await refresh(people[name], atSecond)).toMatchObject({ status: 503, error: 'temporarily_unavailable' });
    expect(ended(people[name])).toBe(false);
  });

  test('the log names the controllers, and there is no alarm', async () => {
    await second.logged({ reason: new RegExp(`${dc2.url} may be behind on this person .* ${dc1.url} showed`) });
    expect((await runJson(second, 'alarms')).alarms).toEqual([]);
  });

  test.for(Object.keys(LOSSES))('someone who %s stays out', async (name) => {
    expect(await dc2.canBind(people[name], people[name].password)).toBe(true);
    expect((await atSecond.password(people[name], OFFLINE)).status).toBe(LOSSES[name].answer);
  });

  test('a password that was reset, or that of someone who was disabled, can’t be changed there', async () => {
    const [reset, disabled] = [people['has the password reset'], people['is disabled']];
    await expect(changeAtSecond(reset, reset.password, `${reset.password}-mine`)).rejects.toMatchObject({
      problem: { code: 'controller-behind' },
    });
    expect(await changeAtSecond(disabled, disabled.password, `${disabled.password}-mine`)).toBe('disabled');
  });

  test('a lost role does not come back in a token, and a group that gives no role stops nobody', async () => {
    expect((await refresh(people.reader, atSecond)).status).toBe(503);
    expect((await refresh(people.bystander, atSecond)).access.roles).toEqual(['payroll']);
  });

  test('nor does it come back in a proxy’s headers', async () => {
    const ask = (name) => browsers[name].ask(WIKI.url, {}, { instance: second });
    expect((await ask('reader')).status).toBe(503);
    await eventually(async () => (await ask('bystander')).headers.get('remote-groups') === 'payroll');
  });

  test('a newer change there lets someone in again, and so does "forget"', async () => {
    const { restored, forgotten } = people;
    await dc2.disable(restored);
    await dc2.enable(restored);
    await signIn(restored, atSecond);

    expect((await atSecond.password(forgotten, OFFLINE)).status).toBe(400);
    expect((await second.run('forget')).code).toBe(2);
    expect(await runJson(second, 'forget', forgotten.name)).toMatchObject({ code: 0, forgotten: 1 });
    await signIn(forgotten, atSecond);
  });
});

describe('once the other controller answers, after a restart', () => {
  beforeAll(async () => {
    await link.pass();
    await second.halt('SIGKILL');
    await second.start();
  });

  test.for(Object.keys(GAINS))('someone who %s is served', async (name) => {
    expect((await refresh(people[name], atSecond)).access?.roles).toEqual(['payroll']);
  });

  test.for(Object.keys(LOSSES))('someone who %s is refused', async (name) => {
    expect((await atSecond.password(people[name], OFFLINE)).error).toBe('invalid_grant');
  });

  test('the new password works, though the preferred controller lacks it', async () => {
    const user = people['has the password reset'];
    await signIn({ ...user, password: `${user.password}-new` }, atSecond);
  });

  test('and it alone can be changed', async () => {
    const user = people['has the password reset'];
    expect(await changeAtSecond(user, user.password, `${user.password}-mine`)).toBe('wrong-password');
    expect(await changeAtSecond(user, `${user.password}-new`, `${user.password}-next`)).toBe('changed');
    expect(await dc1.canBind(user, `${user.password}-next`)).toBe(true);
  });

  test('a token lacks the lost role, and an account that was enabled again signs in', async () => {
    expect((await refresh(people.reader, atSecond)).access.roles).toEqual(['payroll']);
    await signIn(people['is enabled again'], atSecond);
  });
});

describe('once it has caught up, with the other controller gone', () => {
  beforeAll(async () => {
    await sync();
    await link.refuse();
  });

  test.for(Object.keys(GAINS))('someone who %s still has the session', async (name) => {
    expect((await refresh(people[name], atSecond)).status).toBe(200);
  });

  test('its word gives a role back, takes one away, and brings someone back into users.base', async () => {
    await dc2.addMember(clerks, people['loses the role']);
    await signIn(people['loses the role'], atSecond);
    await dc2.removeMember(clerks, people['joins the group']);
    await second.logged({ event: 'access-ended', sub: people['joins the group'].sub });
    const moved = people['is moved out of users.base'];
    await dc2.move(`CN=${moved.name},${outside.dn}`, staff);
    await signIn(moved, atSecond);
  });
});

test('changes are followed at one controller, and a read at another makes everyone count as changed', async () => {
  const relay = await relayTo(dc1);
  const { directory } = open(settingsOf(dc1, { urls: [relay.url, dc2.url] }));
  const feed = await followed(directory);
  const user = await hire();
  expect(await feed.next()).toMatchObject({ isEveryone: false, subs: expect.arrayContaining([user.sub]) });

  await relay.refuse();
  expect(await directory.readStatuses([user.sub])).toEqual([]);
  expect((await feed.next()).isEveryone).toBe(true);
  await eventually(async () => !(await feed.next()).isEveryone);
  const other = await dc2.addUser();
  expect(await feed.next()).toMatchObject({ isEveryone: false, subs: [other.sub] });
});

test('a healthy refresh is one search', async () => {
  const { openServices, closeServices } = await import('../../src/server/open-services.js');
  const { loadConfig } = await import('../../src/config/load.js');
  const { readPerson } = await import('../../src/sessions/read-person.js');
  const services = await openServices(loadConfig(first.configFile, {}), { warn() {} });
  onTestFinished(() => closeServices(services));
  const read = () => readPerson(services, services.domains.all[0], people.sentinel.sub);
  await read();
  const calls = ['lookup', 'search', 'searchAll'].map((method) => vi.spyOn(Connection.prototype, method));
  const save = vi.spyOn(services.store.knownStates, 'save');
  onTestFinished(() => vi.restoreAllMocks());
  expect((await read()).identity.sub).toBe(people.sentinel.sub);
  expect([...calls, save].map(({ mock }) => mock.calls.length)).toEqual([1, 0, 0, 0]);
});

test('the controllers of our own site come first, even those in no other record', async () => {
  const dns = await startDns();
  onTestFinished(() => dns.stop());
  const record = ({ host }) => ({ target: host, port: 636, priority: 0, weight: 100 });
  for (const dc of [dc1, dc2]) dns.setA(dc.host, dc.address);
  dns.setSrv(`_ldap._tcp.dc._msdcs.${dc1.name}`, [record(dc1)]);
  dns.setSrv(`_ldap._tcp.Default-First-Site-Name._sites.dc._msdcs.${dc1.name}`, [record(dc2)]);
  const { directory } = open(settingsOf(dc1, { urls: [], dnsServers: [dns.server] }));
  await directory.describe();
  await eventually(() => directory.health().length === 2);
  expect(directory.health().map(({ url }) => url)).toEqual([dc2, dc1].map(({ host }) => `ldaps://${host}:636`));
  const answering = async () => (await directory.readReplica(people.sentinel.sub, {})).controller;
  await eventually(async () => (await answering()).includes(dc2.host));
});

test('doctor warns when replication is switched off', async () => {
  const findings = async () =>
    (await runJson(second, 'doctor')).findings.filter(({ check }) => check === 'replication');
  expect(await findings()).toMatchObject([{ subject: dc2.url, status: 'ok' }]);
  await dc2.modify((await dc2.read('', ['dsServiceName'])).dsServiceName, { options: 3 });
  expect(await findings()).toMatchObject([{ status: 'warning', detail: expect.stringMatching(/stalled: inbound/) }]);
});
