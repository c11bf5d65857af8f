// What the protocol tests share.
//   expect(await app.refresh(tokens)).toMatchObject(refused('invalid_grant', /disabled/));
//   await silently(app, visitor)                      the tokens of a prompt=none request, or { error }
//   await discover(gatehouse, client, auth?)          an openid-client Configuration
//   await signInWith(config, user, params, options)   the code flow by openid-client
import * as openid from 'openid-client';
import { expect } from 'vitest';
import { CALLBACK } from './app.js';
import { Visitor } from './visitor.js';

export const API = 'https://api.corp.test';

/** So long that a request, and never the watch, is what notices a change. */
export const NO_WATCH = '24d';

export const refused = (error, cause = /./, status = 400) => ({
  status,
  error,
  error_description: expect.stringMatching(cause),
});

export const callbackOf = (page) => Object.fromEntries(page.leftTo?.searchParams ?? []);

export async function silently(app, visitor, params) {
  const { page, redeem } = await app.authorize(visitor, { prompt: 'none', ...params });
  return callbackOf(page).error ? callbackOf(page) : redeem(page);
}

export function discover({ issuer }, { id, secret }, auth = undefined) {
  const execute = [openid.allowInsecureRequests, openid.enableNonRepudiationChecks];
  const method = auth ?? (secret ? openid.ClientSecretBasic(secret) : openid.None());
  return openid.discovery(new URL(issuer), id, undefined, method, { execute });
}

export async function signInWith(config, user, params = {}, { pushed = false, ...options } = {}) {
  const [pkceCodeVerifier, expectedState, expectedNonce] = [0, 1, 2].map(() => openid.randomPKCECodeVerifier());
  const all = {
    redirect_uri: CALLBACK,
    scope: 'openid',
    state: expectedState,
    nonce: expectedNonce,
    code_challenge: await openid.calculatePKCECodeChallenge(pkceCodeVerifier),
    code_challenge_method: 'S256',
    ...params,
  };
  const url = pushed
    ? await openid.buildAuthorizationUrlWithPAR(config, all, options)
    : openid.buildAuthorizationUrl(config, all);
  const form = await new Visitor(config.serverMetadata().issuer).open(url);
  const { leftTo } = await form.submit({ username: user.name, password: user.password });
  const checks = { pkceCodeVerifier, expectedState, expectedNonce };
  return openid.authorizationCodeGrant(config, leftTo, checks, undefined, options);
}
