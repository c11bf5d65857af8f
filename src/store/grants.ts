import type { ExpressionBuilder, ExpressionWrapper, SqlBool } from 'kysely';
import type { Database, Sql } from './database.js';
import { fromProofColumns, type Proof, toProofColumns } from './proof.js';
import { digest } from './secrets.js';
import type { GrantState, Tables } from './tables.js';

/** One person's access through one client: the family of all the tokens that stem from one sign-in. */
export interface Grant {
  id: string;
  proof: Proof;
  clientId: string;
  sessionId?: string;
  state: GrantState;
  scopes: string[];
  resource?: string;
  /** The DPoP key that its refresh tokens are bound to. */
  keyThumbprint?: string;
  expiresAt: number;
  maxAt: number;
}

export interface NewRefreshToken {
  secret: string;
  expiresAt: number;
}

/** What is given up for new tokens. */
export type Spent = { kind: 'code' } | { kind: 'refresh-token'; secret: string; graceMs: number };

export type Advanced = 'advanced' | 'ended' | 'reused';

/** A refresh whose commit failed in a way that doesn't tell whether it took effect. Its caller got no new token. */
interface Unanswered {
  sub: string;
  spentHash: string;
  newHash: string;
  usedAt: number;
}

export class Grants {
  private readonly unanswered = new Set<Unanswered>();

  constructor(
    private readonly database: Database,
    private readonly now: () => number,
  ) {}

  async create(grant: Grant, token?: NewRefreshToken): Promise<void> {
    await this.database.write(grant.proof.sub, async (sql) => {
      await sql.insertInto('grants').values(toRow(grant)).execute();
      if (token) await addToken(sql, grant.id, token);
    });
  }

  async byId(id: string): Promise<Grant | undefined> {
    return (await this.live('id', id))[0];
  }

  async ofPerson(sub: string): Promise<Grant[]> {
    return (await this.live('sub', sub)).filter((grant) => grant.state !== 'pending');
  }

  async byRefreshToken(secret: string): Promise<{ grant: Grant; usedAt?: number; expiresAt: number } | undefined> {
    if (this.unanswered.size > 0) await this.takeBackUnanswered(digest(secret));
    const now = this.now();
    const row = await this.database.read((sql) =>
      sql
        .selectFrom('refresh_tokens')
        .innerJoin('grants', 'grants.id', 'refresh_tokens.grant_id')
        .selectAll('grants')
        .select(['used_at', 'refresh_tokens.expires_at as token_expires_at'])
        .where('hash', '=', digest(secret))
        .where('refresh_tokens.expires_at', '>', now)
        .where((where) => isLive(where, now))
        .executeTakeFirst(),
    );
    return row && { grant: fromRow(row), usedAt: row.used_at ?? undefined, expiresAt: row.token_expires_at };
  }

  /** Spends a code or a refresh token, saves `next`, and counts it as activity of the session, in one step. */
  advance(next: Grant, spent: Spent, token: NewRefreshToken, sessionIdleMs: number): Promise<Advanced> {
    const { sub } = next.proof;
    let spentAt: number | undefined;
    const advanced = this.database.write<Advanced>(sub, async (sql) => {
      const now = this.now();
      const current = await sql
        .selectFrom('grants')
        .select('state')
        .where('id', '=', next.id)
        .where((where) => isLive(where, now))
        .executeTakeFirst();
      if (!current) return 'ended';
      const fresh = spent.kind === 'code' ? current.state === 'pending' : await spendToken(sql, spent, now);
      if (!fresh) {
        await sql.deleteFrom('grants').where('id', '=', next.id).execute();
        return 'reused';
      }
      const { state, key_thumbprint, resource, expires_at, max_at } = toRow(next);
      await sql
        .updateTable('grants')
        .set({ state, key_thumbprint, resource, expires_at, max_at })
        .where('id', '=', next.id)
        .execute();
      await addToken(sql, next.id, token);
      if (next.sessionId !== undefined) {
        if (spent.kind === 'code') await addApp(sql, next.sessionId, next.clientId);
        if (spent.kind === 'code' || state === 'bound') await keepAlive(sql, next.sessionId, now + sessionIdleMs);
      }
      spentAt = now;
      return 'advanced';
    });
    return advanced.catch((error) => {
      if (spent.kind === 'refresh-token' && spentAt !== undefined) {
        this.unanswered.add({ sub, spentHash: digest(spent.secret), newHash: digest(token.secret), usedAt: spentAt });
      }
      throw error;
    });
  }

