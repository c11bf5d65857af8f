// For random directories and rules, four answers must be one: a plain model's, explain's, plan's, and the real token's.
import { rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import fc from 'fast-check';
import pino from 'pino';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { explain } from '../../dist/admin/explain.js';
import { findPerson } from '../../dist/admin/people.js';
import { plan } from '../../dist/admin/plan.js';
import { loadConfig } from '../../dist/config/load.js';
import { openDomains } from '../../dist/directory/domains.js';
import { compilePolicy } from '../../dist/policy/policy.js';
import { attributesFor } from '../../dist/services/domains.js';
import { App, spaClient } from '../support/app.js';
import { startGatehouse } from '../support/gatehouse.js';

const GROUPS = ['Finance', 'Managers', 'Contractors', 'Auditors', 'Staff'];
const ROLES = ['a', 'b', 'c', 'd'];
const PEOPLE = ['ann', 'bob', 'cleo', 'dev'];
const APPS = ['one', 'two'];
const PLACES = { office: '10.0.0.1', vpn: '172.16.0.1', home: '203.0.113.9' };
const NETWORKS = { office: ['10.0.0.0/8'], vpn: ['172.16.0.0/12'] };
const [PAST, FUTURE] = ['2001-01-01', '2999-01-01'];

const some = (list, maxLength = 2) => fc.subarray(list, { minLength: 1, maxLength });
const optional = (keys) => fc.record(keys, { requiredKeys: [], noNullPrototype: true });
const group = fc.oneof({ weight: 12, arbitrary: fc.constantFrom(...GROUPS) }, fc.constant('Missing'));
const groupList = fc.uniqueArray(group, { minLength: 1, maxLength: 2 });
const rule = optional({
  groups: groupList,
  unless: groupList,
  where: fc.record({ department: some(['SALES', 'treasury', 'IT']) }),
  until: fc.constantFrom(PAST, FUTURE, FUTURE),
}).filter(({ groups, where }) => groups || where);
const each = (names, arbitrary) => fc.record(Object.fromEntries(names.map((name) => [name, arbitrary])));
const policies = fc.record({
  roles: each(ROLES, fc.array(fc.oneof(group, rule, rule), { minLength: 1, maxLength: 3 })),
  apps: each(APPS, optional({ allow: some(ROLES, 3), deny: some(ROLES, 1), networks: some(Object.keys(NETWORKS)) })),
});
const worlds = fc.record({
  // Any group may be in any other, so there are cycles too.
  nesting: each(GROUPS, fc.subarray(GROUPS, { maxLength: 1 })),
  people: each(PEOPLE, fc.record({ groups: fc.subarray(GROUPS), department: fc.subarray(['Sales', 'Treasury']) })),
  before: policies,
  after: policies,
  place: fc.constantFrom('office', ...Object.keys(PLACES)),
});

function modelOf({ nesting, people, place }, { roles, apps }, name) {
  const groups = new Set(people[name].groups);
  for (const member of groups) for (const above of nesting[member]) groups.add(above);
  const rulesOf = (role) =>
    roles[role]
      .map((entry) => ({ groups: [], unless: [], ...(typeof entry === 'string' ? { groups: [entry] } : entry) }))
      .filter(({ until }) => until !== PAST);
  const works = (department) => people[name].department.some((own) => own.toUpperCase() === department.toUpperCase());
  const holds = ({ groups: all, unless, where }) =>
    all.every((one) => groups.has(one)) &&
    unless.every((one) => one !== 'Missing' && !groups.has(one)) &&
    (where?.department.some(works) ?? true);
  const held = ROLES.filter((role) => rulesOf(role).some(holds));
  const isBroken = (role) => rulesOf(role).some((one) => [...one.groups, ...one.unless].includes('Missing'));
  const opens = ({ allow, deny = [], networks = [place] }) =>
    (allow?.some((role) => held.includes(role)) ?? true) &&
    !deny.some((role) => held.includes(role) || isBroken(role)) &&
    networks.includes(place);
  return { roles: held, apps: APPS.filter((id) => opens(apps[id])) };
}

const client = (id, settings) => spaClient({ id, grants: ['password'], ...settings });
const gained = (before, after) => after.filter((name) => !before.includes(name));
const difference = (before, after) => ({ gained: gained(before, after), lost: gained(after, before) });
let gatehouse;

beforeAll(async () => {
  const settings = { domains: [{ name: 'corp.test', kind: 'file', path: 'people.yaml' }], networks: NETWORKS };
  gatehouse = await startGatehouse(settings, { files: { 'people.yaml': 'users: {}' } });
});
afterAll(() => gatehouse?.stop());

async function writeDirectory({ nesting, people }) {
  const mapValues = (object, change) =>
    Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));
  const users = mapValues(people, ({ groups, department }) => ({
    password: 'a-password',
    groups,
    attributes: department.length > 0 ? { department } : {},
  }));
  const path = join(gatehouse.folder, 'people.yaml');
  const groups = mapValues(nesting, (above) => ({ groups: above }));
  await writeFile(`${path}.new`, stringify({ users, groups }, { aliasDuplicateObjects: false }));
  await rename(`${path}.new`, path);
}

