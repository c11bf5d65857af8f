import { GO_AHEAD, insertion, type Sql, type Statement } from './database.js';
import { digest } from './secrets.js';

export interface NewRefreshToken {
  secret: string;
  expiresAt: number;
  /** The token itself proves which grant it is from, so it needs no row once it is used. */
  namesGrant?: boolean;
}

/** A refresh that failed in a way that doesn't tell whether it took effect. Its caller got no new token. */
export interface Unanswered {
  sub: string;
  grantId: string;
  spentHash: string;
  newSecret: string;
  usedAt: number;
}

export function addingToken(grantId: string, token: NewRefreshToken, onConflict?: string): Statement {
  const row = { hash: digest(token.secret), grant_id: grantId, used_at: null, expires_at: token.expiresAt };
  return insertion('refresh_tokens', { ...row, names_grant: token.namesGrant ? 1 : 0 }, onConflict);
}

/** It changes a row if the token is unused or within its grace, and `condition` holds. */
export function spendingToken(
  { secret, graceMs }: { secret: string; graceMs: number },
  now: number,
  [condition, ...values]: Statement,
): Statement {
  // A time just before that of every use shows `takeBack` that the token has been used again.
  const text = `update refresh_tokens
    set used_at = case when used_at is null then ? when used_at < ? then used_at - 1 else ? end
    where hash = ? and (used_at is null or used_at > ?) and ${condition} and ${GO_AHEAD}`;
  // Another instance's clock may be ahead, so no grace must not depend on the times.
  const usedAfter = graceMs === 0 ? Number.MAX_SAFE_INTEGER : now - graceMs;
  return [text, now, now, now - 1, digest(secret), usedAfter, ...values];
}

export function forgettingUsedTokens(grantId: string, usedBefore: number): Statement {
  const text = `delete from refresh_tokens where grant_id = ? and names_grant = 1 and used_at < ? and ${GO_AHEAD}`;
  return [text, grantId, usedBefore];
}

/** Runs inside a write that locks the person. */
export async function takeBack(sql: Sql, { grantId, spentHash, newSecret, usedAt }: Unanswered): Promise<void> {
  if (await sql.run('delete from refresh_tokens where hash = ? and expires_at > 0', digest(newSecret))) {
    await sql.run('update refresh_tokens set used_at = null where hash = ? and used_at = ?', spentHash, usedAt);
  }
  // The refresh may still be on its way through the network. With its new token's place taken, it fails whole.
  await sql.run(...addingToken(grantId, { secret: newSecret, expiresAt: 0 }, 'on conflict (hash) do nothing'));
}
