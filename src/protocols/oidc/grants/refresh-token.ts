import type { Needs } from '../../../services/services.js';
import type { Spent } from '../../../store/grants.js';
import { invalidGrant } from '../errors.js';
import { findRefreshToken } from '../refresh-tokens.js';
import { type ContinueGrantDeps, continueGrant, GRANT_ENDED, noteReuse } from './continue-grant.js';
import type { GrantHandler } from './request.js';

type Deps = Needs<'now' | 'sealer' | 'store.grants'> & ContinueGrantDeps;

export const refreshToken: GrantHandler<Deps> = {
  params: ['refresh_token'],
  async handle(deps, request) {
    const secret = request.required('refresh_token');
    const found = await findRefreshToken(deps, secret);
    if (!found) throw invalidGrant(`the refresh token is unknown or expired, or ${GRANT_ENDED}`);
    const { grant, usedAt } = found;
    if (grant.clientId !== request.client.id) throw invalidGrant('the refresh token was issued to another client');
    request.concerns(grant.authentication);
    if (grant.keyThumbprint !== undefined && grant.keyThumbprint !== request.keyThumbprint) {
      throw invalidGrant('the refresh token is bound to a DPoP key, and the request has no proof by that key');
    }

    const spent: Spent = { kind: 'refresh-token', secret, graceMs: request.client.tokens.refreshGrace * 1000 };
    // Checked before the directory is, so that a stolen token is noticed during an outage or a lock too.
    if (usedAt !== undefined && deps.now() - usedAt >= spent.graceMs) {
      await deps.store.grants.end(grant);
      throw noteReuse(deps, request, grant, spent);
    }
    if (found.expiresAt <= deps.now()) throw invalidGrant('the refresh token has expired');
    return continueGrant(deps, request, found, spent);
  },
};
