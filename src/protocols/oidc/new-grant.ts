import type { ClientConfig } from '../../config/config.js';
import type { Grant } from '../../store/grants.js';
import type { NewRefreshToken } from '../../store/refresh-tokens.js';
import type { Sealer } from '../../store/sealer.js';
import { newId } from '../../store/secrets.js';
import type { Session } from '../../store/sessions.js';
import { newRefreshToken } from './refresh-tokens.js';

export const CODE_SECONDS = 60;
export const DEVICE_CODE_SECONDS = 600;

/** A grant that waits for its code to be redeemed. */
export function pendingGrant(
  session: Session,
  client: ClientConfig,
  asked: Pick<Grant, 'scopes' | 'resource' | 'address' | 'expiresAt'>,
): Grant {
  return {
    id: newId(),
    authentication: session.authentication,
    clientId: client.id,
    sessionId: session.id,
    userAgent: session.userAgent,
    state: 'pending',
    maxAt: asked.expiresAt,
    ...asked,
  };
}

/** The grant as it stands after tokens are issued from it, and its next refresh token. */
export function renewGrant(
  grant: Grant,
  client: ClientConfig,
  now: number,
  sealer: Sealer,
): { grant: Grant; token: NewRefreshToken } {
  const { access, refreshIdle, refreshMax } = client.tokens;
  const isNew = grant.state === 'pending';
  const standsAlone = grant.sessionId === undefined || grant.scopes.includes('offline_access');
  const maxAt = isNew ? now + refreshMax * 1000 : grant.maxAt;
  const token = newRefreshToken(sealer, grant.id, Math.min(maxAt, now + refreshIdle * 1000));
  // Userinfo and introspection look for the grant, so it must outlive the access token too.
  const expiresAt = Math.max(token.expiresAt, now + access * 1000);
  return { grant: { ...grant, state: standsAlone ? 'free' : 'bound', maxAt, expiresAt, usedAt: now }, token };
}
