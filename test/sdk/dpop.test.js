import { beforeEach, expect, test } from 'vitest';
import { verifyDpopProof } from '../../src/sdk/dpop.js';
import { ReplayCache } from '../../src/sdk/replay.js';
import { createVerifier } from '../../src/sdk/verify.js';
import { API, advanceClock, createKey, now, signProof, startIssuer } from './issuer.js';

const request = { method: 'GET', url: `${API}/orders?page=2` };
let issuer;
let verify;
let key;
let token;

beforeEach(async () => {
  issuer = await startIssuer();
  verify = createVerifier({ issuer: issuer.url, audience: API });
  key = await createKey();
  token = await issuer.sign({ cnf: { jkt: key.kid } });
});

const present = (proof, scheme = 'DPoP') => verify(`${scheme} ${token}`, { dpop: { ...request, proof } });

test('a proof gives its key and id, whatever the query and the spelling of the host', async () => {
  const proof = await signProof(key, token, {
    jti: 'one',
    htu: 'https://API.corp.example:443/orders',
    iat: now() - 250,
  });
  expect(await verifyDpopProof(proof, { ...request, accessToken: token })).toEqual({ thumbprint: key.kid, jti: 'one' });
});

test('a proof works once, even when sent many times at once', async () => {
  const proof = await signProof(key, token);
  const results = await Promise.allSettled(Array.from({ length: 10 }, () => present(proof)));
  expect(results.filter(({ value }) => value?.sub === 'ann')).toHaveLength(1);
  await expect(present(proof)).rejects.toThrow(/already used/);
});

test.each([
  [/another HTTP method/, { htm: 'POST' }],
  [/another URL/, { htu: `${API}/salaries` }],
  [/another URL/, { htu: 7 }],
  [/not for this access token/, { ath: undefined }],
  [/within 300 s/, { iat: now() - 301 }],
  [/within 300 s/, { iat: now() + 900 }],
  [/within 300 s/, { iat: undefined }],
  [/no jti/, { jti: undefined }],
  [/not a valid dpop\+jwt/, {}, { typ: 'JWT' }],
  [/not a valid dpop\+jwt/, {}, { jwk: undefined }],
])('a proof is refused: %s', async (cause, claims, header = {}) => {
  await expect(present(await signProof(key, token, claims, header))).rejects.toMatchObject({
    status: 401,
    message: expect.stringMatching(cause),
    challenge: expect.stringMatching(/^DPoP error="invalid_dpop_proof".*algs="ES256/),
  });
});

test('a bound token needs the DPoP scheme, and a proof by its own key', async () => {
  const other = await createKey();
  await expect(verify(`Bearer ${token}`)).rejects.toThrow(/DPoP-bound/);
  await expect(verify(`DPoP ${token}`)).rejects.toThrow(/does not check DPoP/);
  await expect(present(await signProof(key, token), 'Bearer')).rejects.toThrow(/not as Bearer/);
  await expect(present(undefined)).rejects.toThrow(/no DPoP header/);
  await expect(present(await signProof(other, token))).rejects.toThrow(/another key/);
  await expect(present(await signProof(other, token, {}, { jwk: key.jwk }))).rejects.toThrow(/not a valid/);
});

test('a bearer token does not pass as a bound one', async () => {
  token = await issuer.sign();
  await expect(present(await signProof(key, token))).rejects.toThrow(/not DPoP-bound/);
});

test('a full replay cache refuses what it had to forget, and admits newer proofs', () => {
  const cache = new ReplayCache(2);
  const start = now();
  expect(['a', 'b', 'c'].map((id, index) => cache.admit(id, start - 10 + index))).toEqual([true, true, true]);
  expect([cache.admit('a', start - 10), cache.admit('unseen', start - 10)]).toEqual([false, false]);
  expect(cache.admit('d', start)).toBe(true);
});

test("post-dated proofs do not shut out other callers' proofs", () => {
  const cache = new ReplayCache(1);
  for (const id of ['a', 'b', 'c']) cache.admit(id, now() + 290);
  advanceClock(2);
  expect(cache.admit('honest', now())).toBe(true);
});
