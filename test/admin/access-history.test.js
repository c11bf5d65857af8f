// Snapshots in this process, on a file directory and a clock that the tests move.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { parsePeriod } from '../../dist/admin/period.js';
import { changesIn } from '../../dist/admin/reports/changes.js';
import { takeSnapshot } from '../../dist/admin/reports/snapshot.js';
import { who } from '../../dist/admin/reports/who.js';
import { parseConfig } from '../../dist/config/load.js';
import { compilePolicy } from '../../dist/policy/policy.js';
import { SnapshotSchedule } from '../../dist/server/snapshot-schedule.js';
import { domainsFor } from '../../dist/services/domains.js';
import { openStore } from '../../dist/store/store.js';
import { startFileDirectory } from '../lab/file-directory.js';
import { spaClient } from '../support/app.js';

const [MINUTE, DAY] = [60_000, 86_400_000];
const log = { info() {}, warn() {} };
let folder, corp, store, now, ann, bob, staff, temps;

beforeEach(async () => {
  now = Date.parse('2030-01-10T12:00Z');
  folder = mkdtempSync(join(tmpdir(), 'gatehouse-history-'));
  store = await openStore({ kind: 'sqlite', path: join(folder, 'store.db') }, () => now);
  store.clock.confirmedNow = async () => now;
  corp = startFileDirectory();
  ann = corp.addUser({ name: 'ann', attributes: { department: 'Finance' } });
  bob = corp.addUser({ name: 'bob' });
  staff = corp.addGroup({ name: 'Staff', members: [ann, bob] });
  temps = corp.addGroup({ name: 'Temps' });
});

afterEach(async () => {
  await store.close();
  corp.stop();
  rmSync(folder, { recursive: true });
});

function under(settings) {
  const all = { issuer: 'http://127.0.0.1:8080', domains: [corp.config()], roles: { staff: ['Staff'] }, ...settings };
  const config = parseConfig(JSON.stringify(all), join(folder, 'gatehouse.yaml'), {});
  return { config, policy: compilePolicy(config), domains: domainsFor(config, log), store, log, now: () => now };
}

async function listed(deps, filter) {
  const lines = [];
  for await (const { username, change, name, cause, detail } of changesIn(deps, filter)) {
    lines.push(`${username.slice(5)} ${change} ${name}, ${cause}: ${detail}`);
  }
  return lines.sort();
}

/** What the next day's snapshot finds. */
async function nextDay(deps = under()) {
  now += DAY;
  await takeSnapshot(deps);
  return listed(deps, { since: now });
}

test('joiners, leavers and disabled accounts are the directory, and a lock or a rename is no change', async () => {
  expect(await nextDay()).toEqual([]);
  corp.lock(ann);
  corp.requirePasswordChange(bob);
  expect(await nextDay()).toEqual([]);
  expect((await store.accessHistory.recordsOf(await store.accessHistory.latest()).next()).done).toBe(true);
  corp.disable(ann);
  corp.remove(bob);
  const carl = corp.addUser({ name: 'carl' });
  corp.addMember(staff, carl);
  expect(await nextDay()).toEqual([
    'ann lost staff, directory: the account is disabled',
    expect.stringMatching(/^bob lost staff, directory: the account was deleted/),
    'carl gained staff, directory: by Staff',
  ]);
  corp.rename(carl);
  expect(await nextDay()).toEqual([]);
});

test('changes of one day each get their own cause, with unless, deny, where and until', async () => {
  const always = { temp: ['Temps'], core: [{ groups: 'Staff', unless: 'Temps' }] };
  const trial = [{ groups: 'Staff', where: { department: 'Finance' }, until: '2030-01-11' }];
  const clients = [spaClient({ id: 'wiki', deny: ['temp'] })];
  await nextDay(under({ roles: { ...always, trial, money: [{ where: { department: 'Finance' } }] }, clients }));
  corp.addMember(temps, bob);
  expect(await nextDay(under({ roles: { ...always, added: ['Staff'] }, clients }))).toEqual([
    'ann gained added, config: by Staff',
    'ann lost money, config: had it by department is Finance',
    expect.stringMatching(/^ann lost trial, config/),
    'bob gained added, config: by Staff',
    'bob gained temp, directory: by Temps',
    'bob lost core, directory: had it by Staff, unless Temps',
    'bob lost wiki, directory: the role temp is denied',
  ]);
});

