import { text } from 'node:stream/consumers';
import { beforeEach, expect, test } from 'vitest';
import { createServiceClient } from '../../src/sdk/client.js';
import { API, advanceClock, CLIENT, serve, startIssuer } from './issuer.js';

let issuer;
let client;
const create = (options) => createServiceClient({ issuer: issuer.url, ...CLIENT, resource: API, ...options });
const many = (action) => Promise.all(Array.from({ length: 100 }, action));

beforeEach(async () => {
  issuer = await startIssuer();
  client = create({ scope: ['orders.read', 'orders.write'] });
});

async function startApi(answer) {
  const seen = [];
  const url = await serve(async (request, response) => {
    const { authorization, 'x-trace': trace } = request.headers;
    seen.push({ authorization, trace, body: await text(request) });
    response.writeHead(...answer(authorization)).end();
  });
  return { url, seen };
}

const refusingFirstToken = (authorization) => [authorization === 'Bearer token-1' ? 401 : 200];

test('100 callers share one token request', async () => {
  expect(new Set(await many(() => client.token()))).toEqual(new Set(['token-1']));
  expect(issuer.calls('token').map(({ form }) => form)).toEqual([
    { grant_type: 'client_credentials', resource: API, scope: 'orders.read orders.write' },
  ]);
});

test('a token is renewed before it expires', async () => {
  await client.token();
  advanceClock(400);
  expect(await client.token()).toBe('token-1');
  advanceClock(100);
  expect(await client.token()).toBe('token-2');
});

test.each(['down', 'stalled'])('the old token serves while the provider is %s', async (state) => {
  await client.token();
  issuer.state = state;
  advanceClock(500);
  expect(await client.token()).toBe('token-1');
});

test('an expired token is never given out, and a failure is not cached', async () => {
  issuer.state = 'down';
  await expect(client.token()).rejects.toMatchObject({ code: 'temporarily_unavailable' });
  issuer.state = 'up';
  expect(await client.token()).toBe('token-1');
  issuer.state = 'down';
  advanceClock(600);
  await expect(client.token()).rejects.toMatchObject({ status: 502 });
  issuer.state = 'up';
  expect(await client.token()).toBe('token-3');
});

test("a refusal carries the provider's reason", async () => {
  await expect(create({ clientSecret: 'mistyped' }).token()).rejects.toMatchObject({
    code: 'invalid_client',
    status: 401,
    message: expect.stringContaining('wrong secret'),
  });
  expect(() => create({ clientSecret: undefined })).toThrow(TypeError);
});

test.each([
  ['text', (url, init) => [url, { ...init, body: 'order' }]],
  ['a stream', (url, init) => [url, { ...init, body: new Blob(['order']).stream(), duplex: 'half' }]],
  ['a Request', (url, init) => [new Request(url, { ...init, body: 'order' })]],
])('after a 401, %s is sent again with a new token', async (_, argumentsFor) => {
  const api = await startApi(refusingFirstToken);
  const response = await client.fetch(...argumentsFor(api.url, { method: 'POST', headers: { 'x-trace': '7' } }));
  expect(response.status).toBe(200);
  expect(api.seen).toEqual([1, 2].map((n) => ({ authorization: `Bearer token-${n}`, trace: '7', body: 'order' })));
});

test('100 refused calls share one new token', async () => {
  const api = await startApi(refusingFirstToken);
  expect(new Set(await many(async () => (await client.fetch(api.url)).status))).toEqual(new Set([200]));
  expect(issuer.calls('token')).toHaveLength(2);
});

test.each([
  [401, 2],
  [403, 1],
])('a lasting %i is returned after %i tries', async (status, tries) => {
  const api = await startApi(() => [status]);
  expect((await client.fetch(api.url)).status).toBe(status);
  expect(api.seen).toHaveLength(tries);
});

test("the caller's signal aborts the call", async () => {
  const url = await serve(() => {});
  await expect(client.fetch(url, { signal: AbortSignal.timeout(200) })).rejects.toMatchObject({ name: 'TimeoutError' });
});

test('the token does not follow a redirect', async () => {
  const elsewhere = await startApi(() => [200]);
  const api = await startApi(() => [307, { location: elsewhere.url }]);
  expect((await client.fetch(api.url, { redirect: 'follow' })).status).toBe(307);
  expect(elsewhere.seen).toEqual([]);
});

test('the secret goes to no other origin than the issuer', async () => {
  const elsewhere = await startApi(() => [200]);
  issuer.metadata.token_endpoint = elsewhere.url;
  await expect(client.token()).rejects.toThrow(/own origin/);
  expect(elsewhere.seen).toEqual([]);
});
