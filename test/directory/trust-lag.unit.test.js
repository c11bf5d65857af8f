// The resource domain's controllers are in memory, so that each can be behind or down.
import { expect, onTestFinished, test, vi } from 'vitest';
import { diagnoseTrusts } from '../../src/admin/doctor/trusts.js';
import { parseConfig } from '../../src/config/load.js';
import { DirectoryUnavailable } from '../../src/directory/directory.js';
import { Trusts } from '../../src/directory/trusts/trusts.js';
import { compilePolicy } from '../../src/policy/policy.js';
import { WatchRound } from '../../src/sessions/watch-round.js';

const facts = (name, number) => {
  const netbiosName = name.split('.')[0].toUpperCase();
  return { name, netbiosName, sid: `S-1-5-21-${number}-0-0`, forest: name, forestDomains: [name], trusts: [] };
};
const [CORP, PARTNER] = [facts('corp.test', 1), facts('partner.test', 2)];
for (const [one, { name, sid }] of [
  [CORP, PARTNER],
  [PARTNER, CORP],
]) {
  one.trusts.push({
    name,
    sid,
    inbound: true,
    outbound: true,
    kind: 'forest',
    admits: 'forest',
    domains: [{ name, sid }],
  });
}
const groupOf = ({ sid }, rid, name, scope) => ({ id: `${sid}-${rid}`, name, dn: `CN=${name}`, scope });
const GROUPS = [
  groupOf(CORP, 1000, 'Payroll', 'local'),
  groupOf(CORP, 1001, 'Banned', 'local'),
  groupOf(PARTNER, 1000, 'Staff'),
];
const PAT = { sub: 'pat', dn: 'CN=Pat,DC=partner,DC=test', sid: `${PARTNER.sid}-5000`, sidHistory: [], groups: [] };
const app = (id, access) => ({
  id,
  type: 'web',
  secret: 's'.repeat(32),
  redirectUris: [`https://${id}.test/back`],
  ...access,
});
const config = parseConfig(
  JSON.stringify({
    issuer: 'http://127.0.0.1:8080',
    domains: [CORP, PARTNER].map(({ name }) => ({ name, username: `svc@${name}`, password: 'secret' })),
    roles: { payroll: ['CORP\\Payroll'], banned: ['CORP\\Banned'], staff: ['PARTNER\\Staff'] },
    clients: [
      app('payroll', { allow: ['payroll'] }),
      app('wiki', { deny: ['banned'] }),
      app('desk', { allow: ['staff'] }),
    ],
  }),
  '/gatehouse.yaml',
  {},
);

/** `shown` has, for each of CORP's controllers, the names of Pat's groups there, or `down`. The first one serves. */
function forests(shown, { apps, held = [] }) {
  const ofSids = async (sids, _pace, url = Object.keys(shown)[0]) => {
    if (shown[url] === 'down') throw new DirectoryUnavailable(CORP.name, { code: 'closed' });
    const groups = GROUPS.filter(({ name }) => shown[url].includes(name));
    return {
      holders: new Map(sids.map((sid) => [sid, groups.map(({ dn }) => dn)])),
      graph: new Map(groups.map((group) => [group.dn, { group, parents: [] }])),
      named: new Map(),
    };
  };
  const controllers = () => Object.keys(shown).map((url) => ({ url, state: shown[url] === 'down' ? 'down' : 'up' }));
  const trusts = new Trusts(false);
  trusts.join(CORP, { topology: async () => CORP, ofSids, controllers });
  const across = trusts.join(PARTNER, { topology: async () => PARTNER });
  const account = {
    sub: 'pat',
    domain: PARTNER.name,
    netbiosName: 'PARTNER',
    password: 'valid',
    passwordChangedAt: 1,
    attributes: {},
  };
  const read = async () => ({ ...account, ...(await across.ofOne(PAT)) });
  const findGroups = async (references) => references.map(({ name }) => GROUPS.filter((group) => group.name === name));
  const home = { name: PARTNER.name, read, readStatuses: async () => [await read()], findGroups };
  const all = [{ name: CORP.name, findGroups }, home];
  const byLabel = (label) => all.find(({ name }) => name.startsWith(label.toLowerCase()));
  const person = { ...account, username: 'pat', clientIds: new Set(apps), passwordTimes: [1] };
  const ended = [];
  const store = {
    clock: { confirmedNow: async () => Date.now() },
    heldLosses: { inDomain: async () => held, remove: async () => 0 },
    access: {
      signedInAfter: async () => ({ signedIn: [person] }),
      end: async (_sub, { clientId }) => ({ sessions: 0, grants: ended.push(clientId) }),
    },
  };
  const domains = { all, get: byLabel, byLabel: async (label) => byLabel(label) };
  const deps = { config, policy: compilePolicy(config), domains, store, now: Date.now, audit: { record() {} } };
  return { ended, read, round: () => new WatchRound(deps, home, new Map()).run() };
}

