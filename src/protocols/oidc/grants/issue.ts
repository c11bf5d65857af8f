import type { GrantName } from '../../../config/config.js';
import { splitScopes } from '../../../policy/scopes.js';
import type { Needs } from '../../../services/services.js';
import type { WebContext } from '../../../web/context.js';
import type { Site } from '../../../web/responses.js';
import { spellingsOf } from '../clients.js';
import { logDroppedScopes, spelledAsRequested } from '../requested.js';
import type { TokenResponse } from '../tokens.js';
import { authorizationCode } from './authorization-code.js';
import { clientCredentials } from './client-credentials.js';
import { deviceCode } from './device-code.js';
import { password } from './password.js';
import { refreshToken } from './refresh-token.js';
import { COMMON_PARAMS, type GrantHandler, type TokenRequest } from './request.js';
import { tokenExchange } from './token-exchange.js';

const HANDLERS: readonly [GrantName, GrantHandler<Site>][] = [
  ['authorization_code', authorizationCode],
  ['refresh_token', refreshToken],
  ['device_code', deviceCode],
  ['password', password],
  ['client_credentials', clientCredentials],
  ['token_exchange', tokenExchange],
];

export interface GrantType extends GrantHandler<Site> {
  name: GrantName;
}

/** By `grant_type`, each with all the parameters that it reads. */
export const GRANTS: ReadonlyMap<string, GrantType> = new Map(
  HANDLERS.flatMap(([name, { params, handle }]) =>
    spellingsOf(name).map((spelling) => [spelling, { name, handle, params: [...COMMON_PARAMS, ...params] }]),
  ),
);

export async function issueTokens(
  site: Site,
  ctx: Pick<WebContext, 'body' | 'state'>,
  { name, handle }: GrantType,
  request: TokenRequest,
): Promise<void> {
  const response = await handle(site, request);
  response.scope = scopeAsRequested(site, request, response);
  ctx.body = response;
  const { sub, username } = ctx.state.person ?? { sub: request.client.id };
  site.audit.record({ code: 'token.issued', grant: name }, request.caller, {
    sub,
    username,
    client: request.client.id,
  });
}

/** `scope` is sent even when it is empty, as leaving it out would say that all was granted. */
function scopeAsRequested(deps: Needs<'log'>, request: TokenRequest, response: TokenResponse): string {
  const { requested, caller, client } = request;
  const granted = splitScopes(response.scope);
  const withheld = requested.scopes?.filter((scope) => !granted.includes(scope)) ?? [];
  logDroppedScopes(deps, caller, client, [...requested.dropped, ...withheld]);
  return spelledAsRequested(requested, granted).join(' ');
}
