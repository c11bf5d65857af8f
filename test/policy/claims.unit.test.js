import { describe, expect, test } from 'vitest';
import { parseConfig } from '../../src/config/load.js';
import { DirectoryUnavailable } from '../../src/directory/directory.js';
import { dnKey } from '../../src/directory/dn.js';
import { decide } from '../../src/policy/decide.js';
import { compilePolicy } from '../../src/policy/policy.js';
import { fitToken } from '../../src/policy/token-size.js';
import { logLeftOutClaims } from '../../src/services/claims.js';
import { attributesFor } from '../../src/services/domains.js';

function group(name, rid, more) {
  const dn = `CN=${name},DC=corp,DC=example`;
  return { id: `S-1-5-21-1-2-3-${rid}`, name, dn, dnKey: dnKey(dn), ...more };
}

const ANN = {
  sub: 'the-sub',
  domain: 'corp.example',
  netbiosName: 'CORP',
  accountName: 'Ann',
  preferredUsername: 'Ann@corp.example',
  password: 'valid',
  attributes: {
    samaccountname: ['Ann'],
    userprincipalname: ['Ann@corp.example'],
    department: ['Finance'],
    proxyaddresses: ['SMTP:ann@corp.example', 'smtp:a@corp.example', 'X500:/o=corp'],
    'msds-x': ['42'],
  },
  groups: [group('TeamB', 2), group('teamA', 1), group('HR', 3), group('TeamMail', 4, { distribution: true })],
};

function configOf({ top = '', client = '', api = '', more = '' }) {
  const text = `issuer: https://login.corp.example
domains: { name: corp.example, username: svc, password: pw }
roles: { hr: HR, team: TeamB }
claims: { ${top} }
apis: { id: api, roles: team, claims: { ${api} } }
clients:
  - { id: app, type: device, apis: api, claims: { ${client} }, ${more} }
  - { id: other, type: device }`;
  return parseConfig(text, 'gatehouse.yaml', {});
}

function claimsOf(blocks, person, appOf = ({ clients, apis }) => ({ client: clients[0], api: apis[0] })) {
  const config = configOf(blocks);
  return decide({ ...ANN, ...person }, appOf(config), { now: 0 }, compilePolicy(config)).claims;
}

const cel = (source) => `x: { expression: ${JSON.stringify(source)} }`;

test.each([
  ['[mail, userPrincipalName]', 'Ann@corp.example'],
  ['[mail, constructor]', undefined],
  ['{ attribute: [mail, department], many: true }', ['Finance']],
  ['{ attribute: mail, many: true }', []],
  ['{ value: corp }', 'corp'],
  ['{ value: false }', false],
  [
    "{ value: [1, '1', 007, 1.10, true, 'true', 12345678901234567890] }",
    [1, '1', '007', '1.10', true, 'true', '12345678901234567890'],
  ],
  ['{ groups: CORP\\Team* }', ['TeamB', 'teamA']],
  ["{ groups: [hr, S-1-5-21-1-2-3-2, 'cn=hr,dc=corp,dc=example'], as: qualified }", ['CORP\\HR', 'CORP\\TeamB']],
  ['{ groups: HR, as: dn }', ['CN=HR,DC=corp,DC=example']],
  ['{ groups: HR, as: sid }', ['S-1-5-21-1-2-3-3']],
  ['{ groups: EMEA\\Team* }', []],
])('%s gives %j', (setting, value) => {
  expect(claimsOf({ client: `x: ${setting}` }).id.x).toEqual(value);
});

test('a client and an API each add to the top level, override it and remove from it', () => {
  const blocks = {
    top: 'a: department, b: department',
    client: "a: false, preferred_username: sAMAccountName, 'http://corp.example/c': { value: c }",
    api: 'b: { value: api }, unique_name: false',
  };
  const { id, userinfo, access } = claimsOf(blocks);
  const forApp = {
    sub: 'the-sub',
    preferred_username: 'Ann',
    unique_name: 'CORP\\Ann',
    roles: ['hr', 'team'],
    b: 'Finance',
  };
  expect(id).toStrictEqual({ ...forApp, 'http://corp.example/c': 'c' });
  expect(userinfo).toStrictEqual(id);
  expect(access).toStrictEqual({
    sub: 'the-sub',
    preferred_username: 'Ann@corp.example',
    roles: ['team'],
    a: 'Finance',
    b: 'api',
  });
  expect(claimsOf(blocks, {}, ({ clients }) => ({ client: clients[0] })).access).toStrictEqual(forApp);
  expect(claimsOf(blocks, {}, ({ clients }) => ({ client: clients[1] })).id).toMatchObject({
    a: 'Finance',
    preferred_username: 'Ann@corp.example',
  });
});

