// A plain token request skips oidc-provider. One more parameter, which means nothing, sends the same request through it.
import { decodeJwt } from 'jose';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startFileDirectory } from '../lab/file-directory.js';
import { freePort } from '../lab/ports.js';
import { App, CALLBACK, SECRET, serviceClient, webClient } from '../support/app.js';
import { eventually, startGatehouse } from '../support/gatehouse.js';
import { API, NO_WATCH } from '../support/oauth.js';

const corp = startFileDirectory();
const wiki = webClient({ grants: ['password'], apis: [API], tokenResponse: ['roles'] });
const accented = serviceClient({ id: 'accented', secret: `${SECRET}-é`, apis: [API] });
const SERVICE = 'grant_type=client_credentials';
const VARYING = /^(jti|iat|exp|auth_time|sid|time|requestId|refresh_token|date|x-request-id)$/;
let gatehouse, ann;

beforeAll(async () => {
  ann = await corp.addUser();
  const bound = serviceClient({ id: 'bound', apis: [API], require: ['dpop'] });
  gatehouse = await startGatehouse({
    watch: NO_WATCH,
    domains: [corp.config(), { name: 'away.test', kind: 'ldap', urls: [`ldaps://127.0.0.1:${await freePort()}`] }],
    apis: [{ id: API, scopes: ['read'] }],
    clients: [wiki, accented, bound, serviceClient({ apis: [API] })],
  });
});

afterAll(() => Promise.all([gatehouse?.stop(), corp.stop()]));

/** All that a caller and the log show of a request, less what differs from one request to the next. */
async function outcomeOf({ body, id = 'importer', secret = SECRET, headers, method = 'POST', path = '/token' }, extra) {
  const response = await fetch(gatehouse.issuer + path, {
    method,
    body: (typeof body === 'function' ? await body() : body) + extra,
    headers: {
      authorization: `Basic ${Buffer.from(`${id}:${secret}`).toString('base64')}`,
      'content-type': 'application/x-www-form-urlencoded',
      ...headers,
    },
  });
  const requestId = response.headers.get('x-request-id');
  const answer = JSON.parse((await response.text()).replaceAll(requestId, 'ID'));
  // The log is in order, so all of this request's lines come before that of the next.
  const next = (await fetch(`${gatehouse.issuer}/token`)).headers.get('x-request-id');
  await eventually(() => gatehouse.log.some((line) => line.requestId === next), 'the log has caught up');
  const log = gatehouse.log.filter((line) => line.requestId === requestId);
  const all = { status: response.status, headers: Object.fromEntries(response.headers), answer, log };
  const steady = (key, value) => (VARYING.test(key) ? key : key.endsWith('_token') ? decodeJwt(value) : value);
  return JSON.parse(JSON.stringify(all, steady));
}

const asWiki = (fields) => ({ id: 'wiki', body: async () => `${new URLSearchParams(await fields())}` });
const byPassword = (password) => () => ({
  grant_type: 'password',
  username: ann.name,
  password: password ?? ann.password,
});

async function byRefresh() {
  const { refresh_token } = await new App(gatehouse, wiki).password(ann, { scope: 'openid read' });
  return { grant_type: 'refresh_token', refresh_token, client_info: '1' };
}

async function byCode() {
  const { page } = await new App(gatehouse, wiki).tryPassword(ann.name, ann.password, undefined, {
    code_challenge: undefined,
    code_challenge_method: undefined,
  });
  return { grant_type: 'authorization_code', code: page.leftTo.searchParams.get('code'), redirect_uri: CALLBACK };
}

test.each([
  ['client credentials', 200, { body: `${SERVICE}&scope=read+unknown&client_id=importer` }],
  ["a request from an app's origin", 200, { body: SERVICE, headers: { origin: new URL(CALLBACK).origin } }],
  ['a password', 200, asWiki(byPassword())],
  ['a refresh', 200, asWiki(byRefresh)],
  ['a code', 200, asWiki(byCode)],
  ['an empty parameter', 200, { body: `${SERVICE}&resource=` }],
  ['a wrong password', 400, asWiki(byPassword('wrong'))],
  ['an unknown refresh token', 400, { id: 'wiki', body: 'grant_type=refresh_token&refresh_token=unknown' }],
  ["another client's API", 400, { body: `${SERVICE}&resource=other` }],
  ['a grant that the client lacks', 400, { ...asWiki(byPassword()), id: 'importer' }],
  ['an unknown grant', 400, { body: 'grant_type=constructor' }],
  ['a repeated parameter', 400, { body: `${SERVICE}&scope=read&scope=read` }],
  ['a repeated grant', 400, { body: `${SERVICE}&${SERVICE}` }],
  ['a scope with a quote', 400, { body: `${SERVICE}&scope=read+"` }],
  ['scopes with two spaces', 400, { body: `${SERVICE}&scope=read++read` }],
  ['another client in the body', 400, { body: `${SERVICE}&client_id=wiki` }],
  ['an assertion as well', 400, { body: `${SERVICE}&client_assertion=x` }],
  ['an attestation as well', 400, { body: SERVICE, headers: { 'oauth-client-attestation': 'x' } }],
  ['a bad DPoP proof', 400, { body: SERVICE, headers: { dpop: 'x' } }],
  ['a missing DPoP proof', 400, { id: 'bound', body: SERVICE }],
  ['a secret beyond ASCII', 400, { ...accented, body: SERVICE }],
  ['a grant at another endpoint', 400, { body: SERVICE, path: '/introspect' }],
  ['a wrong secret', 401, { body: SERVICE, secret: 'wrong' }],
  ['an outage', 503, { id: 'wiki', body: 'grant_type=password&username=away%5Cann&password=any' }],
  ['another method', 405, { body: SERVICE, method: 'PUT' }],
])('%s gets the same answer, headers and log lines either way', async (_name, status, request) => {
  const outcome = await outcomeOf(request, '');
  expect(outcome.status).toBe(status);
  expect(outcome.log).not.toEqual([]);
  expect(outcome).toEqual(await outcomeOf(request, '&meaningless=1'));
});
