import { randomUUID } from 'node:crypto';
import { IDENTITY_SCOPES } from '../../config/clients.js';
import type { ApiConfig, ClaimPlace, ClientConfig } from '../../config/config.js';
import type { KeyringDeps } from '../../keys/keyring.js';
import type { Claims } from '../../policy/claims.js';
import { type Allowed, hasSecondFactor } from '../../policy/decide.js';
import { type Target, withinScopes } from '../../policy/scopes.js';
import { fitToken, MAX_TOKEN_BYTES } from '../../policy/token-size.js';
import { type ClaimsDeps, claimsToSend, logLeftOutClaims } from '../../services/claims.js';
import type { Needs } from '../../services/services.js';
import type { Grant } from '../../store/grants.js';
import { newSecret } from '../../store/secrets.js';
import { toSeconds } from './context.js';
import { OAuthRefusal } from './errors.js';
import { ROUTES } from './routes.js';

export type OidcTokensDeps = Needs<'config' | 'now' | 'store.artifacts'> & ClaimsDeps & KeyringDeps;

export const SINGLE_FACTOR_ACR = 'sfa';
export const MULTI_FACTOR_ACR = 'mfa';

export interface AccessTokenPlan {
  client: ClientConfig;
  api?: ApiConfig;
  scopes: readonly string[];
  /** About whom. */
  claims: Claims;
  /** The person's grant, with which the token ends. */
  grant?: Grant;
  keyThumbprint?: string;
  notAfter?: number;
}

export interface PersonPlan {
  client: ClientConfig;
  grant: Grant;
  target: Target;
  scopes: readonly string[];
  decision: Allowed;
  keyThumbprint?: string;
  nonce?: string;
  isMsal: boolean;
}

export type TokenResponse = Record<string, unknown> & { scope?: string };

/** Makes the response. Whatever can refuse has done so by the time this exists. */
export type Minting = () => Promise<TokenResponse>;

export async function prepareAccessToken(deps: OidcTokensDeps, plan: AccessTokenPlan): Promise<Minting> {
  const { client, api, grant, keyThumbprint } = plan;
  const iat = toSeconds(deps.now());
  const exp = Math.min(iat + client.tokens.access, plan.notAfter ?? Number.POSITIVE_INFINITY);
  const scope = plan.scopes.join(' ') || undefined;
  const protocol = Object.assign(grant ? signInClaims(grant) : {}, {
    iss: deps.config.issuer,
    aud: api?.id ?? deps.config.issuer + ROUTES.userinfo,
    client_id: client.id,
    scope,
    jti: grant ? `${grant.id}.${randomUUID()}` : randomUUID(),
    iat,
    exp,
    cnf: keyThumbprint === undefined ? undefined : { jkt: keyThumbprint },
  });
  const fields = { token_type: keyThumbprint === undefined ? 'Bearer' : 'DPoP', expires_in: exp - iat, scope };
  if (api?.format === 'opaque') {
    const secret = newSecret();
    await deps.store.artifacts.put(OPAQUE_TOKEN, secret, { ...plan.claims, ...protocol }, exp * 1000);
    return async () => ({ access_token: secret, ...fields });
  }
  const fix = api
    ? `narrow the roles of the API ${api.id}, or give it format: opaque`
    : 'narrow the roles of the client';
  const claims = fitted(deps, client, plan.claims, protocol, { kind: 'access token', fix });
  return async () => ({ access_token: await deps.keyring.sign(claims, api?.typ ?? 'at+jwt'), ...fields });
}

/** The access token and, with the scope `openid`, the ID token of a person. */
export async function preparePersonTokens(deps: OidcTokensDeps, plan: PersonPlan): Promise<Minting> {
  const { client, grant, target, decision, keyThumbprint } = plan;
  const scopes = plan.scopes.filter((scope) => IDENTITY_SCOPES.includes(scope) || target.offered.includes(scope));
  const iat = toSeconds(deps.now());
  const claimsIn = (place: ClaimPlace): Claims => claimsToSend(deps, decision, client, place);
  const protocol: Claims = Object.assign(signInClaims(grant), {
    iss: deps.config.issuer,
    aud: client.id,
    nonce: plan.nonce,
    iat,
    exp: iat + client.tokens.id,
  });
  const fix = `narrow the roles of the client ${client.id}`;
  // With no `tid`, MSAL takes `acr` for the tenant, and a step-up then splits one account in two.
  const tenant = plan.isMsal ? { tid: grant.authentication.domain } : {};
  const idClaims = scopes.includes('openid')
    ? fitted(deps, client, Object.assign(tenant, withinScopes(claimsIn('id'), scopes)), protocol, {
        kind: 'ID token',
        fix,
      })
    : undefined;
  const repeated =
    client.tokenResponse.length > 0 &&
    repeatedClaims(client, { ...claimsIn('userinfo'), ...withinScopes(claimsIn('id'), scopes), ...protocol });
  const claims = withinScopes(claimsIn('access'), scopes);
  const mintAccess = await prepareAccessToken(deps, { client, grant, keyThumbprint, api: target.api, scopes, claims });
  return async () => {
    const [access, idToken] = await Promise.all([mintAccess(), idClaims && deps.keyring.sign(idClaims, 'JWT')]);
    return Object.assign({}, repeated, access, { id_token: idToken });
  };
}

export function repeatedClaims(client: ClientConfig, claims: Claims): TokenResponse {
  return Object.fromEntries(
    client.tokenResponse.filter((name) => Object.hasOwn(claims, name)).map((name) => [name, claims[name]]),
  );
}

function signInClaims({ authentication, sessionId }: Grant): Claims {
  const acr = hasSecondFactor(authentication) ? MULTI_FACTOR_ACR : SINGLE_FACTOR_ACR;
  return { amr: authentication.amr, acr, auth_time: toSeconds(authentication.authAt), sid: sessionId };
}

/** The claims of a JWT, less those that would make it too large. Too many roles are refused, as they are never cut. */
function fitted(
  deps: ClaimsDeps,
  client: ClientConfig,
  person: Claims,
  protocol: Claims,
  { kind, fix }: { kind: string; fix: string },
): Claims {
  const { claims, leftOut, bytes } = fitToken(person, client, protocol);
  logLeftOutClaims(deps, leftOut, client.id, String(person.sub));
  if (bytes <= MAX_TOKEN_BYTES) return claims;
  const roles = Array.isArray(claims.roles) ? claims.roles.length : 0;
  throw new OAuthRefusal(
    'invalid_request',
    `the ${kind} would be too large: ${bytes} bytes with ${roles} roles, and the limit is 8 KB. ` +
      `In the config, ${fix}`,
  );
}

export const OPAQUE_TOKEN = 'OpaqueAccessToken';
