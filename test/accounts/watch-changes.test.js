// With many signed in, a round follows the controller's changes. The domain is its own, so that calls can be counted.
import { Client } from 'ldapts';
import { afterAll, afterEach, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { loadConfig } from '../../dist/config/load.js';
import { AdChangeFeed } from '../../dist/directory/ad/change-feed.js';
import { EVERYONE } from '../../dist/directory/changes.js';
import { compilePolicy } from '../../dist/policy/policy.js';
import { closeServices, openServices } from '../../dist/server/open-services.js';
import { reportLoss, roundTimesOf, stopWatching, takeTurn, watchDomain } from '../../dist/sessions/watch.js';
import { adminOf } from '../lab/domain.js';
import { startDomain } from '../lab/samba.js';
import { run } from '../lab/workspace.js';
import { webClient } from '../support/app.js';
import { eventually, prepareGatehouse } from '../support/gatehouse.js';
import { countCalls, signIn } from '../support/signed-in.js';

const [CROWD, MANY] = [1000, 3];
const log = { info() {}, warn: vi.fn(), error() {} };
let domain, corp, gatehouse, services, directory, calls, fullPasses, staff, outside, mapped, barred, crowd;
let skew = 0;

const roles = (more) => ({ payroll: [mapped.name, 'Pay-*x', { where: { department: 'Pay' } }, ...more] });
const round = () => services.store.clock.check().then(() => watchDomain(services, directory));
const hasApp = ({ sub }) => services.store.access.isSignedIn(sub, 'payroll');
const heldPeople = async () => (await services.store.heldLosses.countPeople()).get(directory.name) ?? 0;

async function signInAll(users, authAt) {
  await signIn(services, await directory.readStatuses(users.map(({ sub }) => sub)), 'payroll', authAt);
}

async function reconfigure(changes) {
  await gatehouse.reconfigure(changes);
  const config = loadConfig(gatehouse.configFile, {});
  services = { ...services, config, policy: compilePolicy(config) };
}

/** Signed-in people in a unit of their own, who hold the role through two groups of their own, and are known to the watch. */
async function department(size = 1) {
  const ou = await corp.addOu({ ou: staff });
  const users = await Promise.all(Array.from({ length: size }, () => corp.addUser({ ou })));
  const team = await corp.addGroup({ members: users });
  const division = await corp.addGroup({ members: [team] });
  await corp.addMember(mapped, division);
  await signInAll(users);
  await round();
  return { ou, users, user: users[0], team, division };
}

beforeAll(async () => {
  domain = await startDomain({ realm: 'FOLLOW.TEST' });
  corp = adminOf(domain);
  [staff, outside, mapped, barred] = await Promise.all([corp.addOu(), corp.addOu(), corp.addGroup(), corp.addGroup()]);
  crowd = await corp.addUsers(CROWD, { ou: staff, attributes: { department: 'Pay' } });
  gatehouse = await prepareGatehouse({
    domains: [corp.config({ users: { base: staff.dn, filter: '(!(employeeType=former))' } })],
    roles: { payroll: [mapped.name, { where: { department: 'Pay' } }], barred: [barred.name] },
    clients: [webClient({ id: 'payroll', allow: ['payroll'], deny: ['barred'] })],
    massLoss: { people: MANY },
  });
  services = await openServices(loadConfig(gatehouse.configFile, {}), log, () => Date.now() + skew);
  [directory] = services.domains.all;
  await signInAll([...crowd, crowd[0]], Date.now() - 600_000);
  await signInAll([crowd[0]], Date.now() - 600_000);
  fullPasses = vi.spyOn(services.store.access, 'signedInAfter');
  calls = countCalls([Client.prototype, 'search']);
  await takeTurn(services, directory, async () => true);
  await eventually(async () => {
    fullPasses.mockClear();
    await round();
    return fullPasses.mock.calls.length === 0;
  });
});

afterEach(() => fullPasses.mockClear());

afterAll(async () => {
  calls?.restore();
  if (services) await closeServices(services);
  await Promise.all([gatehouse?.stop(), corp?.close()]);
  await domain?.stop();
});

async function callsOfRound() {
  calls.take();
  await round();
  const { counts, inARow } = calls.take();
  return { searches: counts[0], inARow };
}

test('a quiet round asks the controller for one number', async () => {
  expect(await callsOfRound()).toEqual({ searches: 2, inARow: 2 });
  expect(fullPasses).not.toHaveBeenCalled();
});

test('a write that concerns nobody costs a few calls, and no roll call', async () => {
  await corp.modify(crowd[1], { description: 'moved to the second floor' });
  await corp.modify(mapped, { description: 'pays the wages' });
  expect((await callsOfRound()).searches).toBeLessThanOrEqual(16);
  expect(fullPasses).not.toHaveBeenCalled();
});

test('a reload reads everyone, in batches and side by side', async () => {
  await reconfigure({});
  const { searches, inARow } = await callsOfRound();
  expect(fullPasses).toHaveBeenCalled();
  // Four batches and two levels of groups, the question for changes, a test before each, and two for each new connection.
  expect(searches).toBeLessThanOrEqual(14 + 3 * 4);
  expect(inARow).toBeLessThanOrEqual(14);
});

test.for([
  ['is disabled', ({ user }) => corp.disable(user)],
  ['gets a new password', ({ user }) => corp.setPassword(user)],
  ['is given an end date in the past', ({ user }) => corp.expire(user)],
  ['is deleted', ({ user }) => corp.remove(user)],
  ['is moved out of users.base', ({ user }) => corp.move(user, outside)],
  ['is in a unit that is moved out of users.base', ({ ou }) => corp.move(ou, outside)],
  ['is dropped by users.filter', ({ user }) => corp.modify(user, { employeeType: 'former' })],
  ['leaves a nested group', ({ user, team }) => corp.removeMember(team, user)],
  ['is in a group that leaves another', ({ team, division }) => corp.removeMember(division, team)],
  ['is in a group that is deleted', ({ team }) => corp.remove(team)],
  ['is below a group that is deleted', ({ division }) => corp.remove(division)],
  ['is in a group that turns into a distribution list', ({ team }) => corp.modify(team, { groupType: 2 })],
  ['joins a denied group', ({ user }) => corp.addMember(barred, user)],
  ['is in a group that joins a denied one', ({ division }) => corp.addMember(barred, division)],
  [
    'is renamed, and later leaves a group',
    async ({ user, team }) => {
      await corp.rename(user);
      await round();
      await corp.removeMember(team, user);
    },
  ],
  [
    'has a primary group that leaves another',
    async ({ user, team, division }) => {
      await corp.setPrimaryGroup(user, team);
      await round();
      expect(await hasApp(user)).toBe(true);
      await corp.removeMember(division, team);
    },
  ],
  [
    'leaves a group that hides its members',
    async ({ user, team }) => {
      const { sid } = await corp.identify(corp.service.dn);
      const denial = `--sddl=(OD;;RP;bf9679c0-0de6-11d0-a285-00aa003049e2;;${sid})`;
      await run('samba-tool', ['dsacl', 'set', '-s', corp.smbConf, `--objectdn=${team.dn}`, denial]);
      for (let count = 0; count < 2; count++) await round();
      expect(await hasApp(user)).toBe(true);
      await corp.removeMember(team, user);
    },
  ],
])('a quick round ends the access of someone who %s', async ([, change]) => {
  const people = await department();
  expect(await hasApp(people.user)).toBe(true);
  await change(people);
  await round();
  expect(await hasApp(people.user)).toBe(false);
  expect(fullPasses).not.toHaveBeenCalled();
});

test('so it does when an attribute of a rule changes', async () => {
  await corp.modify(crowd[2], { department: 'Sales' });
  await round();
  expect([await hasApp(crowd[2]), await hasApp(crowd[3])]).toEqual([false, true]);
  expect(fullPasses).not.toHaveBeenCalled();
});

test('an account that runs out by the clock alone is noticed', async () => {
  const { user } = await department();
  const endsAt = Date.now() + 1500;
  await corp.expire(user, endsAt);
  await round();
  await eventually(() => Date.now() > endsAt);
  await round();
  expect(await hasApp(user)).toBe(false);
  expect(fullPasses).not.toHaveBeenCalled();
});

test('someone who joins a group, opens the app and leaves again between two rounds is noticed', async () => {
  const user = await corp.addUser({ ou: staff });
  await signIn(services, await directory.readStatuses([user.sub]), 'other', Date.now() - 600_000);
  await round();
  await corp.addMember(mapped, user);
  const [session] = await services.store.sessions.ofPerson(user.sub);
  await services.store.sessions.join(session, 'payroll', 7200_000);
  await corp.removeMember(mapped, user);
  await round();
  expect(await hasApp(user)).toBe(false);
  expect(fullPasses).not.toHaveBeenCalled();
});

test.for([
  ['session.idle was shortened', 0, 60_000],
  ['the clock went back', -5000, 1800_000],
])('so is an app that is opened after %s', async ([, jump, idleMs]) => {
  const user = await corp.addUser({ ou: staff });
  await signIn(services, await directory.readStatuses([user.sub]), 'other', Date.now() - 600_000);
  const [session] = await services.store.sessions.ofPerson(user.sub);
  await services.store.sessions.extend(session, 1800_000);
  await round();
  skew += jump;
  await services.store.sessions.join(session, 'payroll', idleMs);
  await round();
  skew -= jump;
  expect(await hasApp(user)).toBe(false);
});

test('so is a sign-in that is stored only after the round that saw the change', async () => {
  const user = await corp.addUser({ ou: staff, attributes: { department: 'Pay' } });
  const [readAt, statuses] = [Date.now(), await directory.readStatuses([user.sub])];
  await corp.disable(user);
  await round();
  await signIn(services, statuses, 'payroll', readAt);
  await round();
  expect(await hasApp(user)).toBe(false);
});

test('an instance that had no turn for the roll call makes up for it when it has one', async () => {
  const { user } = await department();
  await corp.remove(user);
  await watchDomain(services, directory, false);
  expect(await hasApp(user)).toBe(true);
  await round();
  expect(await hasApp(user)).toBe(false);
});

test('many who lose the role are held, cost nothing while they wait, and are released when it is back', async () => {
  const { users, team, division } = await department(MANY);
  await corp.removeMember(division, team);
  await round();
  expect(await heldPeople()).toBe(MANY);
  await round();
  expect((await callsOfRound()).searches).toBe(2);

  await corp.addMember(division, team);
  await round();
  expect(await heldPeople()).toBe(0);
  expect(await Promise.all(users.map(hasApp))).toEqual(Array(MANY).fill(true));
  expect(fullPasses).not.toHaveBeenCalled();
});

test.for([
  ['a unit that left', ({ ou }) => corp.move(ou, outside), ''],
  ['a group that was deleted', ({ team }) => corp.remove(team), 'payroll'],
])('a request that finds the first of many, from %s, raises the alarm', async ([, change, clientId]) => {
  const people = await department(MANY);
  await change(people);
  await reportLoss(services, directory, { sub: people.user.sub, clientId }, { address: '127.0.0.1' });
  await eventually(async () => (await heldPeople()) === MANY);
  expect(await hasApp(people.user)).toBe(true);
  expect(fullPasses).not.toHaveBeenCalled();

  const [alarm] = await services.store.heldLosses.alarms();
  await services.store.heldLosses.confirm(alarm);
  await round();
  expect(await Promise.all(people.users.map(hasApp))).toEqual(Array(MANY).fill(false));
  expect(await heldPeople()).toBe(0);
});

test('a full pass that hangs holds up no one who is disabled, and is reported as an overrun', async () => {
  const { user } = await department();
  const { overruns } = roundTimesOf(directory);
  const { promise, resolve } = withResolvers();
  fullPasses.mockImplementationOnce(async () => promise.then(() => ({ signedIn: [] })));
  await reconfigure({ watch: '1s' });
  await takeTurn(services, directory, async () => true);
  await corp.disable(user);
  await takeTurn(services, directory, async () => true);
  await eventually(async () => !(await hasApp(user)));
  expect(log.warn).toHaveBeenCalledWith(expect.anything(), expect.stringMatching(/taking too long/));
  expect(roundTimesOf(directory).overruns).toBeGreaterThan(overruns);
  resolve();
  await reconfigure({ watch: '30s' });
  await round();
});

test('a round that waits for the store overruns too', async () => {
  await reconfigure({ watch: '2s' });
  const { overruns } = roundTimesOf(directory);
  await takeTurn(services, directory, () => eventually(() => roundTimesOf(directory).overruns > overruns));
  expect(roundTimesOf(directory).overruns).toBe(overruns + 1);
  await reconfigure({ watch: '30s' });
  await round();
});

/** The next full pass gets these people as its first page, and `next` as its second. */
function stageFullPass(users, next) {
  const page = () => services.store.access.signedInAmong(users.map(({ sub }) => sub));
  fullPasses.mockImplementationOnce(async () => ({ signedIn: await page(), last: '0' })).mockImplementationOnce(next);
}

/** Signed-in people who hold the role by an entry of the config that the next reload takes away. */
async function withOwnMapping(size) {
  const users = await Promise.all(Array.from({ length: size }, () => corp.addUser({ ou: staff })));
  const group = await corp.addGroup({ members: users });
  const before = gatehouse.config.roles;
  await signInAll(users, Date.now() - 600_000);
  await reconfigure({ roles: { ...before, payroll: [...before.payroll, group.name] } });
  await round();
  return { users, unmap: (more) => reconfigure({ roles: before, ...more }) };
}

test('where no changes can be followed, one loss takes two full passes', async () => {
  const { user, team } = await department();
  const feed = vi.spyOn(AdChangeFeed.prototype, 'next').mockResolvedValue(EVERYONE);
  onTestFinished(() => feed.mockRestore());
  await corp.removeMember(team, user);
  await round();
  expect(await hasApp(user)).toBe(false);
  expect(fullPasses.mock.calls.filter(([after]) => after === '')).toHaveLength(2);
});

test('a loss that turns up just after its full pass has failed is not forgotten', async () => {
  const { users, unmap } = await withOwnMapping(1);
  await unmap();
  stageFullPass(users, () => Promise.reject(new Error('the store is away')));
  await expect(round()).rejects.toThrow('the store is away');
  await round();
  expect(await hasApp(users[0])).toBe(false);
});

test.for([
  ['leaves a group', ({ user, team }) => corp.removeMember(team, user)],
  ['is deleted', ({ user }) => corp.remove(user)],
])('a slow full pass after a reload holds up no one who %s', async ([, change]) => {
  const people = await department();
  const { promise, resolve } = withResolvers();
  onTestFinished(async () => {
    resolve({ signedIn: [] });
    await reconfigure({ watch: '30s' });
    await round();
  });
  await reconfigure({ watch: '1s' });
  stageFullPass([crowd[5]], () => promise);
  await takeTurn(services, directory, async () => true);
  await change(people);
  await takeTurn(services, directory, async () => true);
  await eventually(async () => !(await hasApp(people.user)));
});

test('but once that pass has found a loss that no change explains, they wait for its count', async () => {
  const { users, unmap } = await withOwnMapping(MANY);
  const { promise, resolve } = withResolvers();
  await unmap({ watch: '1s' });
  stageFullPass([users[0]], () => promise);
  await takeTurn(services, directory, async () => true);
  await corp.modify(users[1], { description: 'has a new desk' });
  for (let turns = 0; turns < 2; turns++) await takeTurn(services, directory, async () => true);
  resolve({ signedIn: await services.store.access.signedInAmong([users[2].sub]) });
  await eventually(async () => (await heldPeople()) === MANY);
  expect(await Promise.all(users.map(hasApp))).toEqual(Array(MANY).fill(true));

  await services.store.heldLosses.confirm((await services.store.heldLosses.alarms())[0]);
  await reconfigure({ watch: '30s' });
  await round();
});

test('an instance that starts reads the last changes ahead of its full pass, and leaves the turn to others', async () => {
  const { user } = await department();
  await corp.disable(user);
  const other = await openServices(services.config, log);
  const { promise, resolve } = withResolvers();
  onTestFinished(() => {
    stopWatching(other.domains.all[0]);
    resolve({ signedIn: [] });
    return closeServices(other);
  });
  vi.spyOn(other.store.access, 'signedInAfter').mockReturnValue(promise);
  const claim = vi.fn(async () => true);
  await takeTurn({ ...other, config: { ...other.config, watch: 1 } }, other.domains.all[0], claim);
  await eventually(async () => !(await hasApp(user)));
  expect(claim).not.toHaveBeenCalled();
});

test('a rule on the DN is checked again when a unit above the person is moved', async () => {
  const [ou, elsewhere] = await Promise.all([corp.addOu({ ou: staff }), corp.addOu({ ou: staff })]);
  const user = await corp.addUser({ ou });
  const before = gatehouse.config.roles;
  await reconfigure({ roles: { ...before, payroll: [...before.payroll, { where: { distinguishedName: user.dn } }] } });
  await signInAll([user], Date.now() - 600_000);
  await round();
  expect(await hasApp(user)).toBe(true);
  await corp.move(ou, elsewhere);
  await round();
  expect(await hasApp(user)).toBe(false);
});

test('a renamed group, a moved one and a rule that runs out are noticed', async () => {
  const users = await Promise.all([1, 2, 3].map(() => corp.addUser({ ou: staff })));
  const unit = await corp.addOu();
  const [byName, , byDate] = await Promise.all([
    corp.addGroup({ name: 'Pay-1x', members: [users[0]] }),
    corp.addGroup({ name: 'Leaving', ou: unit, members: [users[1]] }),
    corp.addGroup({ members: [users[2]] }),
    corp.addGroup({ name: 'Pay-2x' }),
  ]);
  await corp.addMember(mapped, users[1]);
  const until = new Date(Date.now() + 30_000).toISOString();
  const denied = `CN=Leaving,OU=${unit.name},${outside.dn}`;
  await reconfigure({ roles: { ...roles([{ groups: byDate.name, until }]), barred: [barred.name, denied] } });
  await signInAll(users);
  await round();
  expect(await Promise.all(users.map(hasApp))).toEqual([true, true, true]);
  fullPasses.mockClear();

  await corp.rename(byName);
  await round();
  expect(await Promise.all(users.map(hasApp))).toEqual([false, true, true]);
  skew += 31_000;
  await round();
  expect(await Promise.all(users.map(hasApp))).toEqual([false, true, false]);
  await corp.move(unit, outside);
  await round();
  expect(await hasApp(users[1])).toBe(false);
  expect(fullPasses).not.toHaveBeenCalled();
});

test('a loss that the slow pass has found does not wait for its end once a quick pass runs', async () => {
  const { user, team } = await department();
  const { promise, resolve } = withResolvers();
  const feed = vi.spyOn(AdChangeFeed.prototype, 'next').mockResolvedValue({ ...EVERYONE, isEveryone: false });
  onTestFinished(async () => {
    resolve({ signedIn: [] });
    feed.mockRestore();
    await round();
  });
  await corp.removeMember(team, user);
  skew += 16 * 60_000;
  stageFullPass([user], () => promise);
  await round();
  await eventually(() => fullPasses.mock.calls.length === 2);
  expect(await hasApp(user)).toBe(true);

  feed.mockResolvedValue(EVERYONE);
  await round();
  expect(await hasApp(user)).toBe(false);
  expect(fullPasses.mock.calls.filter(([after]) => after === '')).toHaveLength(3);
});

test('everyone is read again every 15 minutes', async () => {
  skew += 15 * 60_000;
  await round();
  await eventually(() => fullPasses.mock.calls.length > 0);
});

function withResolvers() {
  const parts = {};
  parts.promise = new Promise((resolve) => {
    parts.resolve = resolve;
  });
  return parts;
}
