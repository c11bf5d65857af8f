import { readdir } from 'node:fs/promises';
import { decodeJwt } from 'jose';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { labDomain } from '../lab/domain.js';
import { startRelay } from '../lab/relay.js';
import { App, spaClient } from '../support/app.js';
import { eventually, prepareGatehouse, runCommand } from '../support/gatehouse.js';
import { API, DRIVES_A_TERMINAL, enter, HOSTILE, runJson } from './fixtures.js';

const corp = labDomain();
const OPAQUE = 'https://opaque.corp.test';
const brief = spaClient({ id: 'brief', apis: [API], tokens: { access: '1s' } });
let gatehouse, relay, app, ann, tokens, beforeFirstStart;

beforeAll(async () => {
  [ann, relay] = await Promise.all([corp.addUser(), startRelay({ host: corp.address, port: 636 })]);
  const portal = spaClient({ apis: [API, OPAQUE] });
  gatehouse = await prepareGatehouse({
    domains: [corp.config({ urls: [relay.url] })],
    roles: { staff: ['Domain Users'] },
    apis: [{ id: API }, { id: OPAQUE, format: 'opaque' }],
    clients: [portal, brief],
  });
  beforeFirstStart = { result: await gatehouse.run('revoke', ann.name), files: await readdir(gatehouse.folder) };
  app = new App(await gatehouse.start(), portal);
  tokens = await app.signIn(ann);
});

afterAll(() => Promise.all([gatehouse?.stop(), relay?.stop(), corp.close()]));

const inspect = (input, ...flags) =>
  runCommand(['inspect', '-', '--config', gatehouse.configFile, ...flags], { input });
const reasonsFor = async (...args) => JSON.parse((await inspect(...args, '--json')).stdout).reasons.join('\n');

test('inspect decodes and accepts a good token, as an argument or from standard input', async () => {
  const opaque = await app.signIn(ann, { resource: OPAQUE });
  const [given, piped] = await Promise.all([
    runJson(gatehouse, 'inspect', tokens.access_token, '--api', API, '--role', 'staff'),
    inspect(`Bearer ${opaque.access_token}\n`),
  ]);
  expect(given).toMatchObject({ code: 0, accepted: true, header: { typ: 'at+jwt' }, claims: tokens.access });
  expect(piped.code).toBe(0);
  expect(piped.stdout).toContain(ann.sub);
  expect(piped.stdout).toContain(`The API ${OPAQUE} would accept`);
});

test('inspect says why an API would refuse one', async () => {
  const old = await new App(gatehouse, brief).signIn(ann);
  await eventually(() => Date.now() > old.access.exp * 1000);
  const [expired, id, refresh, cut] = await Promise.all([
    reasonsFor(old.access_token, '--api', OPAQUE, '--role', 'payroll', '--scope', 'orders.read'),
    reasonsFor(tokens.id_token),
    reasonsFor(tokens.refresh_token),
    reasonsFor(tokens.access_token.slice(0, 150)),
  ]);
  expect(expired).toMatch(/expired.*\n.*audience.*\n.*role payroll.*\n.*scope orders.read/);
  expect(id).toContain('an ID token');
  expect(refresh).toContain('a refresh token');
  expect(cut).toContain('cut short');
});

test('a changed token is refused, and its claims stay text', async () => {
  const [header, , signature] = tokens.access_token.split('.');
  const claims = { ...decodeJwt(tokens.access_token), [HOSTILE]: '\x1b[2J\nwould accept', iat: 1e300 };
  const { code, stdout } = await inspect(
    [header, Buffer.from(JSON.stringify(claims)).toString('base64url'), signature].join('.'),
  );
  expect([code, stdout]).toEqual([1, expect.stringContaining('signature is wrong')]);
  expect(stdout).toContain('\\u001b[2J\\u000awould accept');
  expect(stdout).not.toMatch(DRIVES_A_TERMINAL);
});

test('revoke ends one person’s sessions and refresh tokens, beside the running server', async () => {
  const bob = await corp.addUser();
  const { visitor } = await enter(gatehouse, bob, '/account');
  const { page, redeem } = await app.authorize(visitor, { scope: 'openid offline_access' });
  const bobs = await redeem(page);
  expect(await runJson(gatehouse, 'revoke', bob.upn)).toMatchObject({ code: 0, sessions: 1, refreshTokens: 1 });
  expect((await app.refresh(bobs)).error).toBe('invalid_grant');
  expect((await visitor.open('account')).url.pathname).toBe('/signin');
  expect(await reasonsFor(bobs.access_token, '--role', 'payroll')).toMatch(/role payroll.*\n.*revoked/);
  expect((await app.refresh(tokens)).status).toBe(200);
});

test('revoke works while the directory is down', async () => {
  await relay.refuse();
  const result = await runJson(gatehouse, 'revoke', ann.name).finally(() => relay.pass());
  expect(result).toMatchObject({ code: 0, sub: ann.sub, sessions: 3 });
});

test('revoke makes no store where there is none', () => {
  expect(beforeFirstStart).toMatchObject({
    result: { code: 1, stderr: expect.stringContaining('there is no store') },
    files: ['gatehouse.yaml'],
  });
});

test('with no "admin" in the config, there is no console', async () => {
  for (const path of ['/admin', '/admin/audit']) expect((await fetch(gatehouse.issuer + path)).status).toBe(404);
});