/** Puts a policy to work, checks explain and the model against the tokens, and gives what each person really got. */
async function serve(world, policy) {
  const clients = [client('open'), ...APPS.map((id) => client(id, policy.apps[id]))];
  await gatehouse.reconfigure({ roles: policy.roles, clients });
  const config = loadConfig(gatehouse.configFile, {});
  const open = () => ({
    config,
    policy: compilePolicy(config),
    domains: openDomains(config.domains, { attributes: attributesFor(config), warn: () => {} }),
    log: pino({ level: 'silent' }),
  });
  const address = PLACES[world.place];
  const got = {};
  for (const name of PEOPLE) {
    const signIn = (id) =>
      new App(gatehouse, client(id)).password({ name, password: 'a-password' }, {}, { 'x-forwarded-for': address });
    const { roles } = (await signIn('open')).access;
    got[name] = { roles, apps: [] };
    for (const id of APPS) if ((await signIn(id)).status === 200) got[name].apps.push(id);
    expect(got[name]).toEqual(modelOf(world, policy, name));

    const side = open();
    const { directory, identity } = await findPerson(side.domains, name);
    const explained = await explain(side, directory, identity, config.clients.slice(1), address);
    const apps = explained.apps.filter(({ allowed }) => allowed).map(({ id }) => id);
    expect({ roles: explained.roles, apps }).toEqual(got[name]);
    expect([...new Set(explained.reasons.map(({ role }) => role))]).toEqual(roles);
    for (const verdict of explained.rules) {
      const grants = explained.reasons.some(({ role, mapping }) => role === verdict.role && mapping === verdict.rule);
      expect(verdict.granted, verdict.why).toBe(grants);
    }
  }
  return { got, side: open() };
}

test('plan, explain and the token agree', { timeout: 180_000 }, async () => {
  const seen = { gains: 0, losses: 0 };
  const property = fc.asyncProperty(worlds, async (world) => {
    await writeDirectory(world);
    const before = await serve(world, world.before);
    const after = await serve(world, world.after);
    const { people } = await plan(before.side, after.side.config, undefined, PLACES[world.place]);
    for (const name of PEOPLE) {
      const planned = people.find(({ username }) => username === `CORP\\${name}`);
      for (const kind of ['roles', 'apps']) {
        const real = difference(before.got[name][kind], after.got[name][kind]);
        expect(planned?.[kind] ?? difference([], [])).toEqual(real);
        if (kind === 'apps')
          Object.assign(seen, { gains: seen.gains + real.gained.length, losses: seen.losses + real.lost.length });
      }
    }
  });
  await fc.assert(property, { seed: 20_270_331, numRuns: 20, endOnFailure: true });
  expect(Math.min(seen.gains, seen.losses)).toBeGreaterThan(5);
});
