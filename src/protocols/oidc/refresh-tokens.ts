import type { Needs } from '../../services/services.js';
import type { FoundRefreshToken } from '../../store/grants.js';
import type { NewRefreshToken } from '../../store/refresh-tokens.js';
import type { Sealer } from '../../store/sealer.js';
import { newSecret } from '../../store/secrets.js';

const PURPOSE = 'refresh-token';
/** A random secret, a signature, and the id of the grant. It has no dot, which would make it pass for a JWT. */
const FORMAT = /^([\w-]{43})([\w-]{24})([\w-]+)$/;

/** The signature lets a used token be traced to its family after its row is gone. It grants nothing. */
export function newRefreshToken(sealer: Sealer, grantId: string, expiresAt: number): NewRefreshToken {
  const random = newSecret();
  return { secret: random + sealer.sign(PURPOSE, random + grantId) + grantId, expiresAt, namesGrant: true };
}

/** Any refresh token that was issued for a live grant, even a used or expired one. */
export async function findRefreshToken(
  { store, sealer }: Needs<'sealer' | 'store.grants'>,
  secret: string,
): Promise<FoundRefreshToken | undefined> {
  const stored = await store.grants.byRefreshToken(secret, { evenExpired: true });
  if (stored) return stored;
  // A grant's id is no secret, as each access token shows it. Only the signature proves that the token is ours.
  const [, random, signature = '', grantId = ''] = FORMAT.exec(secret) ?? [];
  if (random === undefined || !sealer.verifies(PURPOSE, random + grantId, signature)) return undefined;
  const found = await store.grants.find(grantId);
  // While its grant lives, a token loses its row only once it is used and its grace is over.
  return found && { ...found, usedAt: 0, expiresAt: 0 };
}