test.each([
  ['payroll', [], ['Payroll']],
  ['wiki', ['Banned'], []],
])('the loss of %s ends nothing until every controller of the resource domain shows it', async (id, lost, kept) => {
  const shown = { dc2: lost, dc1: kept };
  const { ended, round, read } = forests(shown, { apps: [id] });
  await expect(round()).rejects.toThrow(/don't all confirm this person's groups \(dc2, dc1\)/);
  shown.dc1 = 'down';
  await expect(round()).rejects.toThrow(/corp\.test/);
  expect(ended).toEqual([]);
  expect((await read()).outages).toBeUndefined();

  shown.dc1 = lost;
  await round();
  expect(ended).toEqual([id]);
});

test('a controller that stays silent holds up a loss for a quarter of an hour, and no longer', async () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => vi.useRealTimers());
  const { ended, round } = forests({ dc2: [], dc1: 'down' }, { apps: ['payroll'] });
  for (const minutes of [14, 1]) {
    await expect(round()).rejects.toThrow(/don't all confirm/);
    vi.advanceTimersByTime(minutes * 60_000);
  }
  await round();
  expect(ended).toEqual(['payroll']);
});

test('a loss at home does not wait for the resource domain', async () => {
  const { ended, round } = forests({ dc2: [], dc1: 'down' }, { apps: ['payroll', 'desk'] });
  await expect(round()).rejects.toThrow();
  expect(ended).toEqual(['desk']);
});

test('a hold that runs out waits too, and an admin’s confirmation does not', async () => {
  const row = { sub: 'pat', clientId: 'payroll', since: 0, state: 'held' };
  const { ended, round } = forests({ dc2: [], dc1: ['Payroll'] }, { apps: ['payroll'], held: [row] });
  await expect(round()).rejects.toThrow(/don't all confirm/);
  expect(ended).toEqual([]);
  row.state = 'confirmed';
  await round();
  expect(ended).toEqual(['payroll']);
});

test('doctor names the role that can come back, where it can', async () => {
  const warnings = async (controllers, domain) => {
    const all = [CORP, PARTNER].map((each) => ({
      name: each.name,
      topology: async () => each,
      foreignMembers: async () => (each === CORP ? [{ group: 'Payroll', domain }] : []),
      health: () => Array(controllers).fill({ state: 'up' }),
    }));
    const findings = await diagnoseTrusts(config, { all, get: (name) => all.find((each) => each.name === name) }, []);
    return findings.filter(({ check }) => check === 'replication');
  };
  expect(await warnings(2, PARTNER.sid)).toMatchObject([
    {
      subject: CORP.name,
      status: 'warning',
      detail: expect.stringMatching(/keeps the role at any of its 2 controllers/),
    },
  ]);
  expect(await warnings(1, PARTNER.sid)).toEqual([]);
  expect(await warnings(2, 'S-1-5-21-9-0-0')).toEqual([]);
});