test("another domain's groups bear its name, and its outage is never a shorter list", () => {
  const client = "x: { groups: ['*', EMEA\\Team*], as: qualified }";
  const groups = [group('HR', 3), group('TeamE', 9, { owner: { domain: 'emea.example', netbiosName: 'EMEA' } })];
  expect(claimsOf({ client }, { groups }).id.x).toEqual(['CORP\\HR', 'EMEA\\TeamE']);
  const hides = { groupsOf: (label) => label === 'emea', sidsOf: () => false };
  const outages = [
    { domain: 'emea.example', problem: { code: 'attributes-unreadable', dn: '', attributes: [] }, hides },
  ];
  expect(() => claimsOf({ client }, { outages }).id).toThrow(DirectoryUnavailable);
  expect(claimsOf({ client: 'x: { groups: HR }' }, { outages }).id.x).toEqual(['HR']);
});

test('only the attributes that the config names are read', () => {
  const config = configOf({
    top: 'a: [mail, info], b: false',
    client: cel("user.sn + values['x-y'][0]"),
    api: 'c: title',
  });
  expect(attributesFor(config)).toEqual(['mail', 'info', 'sn', 'x-y', 'title']);
});

describe('expressions', () => {
  test.each([
    ['user.sAMAccountName.lowerAscii() + "@" + domain', 'ann@corp.example'],
    ["int(user['msDS-X']) + 1", 43],
    ["user.?mail.orValue('none')", 'none'],
    ['user.?mail', undefined],
    ["has(user.mail) ? user.mail : ''", undefined],
    ["[has(values.mail), 'department' in values, has(user.constructor)]", [false, true, false]],
    ['values.mail.size()', 0],
    [
      "values.proxyAddresses.filter(a, a.matches('(?i)^smtp:')).map(a, a.split(':')[1])",
      ['ann@corp.example', 'a@corp.example'],
    ],
    ["user.userPrincipalName.replaceRegex('^(.*)@(.*)$', '$2/$1').replace('.', '$&')", 'corp$&example/Ann'],
    ["{'department': user.department, 'hr': 'hr' in roles}", { department: 'Finance', hr: true }],
  ])('%s gives %j', (source, value) => {
    const { id, failures } = claimsOf({ client: cel(source) });
    expect([id.x, failures.id]).toEqual([value, []]);
  });

  test('see the roles that their token may carry', () => {
    const { id, access } = claimsOf({ top: cel('roles'), more: 'roles: hr' });
    expect([id.x, access.x]).toEqual([['hr'], ['team']]);
  });

  test('match in linear time', () => {
    const attributes = { info: [`${'a'.repeat(200)}!`] };
    expect(claimsOf({ client: cel("(user.info).matches('^(a+)+$')") }, { attributes }).id.x).toBe(false);
  });

  test('a replacement that reads a long value again and again is not run, and others are', () => {
    const attributes = { info: ['a'.repeat(20_000)], url: ['a  b'] };
    const resultOf = (source) => claimsOf({ client: cel(source) }, { attributes });
    expect(resultOf("user.info.replaceRegex('(.*@)?', '')").failures.id[0].cause).toMatch(/too long/);
    expect(resultOf("user.info.replaceRegex('^a+', 'b')").id.x).toBe('b');
    expect(resultOf("values.url.map(each, each.replaceRegex(' +', '-'))").id.x).toEqual(['a-b']);
  });

  test.each([
    ['user.mail.lowerAscii()', /no value for mail/],
    ['int(user.department)', /cannot convert/],
    ['1.0 / 0.0', /JSON/],
    ['values.big.filter(a, values.big.exists(b, a == b))', /too long on 2000 values/],
  ])('%s fails, and only its claim is left out', (source, cause) => {
    const attributes = { ...ANN.attributes, big: Array(2000).fill('v') };
    const { id, failures } = claimsOf({ client: `${cel(source)}, y: department` }, { attributes });
    expect(['x' in id, id.y]).toEqual([false, 'Finance']);
    expect(failures).toEqual({
      id: [{ claim: 'x', cause: expect.stringMatching(cause) }],
      userinfo: failures.id,
      access: [],
    });
  });
});

