import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createLocalJWKSet, decodeProtectedHeader, jwtVerify } from 'jose';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { App, spaClient } from '../support/app.js';
import { enrolAuthenticator } from '../support/authenticator.js';
import { eventually, startGatehouse } from '../support/gatehouse.js';
import { ANN, BOB, FILE_OPTIONS, getJson, kidOf, kidsOf, onFile, PORTAL } from '../support/operations.js';
import { Visitor } from '../support/visitor.js';

const VAULT = spaClient({ id: 'vault', secondFactor: 'required' });
let gatehouse, app, visitor, first;

beforeAll(async () => {
  gatehouse = await startGatehouse(onFile({ clients: [PORTAL, VAULT] }), FILE_OPTIONS);
  app = new App(gatehouse, PORTAL);
  visitor = new Visitor(gatehouse.issuer);
  first = await app.signIn(ANN, {}, visitor);
});

afterAll(() => gatehouse?.stop());

async function keysAfter(...args) {
  const { code, stdout, stderr } = await gatehouse.run('keys', ...args, '--json');
  expect(code, stdout + stderr).toBe(0);
  return JSON.parse(stdout).keys;
}

const issue = () => app.password(ANN, { scope: 'openid' });

test('through a scheduled change to ES256, an API that caches the JWKS refuses nothing', async () => {
  await gatehouse.reconfigure({ keys: { algorithm: 'ES256', publishAhead: '4s' } });
  // This API reads the JWKS once a second, and never because of an unknown key.
  let cache = { until: 0 };
  const verify = async (token) => {
    if (Date.now() > cache.until) cache = { until: Date.now() + 1000, jwks: await getJson(gatehouse, '/jwks') };
    return (await jwtVerify(token, createLocalJWKSet(cache.jwks))).protectedHeader.alg;
  };
  await eventually(async () => {
    const { id_token, access_token } = await issue();
    return (await verify(id_token)) === 'ES256' && (await verify(access_token)) === 'ES256';
  });
  expect(await verify(first.access_token)).toBe('RS256');
  expect(cache.jwks.keys.filter((key) => 'd' in key)).toEqual([]);
  expect((await app.userinfo(first)).status).toBe(200);
  const { page, redeem } = await app.authorize(visitor, { prompt: 'none', id_token_hint: first.id_token });
  expect(decodeProtectedHeader((await redeem(page)).id_token).alg).toBe('ES256');
});

test('withdrawing the signing key ends its tokens, and no session', async () => {
  await gatehouse.reconfigure({ keys: { algorithm: 'ES256' } });
  const tokens = await issue();
  const leaked = kidOf(tokens.access_token);
  expect((await keysAfter('withdraw', leaked)).map(({ state }) => state)).toEqual(['retired', 'signing']);
  await eventually(async () => !(await kidsOf(gatehouse)).includes(leaked));
  expect((await app.userinfo(tokens)).status).toBe(401);
  expect((await app.userinfo(await app.refresh(tokens))).status).toBe(200);
  expect((await app.userinfo(first)).status).toBe(200);
  const unknown = await gatehouse.run('keys', 'withdraw', 'unheard-of');
  expect([unknown.code, unknown.stderr]).toEqual([1, expect.stringContaining('there is no key unheard-of')]);
});

test('"keys rotate" publishes a key that signs in two days', async () => {
  const next = (await keysAfter('rotate')).at(-1);
  expect(next).toMatchObject({ state: 'next', algorithm: 'ES256' });
  expect((Date.parse(next.signsFrom) - Date.now()) / 86_400_000).toBeCloseTo(2);
});

test('the secret is changed without loss, and a wrong one changes nothing', async () => {
  const vault = new App(gatehouse, VAULT);
  const phone = await enrolAuthenticator((await vault.tryPassword(BOB.name, BOB.password)).page);
  const openForm = await app.authorize();
  const restart = async (changes) => {
    await gatehouse.halt();
    await gatehouse.reconfigure(changes);
    await gatehouse.start();
  };
  // The file beside the store counts as an earlier secret.
  await restart({ secret: 'the-second-secret' });
  const kids = await kidsOf(gatehouse);
  const page = await openForm.page.submit({ username: ANN.name, password: ANN.password });
  expect((await openForm.redeem(page)).status).toBe(200);

  await gatehouse.halt();
  const bytes = () => readFileSync(join(gatehouse.folder, 'data/gatehouse.db'), 'base64');
  const before = bytes();
  await gatehouse.reconfigure({ secret: 'the-third-secret' });
  for (const command of [['serve'], ['keys', 'rotate', '--now'], ['keys', 'withdraw', kids[0]]]) {
    const refused = await gatehouse.run(...command);
    expect([refused.code, refused.stderr]).toEqual([1, expect.stringContaining('sealed with another secret')]);
  }
  expect(bytes() === before).toBe(true);

  await restart({ previousSecrets: ['the-second-secret'] });
  await restart({ previousSecrets: [] });
  expect(await kidsOf(gatehouse)).toEqual(kids);
  expect((await app.refresh(first)).id.sid).toBe(first.id.sid);
  const asked = await vault.tryPassword(BOB.name, BOB.password);
  expect((await asked.redeem(await asked.page.submit({ code: phone.code(1) }))).id.amr).toContain('otp');
}, 90_000);
