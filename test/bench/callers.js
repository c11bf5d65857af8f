// A caller makes one grant after another, and throws at any answer that isn't right.
//   const caller = httpCaller(server, 'refresh', user, index);
//   const tokens = await caller.call(); caller.inspect(tokens); caller.close();
// A server is { origin, tokenPath, authorizePath?, scope, client, service, carriesRole(claims, grant) }.
import { createHash, randomBytes } from 'node:crypto';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import { CALLBACK } from '../support/app.js';
import { Visitor } from '../support/visitor.js';
import { connect, FORM } from './http.js';

const isJwt = (token) => token?.split('.').length === 3;

function tokenEndpoint(connection, { tokenPath }, { id, secret }) {
  const headers = { ...FORM, authorization: `Basic ${btoa(`${id}:${secret}`)}` };
  return async (fields) => {
    const { status, text } = await connection.send('POST', tokenPath, headers, `${new URLSearchParams(fields)}`);
    if (status !== 200) throw new Error(`HTTP ${status} ${text.slice(0, 300)}`);
    const tokens = JSON.parse(text);
    if (!isJwt(tokens.access_token)) throw new Error(`no signed access token among ${Object.keys(tokens)}`);
    return tokens;
  };
}

function passwordCall({ token, server, user }) {
  const fields = { grant_type: 'password', username: user.name, password: user.password, scope: server.scope };
  return () => token(fields);
}

/** Always presents the newest token, so that a server which rotates them sees no reuse. */
function refreshCall(context) {
  let current;
  return async () => {
    current ??= (await passwordCall(context)()).refresh_token;
    const tokens = await context.token({ grant_type: 'refresh_token', refresh_token: current });
    current = tokens.refresh_token ?? current;
    return tokens;
  };
}

function clientCall({ connection, server }) {
  const token = tokenEndpoint(connection, server, server.service);
  return () => token({ grant_type: 'client_credentials', scope: server.service.scope });
}

/** A new browser each time: authorize, the form, the redirects, and the app's redeeming of the code. */
function browserCall({ connection, token, server, user }) {
  const send = async (url, { method = 'GET', headers, body }) => {
    const answer = await connection.send(
      method,
      url.pathname + url.search,
      { ...headers, ...(body && FORM) },
      body?.toString(),
    );
    const get = (name) => answer.headers[name] ?? null;
    return {
      status: answer.status,
      headers: { get, getSetCookie: () => get('set-cookie') ?? [] },
      text: () => answer.text,
    };
  };
  return async () => {
    const verifier = randomBytes(32).toString('base64url');
    const query = new URLSearchParams({
      client_id: server.client.id,
      redirect_uri: CALLBACK,
      response_type: 'code',
      scope: server.scope,
      code_challenge: createHash('sha256').update(verifier).digest('base64url'),
      code_challenge_method: 'S256',
    });
    const form = await Object.assign(new Visitor(server.origin), { send }).open(`${server.authorizePath}?${query}`);
    const page = await form.submit({ username: user.name, password: user.password });
    const code = page.leftTo?.searchParams.get('code');
    if (!code) throw new Error(`no code: ${page.leftTo ?? `HTTP ${page.status} ${page.text}`}`);
    return token({ grant_type: 'authorization_code', code, redirect_uri: CALLBACK, code_verifier: verifier });
  };
}

const CALLS = { password: passwordCall, refresh: refreshCall, client: clientCall, browser: browserCall };

const signedOf = (tokens) => [tokens.access_token, tokens.id_token].filter(isJwt);
const hasRole = (server, grant, tokens) =>
  server.carriesRole(Object.assign({}, ...signedOf(tokens).map(decodeJwt)), grant);

/** Checks algorithm and role, and says what the answer holds: servers differ in that, and so in their work. */
function inspect(server, grant, tokens) {
  if (signedOf(tokens).some((token) => decodeProtectedHeader(token).alg !== 'RS256'))
    throw new Error('a token is not RS256');
  if (!hasRole(server, grant, tokens)) throw new Error('the role is missing');
  return ['access', 'id', 'refresh'].filter((kind) => tokens[`${kind}_token`]).join(' + ');
}

export function httpCaller(server, grant, user, index) {
  const connection = connect(server.origin, index);
  const token = tokenEndpoint(connection, server, server.client);
  return {
    call: CALLS[grant]({ connection, token, server, user }),
    inspect: (tokens) => inspect(server, grant, tokens),
    hasRole: (tokens) => hasRole(server, grant, tokens),
    close: connection.close,
  };
}
