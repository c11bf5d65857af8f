import { describe, expect, test } from 'vitest';
import { accessOf, changeBetween, describeChange } from '../../src/admin/access-change.js';
import { diagnoseRules } from '../../src/admin/doctor/rules.js';
import { ruleVerdicts } from '../../src/admin/rule-verdicts.js';
import { setRoleGroups } from '../../src/config/edit.js';
import { DirectoryUnavailable } from '../../src/directory/directory.js';
import { matchesGroupName } from '../../src/directory/names.js';
import { decide } from '../../src/policy/decide.js';
import { compilePolicy } from '../../src/policy/policy.js';
import { BASE, parse, refusal } from '../config/fixtures.js';

const group = (name) => ({ id: name, name });
const app = (keys) => `clients: [{ id: app, type: device, ${keys} }]\n`;
const personIn = (names, more) => ({
  sub: 'ann',
  domain: 'corp.example',
  netbiosName: 'CORP',
  attributes: {},
  password: 'valid',
  passwordChangedAt: 0,
  groups: names.map(group),
  ...more,
});

/** `existing` are the groups of the directory, or the outage that asking for them meets. */
async function decided(text, person, { existing = person.groups, now = 0 } = {}) {
  const config = parse(BASE + text);
  const policy = compilePolicy(config);
  const directory = {
    async findGroups(references) {
      if (existing instanceof Error) throw existing;
      return references.map((reference) => existing.filter(({ name }) => matchesGroupName(reference.name, name)));
    },
  };
  await policy.exclusions.lookUp({ all: [directory], byLabel: async () => directory }, person, config.clients);
  const decision = decide(person, { client: config.clients[0] }, { now }, policy);
  return { ...decision, whys: ruleVerdicts(person, now, policy).map(({ why }) => why) };
}

test.each([
  ['roles: { a: [{ unless: X }] }', /needs "groups" or "where"/],
  ['roles: { a: [{}] }', /needs "groups" or "where"/],
  ['roles: { a: [{ group: X }] }', /Did you mean "groups"/],
  ['roles: { a: [{ groups: [] }] }', /empty list/],
  ['roles: { a: [{ groups: X, unless: }] }', /has no value/],
  ['roles: { a: [{ groups: X, where: {} }] }', /names no attribute/],
  ['roles: { a: [{ where: { unicodePwd: x } }] }', /passwords or keys/],
  ['roles: { a: [{ groups: X, until: 2027-02-30 }] }', /not a date/],
  ['roles: { a: [{ groups: X, until: "2027-03-31T17:00" }] }', /not a date/],
  ['roles: { "a*": [{ groups: ["X*", "Y*"] }] }', /exactly one name/],
  ['roles: { "a*": [{ where: { l: x } }] }', /exactly one name/],
  [app('deny: [nobody]'), /not a role/],
  [app('networks: []'), /empty list/],
  [`networks: { office: 10.0.0.0/8 }\n${app('networks: ofice')}`, /not the name of a network/],
  ['networks: { office: [10.0.0.0/33] }', /not a network/],
  ['secondFactor: { enrolFrom: [office] }', /not the name of a network/],
  ['secondFactor: {}', /asks for nothing/],
])('%s is refused', (text, why) => {
  const { problems, message } = refusal(BASE + text);
  expect(message).toMatch(why);
  expect(problems).toHaveLength(1);
});

test.each([
  ['2027-03-31', '2027-04-01T00:00:00Z'],
  ['2027-03-31T17:00+02:00', '2027-03-31T15:00:00Z'],
])('until %s ends at %s', async (until, end) => {
  const text = `roles: { a: [{ groups: X, until: '${until}' }] }\n${app('allow: a')}`;
  expect((await decided(text, personIn(['X']), { now: Date.parse(end) - 1 })).roles).toEqual(['a']);
  expect(await decided(text, personIn(['X']), { now: Date.parse(end) })).toMatchObject({
    loss: { isByClock: true },
    whys: [`in X, but the rule ended with ${until}`],
  });
});

test.each([
  ['{ groups: [X, Y] }', ['in X, but not in Y']],
  ['{ groups: [Y, Z] }', []],
  ['{ groups: X, where: { title: [Boss, Chief] } }', ['in X, but title is Clerk, not Boss or Chief']],
  ['{ groups: X, where: { constructor: x } }', ['in X, but constructor is empty, not x']],
  ['{ where: { Title: CLERK }, unless: Y }', ["Title is Clerk, but the unless group Y can't be found"]],
])('%s grants nothing, and is explained as %j', async (rule, whys) => {
  const person = personIn(['X'], { attributes: { title: ['Clerk'] } });
  expect(await decided(`roles: { a: [${rule}] }`, person)).toMatchObject({ roles: [], whys });
});

test('a rule fills the * of its role, but gives no admin role', async () => {
  const text = "admin: { roles: p-boss }\nroles: { p-boss: IT, 'p-*': [{ groups: [Staff, 'P*'] }] }";
  expect((await decided(text, personIn(['Staff', 'Pone', 'Pboss']))).roles).toEqual(['p-one']);
  expect((await decided(text, personIn(['Pone']))).roles).toEqual([]);
});