test.each([
  [cel('user.mail +'), /not valid CEL/],
  [cel('user.mail + 1'), /not valid CEL at character \d+: no such overload/],
  [cel('usr.mail'), /Unknown variable: usr/],
  [cel('user.unicodePwd'), /holds passwords/],
  [cel("values['USERPASSWORD;binary']"), /holds passwords/],
  [cel("user[?'ms-Mcs-AdmPwd']"), /holds passwords/],
  [cel("user['2.5.4.35']"), /not the name of an LDAP attribute/],
  [cel("user['user' + 'Password']"), /without the name of an attribute/],
  [cel('user'), /without the name of an attribute/],
  [cel('bytes(user.mail)'), /JSON can't hold/],
  [cel('user.mail.matches(user.info)'), /computes a regular expression/],
  [cel("user.mail.matches('(?=a)')"), /RE2/],
  ['x: { expression: \'user.mail.matches( // matches\n\n      "a")\' }', /comment/],
  [cel('duration(user.info).getHours()'), /can't use/],
  [cel('roles.map(a, roles.map(b, roles.map(c, a + b + c)))'), /too long/],
  [cel(`[domain]${'.map(a, a + a)'.repeat(30)}`), /too long/],
  [cel(`domain${".replace('', 'aaaaaaaaaa')".repeat(9)}`), /too long/],
  [cel(`${'cel.bind(domain, domain + domain, '.repeat(20)}domain${')'.repeat(20)}`), /too long/],
  ['x: [mail, userPassword]', /holds passwords/],
  ['x: []', /empty list/],
  ['x: { in: id }', /does not say what fills/],
  ['x: { value: a, groups: b }', /both value and groups/],
  ['x: { value: { a: b } }', /single value/],
  ['x: { value: a, as: dn }', /with "groups" alone/],
  ['x: { groups: a, many: true }', /with "attribute" alone/],
  ['x: { value: a, in: access }', /"claims" of an API/],
  ['sub: mail', /reserves/],
  ['roles: false', /reserves/],
  ['preferred_username: { value: admin }', /one text of the person's own/],
  ['unique_name: { expression: roles }', /one text of the person's own/],
])('the config refuses %s, with its line', (client, message) => {
  expect(() => configOf({ client })).toThrow(/^gatehouse.yaml:7: clients\[0\].claims\.[^\n]+$/);
  expect(() => configOf({ client })).toThrow(message);
});

test('a user name is remapped app by app, and rolesClaim takes only a free name', () => {
  expect(() => configOf({ top: 'preferred_username: mail' })).toThrow(/of a client or an API/);
  expect(() => configOf({ client: 'groups: { groups: HR }', more: 'rolesClaim: groups' })).toThrow(/another meaning/);
  const blocks = { top: 'groups: { groups: HR }', client: 'groups: false', more: 'rolesClaim: groups' };
  expect(claimsOf(blocks).id.groups).toEqual(['hr', 'team']);
});

test('a token loses its largest claims first, and never a role', () => {
  const person = {
    sub: 's',
    preferred_username: 'ann',
    roles: ['a'],
    picture: 'p'.repeat(4000),
    info: 'i'.repeat(3000),
  };
  const { picture: _picture, ...rest } = person;
  expect(fitToken(person, {}, { iss: 'i' })).toMatchObject({ leftOut: [{ claim: 'picture' }] });
  expect(fitToken(person, {}, { iss: 'i' }).claims).toEqual({ ...rest, iss: 'i' });
  const roles = Array(1000).fill('role');
  const crowded = fitToken({ ...person, roles }, {}, {});
  expect([crowded.claims.roles, crowded.bytes > 8192]).toEqual([roles, true]);
});

test('the log names a person once in ten minutes, and ten people at most', () => {
  const lines = [];
  let now = 0;
  const deps = { policy: {}, now: () => now, log: { warn: ({ sub }) => lines.push(sub) } };
  const fail = (sub) => logLeftOutClaims(deps, [{ claim: 'x', cause: 'why' }], 'app', sub);
  for (let index = 0; index < 100; index++) fail(String(Math.floor(index / 2)));
  now += 600_000;
  fail('0');
  expect(lines.join('')).toBe('01234567890');
});