  /** Makes those tokens unspent again, so that an outage longer than the grace doesn't cost them. */
  async takeBackUnanswered(onlyHash?: string): Promise<void> {
    for (const refresh of this.unanswered) {
      if (onlyHash !== undefined && refresh.spentHash !== onlyHash) continue;
      await this.database.write(refresh.sub, (sql) => takeBack(sql, refresh));
      this.unanswered.delete(refresh);
    }
  }

  async end(grant: Grant): Promise<void> {
    await this.database.write(grant.proof.sub, (sql) => sql.deleteFrom('grants').where('id', '=', grant.id).execute());
  }

  private async live(by: 'id' | 'sub', value: string): Promise<Grant[]> {
    const rows = await this.database.read((sql) =>
      sql
        .selectFrom('grants')
        .selectAll()
        .where(by, '=', value)
        .where((where) => isLive(where, this.now()))
        .execute(),
    );
    return rows.map(fromRow);
  }
}

export function isLive(
  where: ExpressionBuilder<Tables, 'grants'>,
  now: number,
): ExpressionWrapper<Tables, 'grants', SqlBool> {
  const session = where
    .selectFrom('sessions')
    .select('sessions.id')
    .whereRef('sessions.id', '=', 'grants.session_id')
    .where('sessions.expires_at', '>', now);
  return where.and([
    where('grants.expires_at', '>', now),
    where.or([where('grants.state', '=', 'free'), where.exists(session)]),
  ]);
}

async function spendToken(sql: Sql, spent: { secret: string; graceMs: number }, now: number): Promise<boolean> {
  const hash = digest(spent.secret);
  const first = await sql
    .updateTable('refresh_tokens')
    .set({ used_at: now })
    .where('hash', '=', hash)
    .where('used_at', 'is', null)
    .executeTakeFirst();
  if (first.numUpdatedRows === 1n) return true;
  // Another instance's clock may be ahead, so no grace must not depend on the times.
  if (spent.graceMs === 0) return false;
  // Moving the time by 1 ms shows `takeBack` that the token has been used again.
  const again = await sql
    .updateTable('refresh_tokens')
    .set((set) => ({ used_at: set('used_at', '-', 1) }))
    .where('hash', '=', hash)
    .where('used_at', '>', now - spent.graceMs)
    .executeTakeFirst();
  return again.numUpdatedRows === 1n;
}

async function takeBack(sql: Sql, { spentHash, newHash, usedAt }: Unanswered): Promise<void> {
  const { numDeletedRows } = await sql.deleteFrom('refresh_tokens').where('hash', '=', newHash).executeTakeFirst();
  if (numDeletedRows === 0n) return;
  await sql
    .updateTable('refresh_tokens')
    .set({ used_at: null })
    .where('hash', '=', spentHash)
    .where('used_at', '=', usedAt)
    .execute();
}

async function addToken(sql: Sql, grantId: string, token: NewRefreshToken): Promise<void> {
  await sql
    .insertInto('refresh_tokens')
    .values({ hash: digest(token.secret), grant_id: grantId, used_at: null, expires_at: token.expiresAt })
    .execute();
}

async function addApp(sql: Sql, sessionId: string, clientId: string): Promise<void> {
  await sql
    .insertInto('session_apps')
    .values({ session_id: sessionId, client_id: clientId })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}

async function keepAlive(sql: Sql, sessionId: string, until: number): Promise<void> {
  await sql
    .updateTable('sessions')
    .set((set) => ({ expires_at: set.case().when('max_at', '<', until).then(set.ref('max_at')).else(until).end() }))
    .where('id', '=', sessionId)
    .execute();
}

function toRow(grant: Grant): Tables['grants'] {
  return {
    id: grant.id,
    ...toProofColumns(grant.proof),
    client_id: grant.clientId,
    session_id: grant.sessionId ?? null,
    state: grant.state,
    scope: grant.scopes.join(' '),
    resource: grant.resource ?? null,
    key_thumbprint: grant.keyThumbprint ?? null,
    expires_at: grant.expiresAt,
    max_at: grant.maxAt,
  };
}

function fromRow(row: Tables['grants']): Grant {
  return {
    id: row.id,
    proof: fromProofColumns(row),
    clientId: row.client_id,
    sessionId: row.session_id ?? undefined,
    state: row.state,
    scopes: row.scope === '' ? [] : row.scope.split(' '),
    resource: row.resource ?? undefined,
    keyThumbprint: row.key_thumbprint ?? undefined,
    expiresAt: row.expires_at,
    maxAt: row.max_at,
  };
}
