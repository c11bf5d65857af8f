import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { parseConfig } from '../../src/config/load.js';
import { dnKey } from '../../src/directory/dn.js';
import { decide } from '../../src/policy/decide.js';
import { compilePolicy } from '../../src/policy/policy.js';

const SEED = { seed: 20_250_114, numRuns: 150 };
const DOMAINS = ['corp.example', 'emea.example'].map((name) => ({ name, username: 'svc', password: 'pw' }));

function group(name, rid = 1000) {
  const dn = `CN=${name},DC=corp,DC=example`;
  return { id: `S-1-5-21-1-2-3-${rid}`, name, dn, dnKey: dnKey(dn) };
}

function decision(person, { client, api, ...settings }, context = {}) {
  const file = {
    issuer: 'https://login.corp.example',
    domains: DOMAINS,
    apis: [{ id: 'api', ...api }],
    clients: [{ id: 'app', type: 'device', apis: ['api'], ...client }],
    ...settings,
  };
  const config = parseConfig(stringify(file, { aliasDuplicateObjects: false }), 'gatehouse.yaml', {});
  const identity = {
    sub: 'the-sub',
    domain: 'corp.example',
    netbiosName: 'CORP',
    accountName: 'Ann',
    preferredUsername: 'Ann@corp.example',
    attributes: {},
    password: 'valid',
    groups: [],
    ...person,
  };
  return decide(
    identity,
    { client: config.clients[0], api: config.apis[0] },
    { now: 0, ...context },
    compilePolicy(config),
  );
}

const rolesOf = (groups, roles, person) => decision({ groups, ...person }, { roles }).roles;

describe('roles', () => {
  test.each([
    ['CORP\\Project*', 'projectApollo', ['p-Apollo']],
    ['CORP\\Project*', 'Project', []],
    ['CORP\\Project*', 'MyProjectApollo', []],
    ['App.*(EU)', 'App.$&(EU)', ['p-$&']],
    ['App.*(EU)', 'AppXone(EU)', []],
    ['Bu\u0308ro*', 'B\u00fcroNord', []],
    ['B\u00fcro*', 'B\u00dcRONord', ['p-Nord']],
    ['desk*', 'Des\u212aNord', []],
  ])('the pattern %s and the group %s give %j', (pattern, name, roles) => {
    expect(rolesOf([{ id: 'g', name }], { 'p-*': pattern })).toEqual(roles);
  });

  test('a name or a built-in SID counts in its own domain alone', () => {
    const groups = [{ id: 'S-1-5-32-544', name: 'Payroll' }];
    const roles = { bare: 'Payroll', corp: 'CORP\\Pay*', builtin: 'S-1-5-32-544', emea: 'EMEA\\Payroll' };
    expect(rolesOf(groups, roles)).toEqual(['bare', 'builtin', 'corp']);
    expect(rolesOf(groups, roles, { domain: 'emea.example', netbiosName: 'EMEA' })).toEqual(['emea']);
  });

  test('a distribution group grants nothing, and a group with no name only by its SID', () => {
    const roles = { named: 'Pay*', sid: 'S-1-5-21-1-2-3-1000' };
    expect(rolesOf([{ ...group('Payroll'), distribution: true }], roles)).toEqual([]);
    expect(rolesOf([{ id: 'S-1-5-21-1-2-3-1000' }], roles)).toEqual(['sid']);
  });
});

test.each([
  [{ disabled: true, locked: true }, 'disabled'],
  [{ expired: true, locked: true }, 'account-expired'],
  [{ password: 'must-change', locked: true }, 'must-change-password'],
  [{ locked: true }, 'locked'],
  [{ password: 'expired' }, 'password-expired'],
])('an account with %j is refused as %s', (state, kind) => {
  expect(decision(state, {})).toMatchObject({ outcome: 'deny', refusal: { code: kind } });
});

test('extra claims go where the config says, as one value or all', () => {
  const claims = { team: 'Department', aliases: { attribute: 'alias', many: true, in: ['userinfo'] }, email: 'upn' };
  const attributes = { department: ['Finance', 'Sales'], alias: ['a'] };
  const { id, userinfo } = decision({ attributes, email: 'ann@example.org' }, { claims }).claims;
  const person = { sub: 'the-sub', preferred_username: 'Ann@corp.example', unique_name: 'CORP\\Ann', roles: [] };
  expect(id).toStrictEqual({ ...person, team: 'Finance' });
  expect(userinfo).toStrictEqual({ ...person, team: 'Finance', aliases: ['a'] });
});

test('a second factor is needed by the client, or by a role that the client does not see', () => {
  const settings = { roles: { admin: 'Admins', hr: 'HR' }, secondFactor: { roles: ['admin'] } };
  const needs = (groups, client) => decision({ groups }, { ...settings, client }).needsSecondFactor;
  expect(needs([group('HR')])).toBe(false);
  expect(needs([group('HR')], { secondFactor: 'required' })).toBe(true);
  expect(needs([group('Admins')], { roles: ['hr'] })).toBe(true);
});

