// An OAuth client by plain HTTP, so that a test sees each answer as it is.
//   const app = new App(gatehouse, spaClient());
//   const tokens = await app.signIn(user, { scope: 'openid email' }, visitor);
//   const { page, redeem } = await app.authorize(visitor, { prompt: 'none' });   then: await redeem(page)
//   await app.refresh(tokens); await app.token({ grant_type, … }); await app.userinfo(tokens)
// Each answer is its JSON body, with `status`, `headers`, and the decoded `id` and `access` claims.
import { createHash, randomBytes } from 'node:crypto';
import { decodeJwt } from 'jose';
import { Visitor } from './visitor.js';

export const CALLBACK = 'http://app.localhost:3000/callback';
export const SECRET = 'a-client-secret-for-tests';

export const spaClient = (settings) => ({
  id: 'portal',
  name: 'Staff portal',
  type: 'spa',
  redirectUris: [CALLBACK],
  ...settings,
});
export const webClient = (settings) => ({
  id: 'wiki',
  type: 'web',
  secret: SECRET,
  redirectUris: [CALLBACK],
  ...settings,
});
export const serviceClient = (settings) => ({ id: 'importer', type: 'service', secret: SECRET, ...settings });

const defined = (fields) => new URLSearchParams(Object.entries(fields).filter(([, value]) => value !== undefined));
const claimsOf = (token) => (token?.includes('.') ? decodeJwt(token) : undefined);

async function answerOf(response) {
  const text = await response.text();
  const body = text.startsWith('{') ? JSON.parse(text) : {};
  const { status, headers } = response;
  return { ...body, body, status, headers, id: claimsOf(body.id_token), access: claimsOf(body.access_token) };
}

export class App {
  constructor({ issuer }, client) {
    this.issuer = issuer;
    this.client = client;
  }

  /** The URL of an authorization request, and the way to redeem its code. */
  request(params = {}) {
    const verifier = randomBytes(32).toString('base64url');
    const all = {
      client_id: this.client.id,
      redirect_uri: this.client.redirectUris[0],
      response_type: 'code',
      scope: 'openid',
      state: 'some-state',
      code_challenge: createHash('sha256').update(verifier).digest('base64url'),
      code_challenge_method: 'S256',
      ...params,
    };
    const redeem = (page, fields, headers) => {
      const code = typeof page === 'string' ? page : page.leftTo?.searchParams.get('code');
      if (!code) throw new Error(`No code: ${page.leftTo ?? `${page.status} ${page.text}`}`);
      const proof = { redirect_uri: all.redirect_uri, code_verifier: all.code_challenge && verifier };
      return this.token({ grant_type: 'authorization_code', code, ...proof, ...fields }, headers);
    };
    return { url: `${this.issuer}/authorize?${defined(all)}`, params: all, redeem };
  }

  async authorize(visitor = new Visitor(this.issuer), params = {}) {
    const { url, redeem } = this.request(params);
    return { page: await visitor.open(url), redeem };
  }

  /** Sends the form once, and returns what came of it. */
  async tryPassword(username, password, visitor, params) {
    const { page, redeem } = await this.authorize(visitor, params);
    return { page: await page.submit({ username, password }), redeem };
  }

  async signIn(user, params, visitor) {
    const { page, redeem } = await this.tryPassword(user.name, user.password, visitor, params);
    return redeem(page);
  }

  async post(path, fields, headers) {
    const body = defined({ client_id: this.client.id, client_secret: this.client.secret, ...fields });
    return answerOf(await fetch(this.issuer + path, { method: 'POST', body, headers }));
  }

  token(fields, headers) {
    return this.post('/token', fields, headers);
  }

  refresh({ refresh_token }, fields, headers) {
    return this.token({ grant_type: 'refresh_token', refresh_token, ...fields }, headers);
  }

  password(user, fields, headers) {
    return this.token({ grant_type: 'password', username: user.name, password: user.password, ...fields }, headers);
  }

  async userinfo({ access_token }) {
    return answerOf(await fetch(`${this.issuer}/userinfo`, { headers: { authorization: `Bearer ${access_token}` } }));
  }
}