test("a rule that runs out, and a domain that is removed, are the config's doing", async () => {
  const other = startFileDirectory('emea.test');
  other.addGroup({ name: 'Staff', members: [other.addUser({ name: 'eve' })] });
  corp.removeMember(staff, bob);
  const staffRule = { groups: 'Staff', until: '2030-01-11' };
  await nextDay(under({ domains: [corp.config(), other.config()], roles: { staff: [staffRule, 'EMEA\\Staff'] } }));
  other.stop();
  expect(await nextDay(under({ roles: { staff: [staffRule] } }))).toEqual([
    'ann lost staff, config: had it by Staff, until 2030-01-11; its time ran out',
    'eve lost staff, config: the domain emea.test was removed',
  ]);
});

test('a list that lacks people or groups records no loss, and a domain that is down records nothing', async () => {
  await nextDay();
  const deps = under();
  const [directory] = deps.domains.all;
  const [first] = await directory.readEveryone();
  directory.readEveryone = async () => [{ ...first, groups: [] }];
  expect(await nextDay(deps)).toEqual([]);

  const latest = await store.accessHistory.latest();
  const other = startFileDirectory('emea.test');
  const both = under({ domains: [corp.config(), other.config()] });
  other.stop();
  corp.remove(bob);
  await expect(nextDay(both)).rejects.toMatchObject({ code: 'directory_unavailable' });
  expect(await store.accessHistory.latest()).toEqual(latest);
});

test('changes are kept for 400 days, and access that outlasts them is still known', async () => {
  await nextDay();
  corp.removeMember(staff, bob);
  await nextDay();
  now += 398 * DAY;
  await nextDay();
  expect(await listed(under(), {})).toHaveLength(1);
  await nextDay();
  expect(await listed(under(), {})).toEqual([]);
  corp.removeMember(staff, ann);
  expect(await nextDay()).toEqual(['ann lost staff, directory: had it by Staff']);
});

test('two servers take one snapshot a day between them, and one more after a change of the rules', async () => {
  const schedules = [new SnapshotSchedule(), new SnapshotSchedule()];
  const after = async (ms, deps = under()) => {
    now += ms;
    await Promise.all(schedules.map((schedule) => schedule.check(deps)));
    return (await store.accessHistory.snapshots()).length;
  };
  expect([await after(0), await after(5 * MINUTE), await after(60 * MINUTE), await after(DAY)]).toEqual([0, 1, 1, 2]);
  const changed = under({ roles: { staff: ['Temps'] } });
  expect([await after(0, changed), await after(5 * MINUTE, changed), await after(MINUTE, changed)]).toEqual([2, 3, 3]);
});

test('who fails closed for an unless group that is not found, and says so', async () => {
  corp.lock(ann);
  const roles = { core: [{ groups: 'Staff', unless: 'Temps' }], odd: [{ groups: 'Staff', unless: 'Gone' }] };
  const deps = under({ roles });
  expect((await who(deps, { role: 'core' }, now)).people).toMatchObject([
    { sub: ann.sub, note: 'the account is locked' },
    { sub: bob.sub, note: undefined },
  ]);
  expect(await who(deps, { role: 'odd' }, now)).toMatchObject({
    people: [],
    warnings: [{ detail: expect.stringContaining('Gone') }],
  });
});

test('a period includes both of its days, and takes no date that is none', () => {
  expect(parsePeriod({ since: '2030-01-10', until: '2030-01-10' })).toEqual({
    since: now - DAY / 2,
    until: now + DAY / 2,
  });
  expect(parsePeriod({ since: '2030-01-10T14:00+02:00' })).toEqual({ since: now });
  for (const since of ['2030-02-30', 'yesterday', '2030-01-10T25:00', '2031-01-01']) {
    expect(parsePeriod({ since, until: '2030-12-31' }).problem, since).toBeDefined();
  }
});