describe('for any mapping and membership', () => {
  const GROUPS = ['Payroll', 'HR', 'Büro', 'Sales (EU)', 'my_Group', 'IT'].map((name, i) => group(name, 1100 + i));
  const ROLES = ['Zeta', 'admin', 'hr', 'hr-lead', 'payroll'];
  const SPELLINGS = [
    ({ name }) => name.toUpperCase(),
    ({ name }) => `corp\\${name.toLowerCase()}`,
    ({ name }) => `corp.example\\${name}`,
    ({ id }) => id,
    ({ dn }) => dn.toLowerCase().replaceAll(',', ' , '),
  ];
  const mapping = fc.record({ to: fc.constantFrom(...GROUPS), spell: fc.constantFrom(...SPELLINGS) });
  const mappings = fc.uniqueArray(mapping, { minLength: 1, maxLength: 3, selector: ({ to }) => to.id });
  const someRoles = fc.option(fc.subarray(ROLES, { minLength: 1 }), { nil: undefined });
  const world = fc.record({
    mapped: fc.record(Object.fromEntries(ROLES.map((role) => [role, mappings]))),
    groups: fc.shuffledSubarray(GROUPS),
    allow: someRoles,
    forApp: someRoles,
    forApi: someRoles,
  });
  const run = ({ mapped, groups, allow, forApp, forApi }) =>
    decision(
      { groups },
      {
        roles: Object.fromEntries(ROLES.map((role) => [role, mapped[role].map(({ to, spell }) => spell(to))])),
        client: { allow, roles: forApp, rolesClaim: 'groups' },
        api: { roles: forApi },
      },
    );

  test('the roles are those of the groups, however these are spelt, and each place shows its share', () => {
    const property = fc.property(world, (given) => {
      const held = ROLES.filter((role) => given.mapped[role].some(({ to }) => given.groups.includes(to)));
      const within = (list = ROLES) => held.filter((role) => list.includes(role));
      const forApp = { roles: within(given.forApp), groups: within(given.forApp) };
      const result = run(given);
      expect(result).toMatchObject({
        roles: held,
        outcome: given.allow === undefined || within(given.allow).length > 0 ? 'allow' : 'deny',
        claims: { id: forApp, userinfo: forApp, access: { roles: within(given.forApi) } },
      });
      expect(new Set(result.grants.map(({ role }) => role))).toEqual(new Set(held));
    });
    fc.assert(property, SEED);
  });

  test('the order of the groups, and groups that no mapping names, change no claim', () => {
    const names = fc.array(fc.string({ unit: 'grapheme' }));
    const property = fc.property(world, names, (given, others) => {
      const unmapped = others.map((name, index) => ({ id: `S-1-5-21-9-9-9-${index}`, name: `other ${name}` }));
      expect(run({ ...given, groups: [...unmapped, ...given.groups.toReversed()] }).claims).toEqual(run(given).claims);
    });
    fc.assert(property, { ...SEED, numRuns: 50 });
  });
});

describe('how the person signed in', () => {
  const password = { amr: ['pwd'], authAt: 1000, passwordChangedAt: 5 };
  const person = { passwordChangedAt: 5 };
  const guarded = { roles: { staff: ['Staff'] }, client: { allow: ['staff'] } };

  test.each([
    ['nothing more is asked', {}, {}, { outcome: 'allow' }],
    ['it is too old', {}, { notBefore: 1001 }, { outcome: 'step-up', step: 'sign-in' }],
    ['Windows did it unasked', { amr: ['wia'] }, { interactive: true }, { outcome: 'step-up', step: 'sign-in' }],
    ['a second factor is asked for', {}, { secondFactor: true }, { outcome: 'step-up', step: 'second-factor' }],
    ['it had one', { amr: ['pwd', 'mfa'] }, { secondFactor: true }, { outcome: 'allow' }],
    [
      'the password is newer',
      { passwordChangedAt: 4 },
      {},
      { outcome: 'deny', loss: { revocation: { changedAt: 5 } } },
    ],
  ])('%s', (_name, change, requirements, expected) => {
    const context = { authentication: { ...password, ...change }, requirements };
    expect(decision(person, {}, context)).toMatchObject(expected);
  });

  test('a lost role is a loss even where a new sign-in is asked for, and a lock is none', () => {
    const context = { authentication: password, requirements: { notBefore: 1001 } };
    expect(decision(person, guarded, context)).toMatchObject({
      step: 'sign-in',
      loss: { refusal: { code: 'missing-role' }, revocation: { kind: 'app', clientId: 'app' } },
    });
    expect(decision({ ...person, locked: true }, guarded, { authentication: password }).loss).toBeUndefined();
  });
});

test('a password that was changed during the sign-in itself is refused', () => {
  const context = { authentication: { amr: ['pwd'], authAt: 0, passwordChangedAt: 1 } };
  expect(decision({ passwordChangedAt: 1 }, {}, context).outcome).toBe('allow');
  expect(decision({ passwordChangedAt: 2 }, {}, context).refusal).toEqual({ code: 'password-changed' });
});

describe('a sign-in that was stored with no password time', () => {
  const HOUR = 3_600_000;
  const authentication = { amr: ['pwd'], authAt: 10 * HOUR, passwordChangedAt: 0 };
  const outcomeOf = (person) => decision(person, {}, { authentication }).outcome;

  test.each([
    ['long before it', 9 * HOUR, 'allow'],
    ['so shortly before it that the clocks may differ', 10 * HOUR - 60_000, 'deny'],
    ['after it', 11 * HOUR, 'deny'],
  ])('and a change %s', (_name, passwordChangedAt, outcome) => {
    expect(outcomeOf({ passwordChangedAt, mayBeStoredUndated: true })).toBe(outcome);
  });

  test('ends for any time where that was always read, as the change may have come late from another controller', () => {
    expect(outcomeOf({ passwordChangedAt: 9 * HOUR })).toBe('deny');
  });
});
