// A small issuer on loopback that makes tokens of Gatehouse's shape. It stops when the test ends.
import { createHash, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { calculateJwkThumbprint, exportJWK, generateKeyPair, SignJWT } from 'jose';
import { onTestFinished, vi } from 'vitest';

export const API = 'https://api.corp.example';
export const CLIENT = { clientId: 'night job', clientSecret: 'sëcret: 100% +' };

export const now = () => Math.floor(Date.now() / 1000);

export function advanceClock(seconds) {
  vi.setSystemTime(Date.now() + seconds * 1000);
  onTestFinished(() => vi.useRealTimers());
}

export async function serve(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    server.close().closeAllConnections();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

export async function createKey(alg = 'ES256') {
  const { publicKey, privateKey } = await generateKeyPair(alg);
  const jwk = await exportJWK(publicKey);
  return { alg, privateKey, jwk, kid: await calculateJwkThumbprint(jwk) };
}

export function signProof(key, token, claims, header) {
  const ath = createHash('sha256').update(token).digest('base64url');
  return new SignJWT({ jti: randomUUID(), iat: now(), htm: 'GET', htu: `${API}/orders`, ath, ...claims })
    .setProtectedHeader({ alg: key.alg, typ: 'dpop+jwt', jwk: key.jwk, ...header })
    .sign(key.privateKey);
}

function isClient({ authorization = '' }) {
  const [id, secret] = atob(authorization.replace('Basic ', '')).split(':').map(decodeURIComponent);
  return id === CLIENT.clientId && secret === CLIENT.clientSecret;
}

export async function startIssuer({ alg } = {}) {
  const issuer = { keys: [await createKey(alg)], state: 'up', metadata: {}, opaque: {}, requests: [] };
  issuer.calls = (name) => issuer.requests.filter((request) => request.name === name);
  issuer.claims = (claims) => ({
    ...{ iss: issuer.url, aud: API, sub: 'ann', client_id: 'portal', jti: randomUUID(), iat: now(), exp: now() + 600 },
    ...{ roles: ['payroll', 'staff'], scope: 'openid orders.read', ...claims },
  });
  issuer.sign = (claims, header, key = issuer.keys[0]) =>
    new SignJWT(issuer.claims(claims))
      .setProtectedHeader({ alg: key.alg, kid: key.kid, typ: 'at+jwt', ...header })
      .sign(key.privateKey);

  const endpoints = {
    'openid-configuration': () => ({
      issuer: issuer.url,
      jwks_uri: `${issuer.url}/jwks`,
      token_endpoint: `${issuer.url}/token`,
      introspection_endpoint: `${issuer.url}/introspect`,
      ...issuer.metadata,
    }),
    jwks: () => ({ keys: issuer.keys.map(({ jwk, kid, alg }) => ({ ...jwk, kid, alg })) }),
    token: () => ({ access_token: `token-${issuer.calls('token').length}`, token_type: 'Bearer', expires_in: 600 }),
    introspect: ({ token }) => issuer.opaque[token] ?? { active: false },
  };

  const origin = await serve(async (request, response) => {
    const name = request.url.split('/').at(-1);
    const form = Object.fromEntries(new URLSearchParams(await text(request)));
    issuer.requests.push({ name, form });
    const answer = (status, body) => response.writeHead(status).end(JSON.stringify(body));
    if (issuer.state === 'stalled') return;
    if (issuer.state === 'down') response.writeHead(502).end('<h1>Bad gateway</h1>');
    else if (request.method === 'GET' || isClient(request.headers)) answer(200, endpoints[name](form));
    else answer(401, { error: 'invalid_client', error_description: 'wrong secret' });
  });
  issuer.url = `${origin}/login`;
  return issuer;
}
