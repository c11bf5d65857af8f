import { IDENTITY_SCOPES } from '../../../config/clients.js';
import { chooseTarget, mayAskFor } from '../../../policy/scopes.js';
import type { Needs } from '../../../services/services.js';
import { type RecheckDeps, recheck } from '../../../sessions/recheck.js';
import type { FoundGrant, Grant, Spent } from '../../../store/grants.js';
import { isPublic } from '../clients.js';
import { invalidGrant, OAuthRefusal, refusedGrant } from '../errors.js';
import { renewGrant } from '../new-grant.js';
import { acceptedTarget } from '../requested.js';
import { type OidcTokensDeps, preparePersonTokens, type TokenResponse } from '../tokens.js';
import type { TokenRequest } from './request.js';

export type ContinueGrantDeps = Needs<'config' | 'now' | 'sealer' | 'store.grants'> & OidcTokensDeps & RecheckDeps;

export const GRANT_ENDED = 'the sign-in behind it has ended: by logout, revocation, time, or a change to the account';

/** For a family that reuse has ended. That is an event of its own, as a flood can keep a refusal out of the trail. */
export function noteReuse({ audit }: Needs<'audit'>, request: TokenRequest, grant: Grant, spent: Spent): OAuthRefusal {
  const { sub, username } = grant.authentication;
  const what = spent.kind === 'code' ? 'code' : 'refresh token';
  audit.record({ code: 'access.reused', what }, request.caller, { sub, username, client: grant.clientId });
  return refusedGrant({ code: spent.kind === 'code' ? 'token.code-reused' : 'token.refresh-reused' });
}

/** Trades a code or a refresh token for tokens. It is spent last, so that an outage or a refusal doesn't cost it. */
export async function continueGrant(
  deps: ContinueGrantDeps,
  request: TokenRequest,
  { grant, known }: FoundGrant,
  spent: Spent,
  nonce?: string,
): Promise<TokenResponse> {
  const { config, store } = deps;
  const { client, caller, keyThumbprint, isMsal } = request;
  const { apis } = request.requested;
  const scopes = scopesOf(deps, request, grant, spent);
  const asksForOther =
    spent.kind === 'refresh-token' &&
    request.requested.scopes !== undefined &&
    !coversAny(request, grant.resource, scopes);
  const target = acceptedTarget(config, client, { apis, scopes }, asksForOther ? undefined : grant.resource);

  // A public client runs on the person's own computer. Any other caller is a server, whose address says nothing.
  const address = isPublic(client) && spent.kind === 'refresh-token' ? caller.address : grant.address;
  const decision = await recheck(deps, grant.authentication, { client, api: target.api, caller, address }, { known });
  if (decision.outcome !== 'allow') throw refusedGrant(decision.refusal);

  const renewed = renewGrant({ ...grant, address }, client, deps.now(), deps.sealer);
  if (spent.kind === 'code') renewed.grant.resource = apis[0] ?? grant.resource;
  // A client with credentials proves itself with those, and may change its DPoP key.
  // Binding later would let a thief's key shut out the owner, whose reuse is what ends the family.
  if (spent.kind === 'code' && isPublic(client)) renewed.grant.keyThumbprint = keyThumbprint;
  const mint = await preparePersonTokens(deps, {
    client,
    grant,
    target,
    scopes,
    decision,
    keyThumbprint,
    nonce,
    isMsal,
  });
  const [tokens, advanced] = await Promise.all([
    mint(),
    store.grants.advance(renewed.grant, spent, renewed.token, config.session.idle * 1000),
  ]);
  if (advanced === 'reused') throw noteReuse(deps, request, grant, spent);
  if (advanced === 'ended') throw invalidGrant(GRANT_ENDED);
  return { ...tokens, refresh_token: renewed.token.secret };
}

/** The grant that a code stands for. A code that comes a second time takes its tokens with it. */
export async function grantOfCode(
  deps: Needs<'audit' | 'store.grants'>,
  request: TokenRequest,
  grantId: string,
  expired = false,
): Promise<FoundGrant> {
  const found = await deps.store.grants.find(grantId);
  if (expired && (found?.grant.state ?? 'pending') === 'pending') throw invalidGrant('the code has expired');
  if (!found) throw invalidGrant(`the code was already used, or ${GRANT_ENDED}`);
  const { grant } = found;
  request.concerns(grant.authentication);
  if (grant.state === 'pending') return found;
  await deps.store.grants.end(grant);
  throw noteReuse(deps, request, grant, { kind: 'code' });
}

/** A code gives the scopes of its authorization request. A refresh may narrow them, or ask for another API's. */
function scopesOf(
  { config }: Needs<'config'>,
  { client, requested }: TokenRequest,
  grant: Grant,
  spent: Spent,
): string[] {
  const { scopes } = requested;
  if (scopes === undefined || spent.kind === 'code') return grant.scopes.filter((name) => mayAskFor(client, name));
  // Nobody consents to scopes: the config says which a client may have. So those of a further API need no new sign-in,
  // and neither does MSAL's spelling, as it signs in first and names its scopes when it needs a token.
  const signedInFor = chooseTarget(config, client, grant.resource, grant.scopes);
  const target = chooseTarget(config, client, requested.apis[0], scopes);
  const isNarrowed = target?.api === signedInFor?.api && requested.qualified.size === 0;
  const extra = scopes.find((name) => !grant.scopes.includes(name) && (isNarrowed || IDENTITY_SCOPES.includes(name)));
  if (extra !== undefined) throw new OAuthRefusal('invalid_scope', `the scope ${extra} was not asked for at sign-in`);
  return scopes;
}

/** False when the scopes belong to other APIs of the client alone. */
function coversAny({ client }: TokenRequest, apiId: string | undefined, scopes: readonly string[]): boolean {
  const owners = client.apis.filter((api) => scopes.some((scope) => api.scopes.includes(scope)));
  return owners.length === 0 || owners.some((api) => api.id === apiId);
}