describe('failing closed', () => {
  const unless = 'roles: { a: [{ groups: X, unless: Y }] }\n';
  const unchecked = { outcome: 'deny', refusal: { code: 'deny-unchecked' } };

  test('a distribution group is not found', async () => {
    const existing = [{ ...group('Y'), distribution: true }];
    expect((await decided(unless, personIn(['X']), { existing })).roles).toEqual([]);
  });

  test('a group that goes by another name for the person still keeps them out', async () => {
    const person = personIn([], { groups: [group('X'), { id: 'Y', name: 'Renamed' }] });
    const existing = [group('X'), group('Y')];
    expect((await decided(unless, person, { existing })).roles).toEqual([]);
    expect(await decided(`roles: { a: Y }\n${app('deny: a')}`, person, { existing })).toMatchObject(unchecked);
  });

  test('a role that is withheld still denies, and still asks for a second factor', async () => {
    expect(await decided(unless + app('deny: a'), personIn(['X']))).toMatchObject(unchecked);
    expect((await decided(`${unless}secondFactor: { roles: a }`, personIn(['X']))).needsSecondFactor).toBe(true);
  });

  test('a denied role out of a pattern needs its own group, and holds in any letter case', async () => {
    const text = `roles: { 'ext-*': 'Ext*' }\n${app('deny: ext-acme')}`;
    expect(await decided(text, personIn(['ExtOther']))).toMatchObject(unchecked);
    expect((await decided(text, personIn([]), { existing: [group('ExtACME')] })).outcome).toBe('allow');
    expect((await decided(text, personIn(['ExtACME']))).refusal.code).toBe('denied-role');
  });

  test('a look-up that fails is an outage', async () => {
    const existing = new DirectoryUnavailable('corp.example', {
      code: 'attributes-unreadable',
      dn: '',
      attributes: [],
    });
    await expect(decided(unless, personIn(['X']), { existing })).rejects.toBe(existing);
  });

  test.each([
    ["roles: { a: [{ groups: X, unless: 'RES\\Y' }] }\n", 'allow: a'],
    ["roles: { a: 'RES\\Y' }\n", 'deny: a, roles: []'],
  ])('with %s and %s, a resource domain that is down is an outage', async (roles, keys) => {
    const problem = { code: 'attributes-unreadable', dn: '', attributes: [] };
    const outages = [{ domain: 'res.example', problem, hides: { groupsOf: (label) => label === 'res' } }];
    const existing = [group('Y')];
    expect((await decided(roles + app(keys), personIn(['X']), { existing })).outcome).toBe('allow');
    await expect(decided(roles + app(keys), personIn(['X'], { outages }), { existing })).rejects.toThrow(
      DirectoryUnavailable,
    );
  });
});

test.each([
  ['a: [X, { groups: [A, B] }]', [], 'a: [{ groups: [A, B] }]'],
  ['a: { where: { l: "${L}" } } # why', ['Y'], 'a: [{ where: { l: "${L}" } }, Y] # why'],
  ['a:\n    groups: A # one\n    unless: B # two', ['Y'], 'a:\n    - groups: A # one\n      unless: B # two\n    - Y'],
  [
    'a:\n    - X\n    - groups: A # one\n      unless: B\n    - Z',
    ['Y', 'Z'],
    'a:\n    - Y\n    - groups: A # one\n      unless: B\n    - Z',
  ],
  ['b: [&r { groups: A }]\n  a: [*r, X]', ['Y'], 'b: [&r { groups: A }]\n  a: [*r, Y]'],
  ['a: { groups: A }', [], 'a: { groups: A }'],
])('the editor keeps the rule in %j', (before, groups, after) => {
  expect(setRoleGroups(`roles:\n  ${before}\n`, 'a', groups)).toBe(`roles:\n  ${after}\n`);
});

test('doctor warns of an attribute that people can edit, an ended rule, and a proxy inside a network', () => {
  const text = `listen: { trustedProxies: 10.0.0.5 }
networks: { office: 10.0.0.0/8, vpn: 172.16.0.0/12 }
roles: { a: [{ where: { physicalDeliveryOfficeName: HQ, department: IT } }], b: [{ groups: X, until: 2001-01-01 }] }`;
  expect(diagnoseRules(parse(BASE + text)).map(({ check, detail }) => `${check}: ${detail}`)).toEqual([
    expect.stringMatching(/^a: .*physicalDeliveryOfficeName.*edit themselves/),
    expect.stringMatching(/^b: .*has ended/),
    expect.stringMatching(/^office: .*10\.0\.0\.5/),
  ]);
});

test.each([
  ['networks: { hq: 10.0.0.0/8 }\n', 'networks: hq', undefined],
  [
    'networks: { office: 10.0.0.0/9 }\n',
    'networks: office',
    '- open app from office (10.0.0.0/9), in place of office (10.0.0.0/8)',
  ],
  ['', 'name: App', '+ open app from anywhere, in place of office (10.0.0.0/8)'],
  [
    'networks: { office: 10.0.0.0/8 }\nsecondFactor: { outside: office }\n',
    'networks: office',
    '- open app without a second factor from office (10.0.0.0/8), in place of anywhere',
  ],
])('plan tells of a change to %j with %s', (top, keys, line) => {
  const access = (text) => {
    const config = parse(BASE + text);
    return accessOf({ config, policy: compilePolicy(config) }, personIn([]));
  };
  const change = changeBetween(
    access(`networks: { office: 10.0.0.0/8 }\n${app('networks: office')}`),
    access(top + app(keys)),
  );
  expect(change && describeChange(change).map(({ gain, text }) => `${gain ? '+' : '-'} ${text}`)).toEqual(
    line && [line],
  );
});
