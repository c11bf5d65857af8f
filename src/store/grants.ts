import { type NewArtifact, putting } from './artifacts.js';
import { type Authentication, fromAuthenticationColumns, toAuthenticationColumns } from './authentication.js';
import { type Database, GO_AHEAD, insertion, type Statement } from './database.js';
import { KNOWN_COLUMNS, type KnownColumns, type Recollection, recalledFrom } from './known-states.js';
import {
  addingToken,
  forgettingUsedTokens,
  type NewRefreshToken,
  spendingToken,
  takeBack,
  type Unanswered,
} from './refresh-tokens.js';
import { digest } from './secrets.js';
import { addingApp, keepingAlive } from './sessions.js';
import type { GrantState, Tables } from './tables.js';

/** One person's access through one client: the family of all the tokens that stem from one sign-in. */
export interface Grant {
  id: string;
  authentication: Authentication;
  clientId: string;
  sessionId?: string;
  state: GrantState;
  scopes: string[];
  resource?: string;
  /** The DPoP key that its refresh tokens are bound to. */
  keyThumbprint?: string;
  /** Where the person last was: at the authorization, or at a public client's refresh. */
  address?: string;
  /** Of the browser in which the person signed in. */
  userAgent?: string;
  /** When it last gave out tokens. */
  usedAt?: number;
  expiresAt: number;
  maxAt: number;
}

/** With what is known of its person, which the same read brings. */
export interface FoundGrant extends Recollection {
  grant: Grant;
}

export interface FoundRefreshToken extends FoundGrant {
  usedAt?: number;
  expiresAt: number;
}

/** What is given up for new tokens. */
export type Spent = { kind: 'code' } | { kind: 'refresh-token'; secret: string; graceMs: number };

export type Advanced = 'advanced' | 'ended' | 'reused';

/** The condition that a grant is live. It takes the time twice. */
const IS_LIVE = `grants.expires_at > ? and (grants.state = 'free'
  or exists (select 1 from sessions where sessions.id = grants.session_id and sessions.expires_at > ?))`;

const WITH_KNOWN = 'grants left join known_states on known_states.sub = grants.sub';

type FoundRow = Tables['grants'] & KnownColumns;
type TokenRow = FoundRow & { used_at: number | null; token_expires_at: number };

export class Grants {
  private readonly unanswered = new Set<Unanswered>();

  constructor(
    private readonly database: Database,
    private readonly now: () => number,
    private readonly isClockBehind: () => boolean = () => false,
  ) {}

  async create(grant: Grant, token?: NewRefreshToken): Promise<void> {
    const added = token ? [addingToken(grant.id, token)] : [];
    await this.database.writeAtOnce(grant.authentication.sub, insertion('grants', toRow(grant)), ...added);
  }

  async createWithCode(grant: Grant, ...code: NewArtifact): Promise<void> {
    await this.database.writeAtOnce(grant.authentication.sub, insertion('grants', toRow(grant)), putting(...code));
  }

  async byId(id: string): Promise<Grant | undefined> {
    return (await this.live('id', id))[0];
  }

  async find(id: string): Promise<FoundGrant | undefined> {
    const now = this.now();
    const text = `select grants.*, ${KNOWN_COLUMNS} from ${WITH_KNOWN} where id = ? and ${IS_LIVE}`;
    const [row] = await this.database.lookUp<FoundRow>(text, id, now, now);
    return row && { grant: fromRow(row), known: recalledFrom(row, now) };
  }

  async ofPerson(sub: string): Promise<Grant[]> {
    return (await this.live('sub', sub)).filter((grant) => grant.state !== 'pending');
  }

  async byRefreshToken(secret: string, { evenExpired = false } = {}): Promise<FoundRefreshToken | undefined> {
    if (this.unanswered.size > 0) await this.takeBackUnanswered(digest(secret));
    const now = this.now();
    const text = `select grants.*, ${KNOWN_COLUMNS}, used_at, refresh_tokens.expires_at as token_expires_at
      from ${WITH_KNOWN} join refresh_tokens on grants.id = grant_id
      where hash = ? and ${IS_LIVE}`;
    const [row] = await this.database.lookUp<TokenRow>(text, digest(secret), now, now);
    if (!row || (row.token_expires_at <= now && !evenExpired)) return undefined;
    const token = { usedAt: row.used_at ?? undefined, expiresAt: row.token_expires_at };
    return { grant: fromRow(row), known: recalledFrom(row, now), ...token };
  }

  /** Spends a code or a refresh token, saves `next`, and counts it as activity of the session, in one step. */
  async advance(next: Grant, spent: Spent, token: NewRefreshToken, sessionIdleMs: number): Promise<Advanced> {
    // Expiries from a clock that has jumped back would have passed by the time that it is right again.
    const isBehind = this.isClockBehind();
    const earliest = isBehind && spent.kind === 'refresh-token' ? ((await this.byId(next.id))?.expiresAt ?? 0) : 0;
    const grant = { ...next, expiresAt: Math.max(next.expiresAt, earliest) };
    const now = this.now();
    const effects = [addingToken(grant.id, { ...token, expiresAt: Math.max(token.expiresAt, earliest) })];
    const { sessionId } = grant;
    const keepAlive = sessionId === undefined ? undefined : keepingAlive(sessionId, now, sessionIdleMs, isBehind);
    if (sessionId !== undefined && spent.kind === 'code') effects.push(addingApp(sessionId, grant.clientId));
    if (keepAlive && spent.kind === 'refresh-token' && grant.state === 'bound') effects.push(keepAlive);
    const isSaved = await (spent.kind === 'code'
      ? this.redeem(grant, now, effects, keepAlive)
      : this.refresh(grant, spent, token, now, effects));
    if (isSaved) return 'advanced';
    const ending: Statement = [`delete from grants where id = ? and ${IS_LIVE} and ${GO_AHEAD}`, grant.id, now, now];
    const [wasLive] = await this.database.writeAtOnce(grant.authentication.sub, ending);
    return wasLive === 1 ? 'reused' : 'ended';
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
    await this.database.write(grant.authentication.sub, (sql) => sql.run('delete from grants where id = ?', grant.id));
  }

  /** Only `keepAlive` can tell that the session ended while this waited for the lock. */
  private async redeem(grant: Grant, now: number, effects: Statement[], keepAlive?: Statement): Promise<boolean> {
    const redeeming = saving(grant, [`state = 'pending' and ${IS_LIVE}`, now, now]);
    const statements = [redeeming, ...effects, ...(keepAlive ? [keepAlive] : [])];
    const counts = await this.database.writeAtOnce(grant.authentication.sub, ...statements);
    if (counts[0] === 0) return false;
    const hasSession = !keepAlive || counts[statements.indexOf(keepAlive)] === 1;
    if (!hasSession) await this.end(grant);
    return hasSession;
  }

  private async refresh(
    grant: Grant,
    spent: Extract<Spent, { kind: 'refresh-token' }>,
    token: NewRefreshToken,
    now: number,
    effects: Statement[],
  ): Promise<boolean> {
    const { sub } = grant.authentication;
    const isLive: Statement = [`exists (select 1 from grants where id = ? and ${IS_LIVE})`, grant.id, now, now];
    try {
      // Saving finds no row if the grant has ended while this waited for the lock.
      const [, saved] = await this.database.writeAtOnce(
        sub,
        spendingToken(spent, now, isLive),
        saving(grant, ['true']),
        forgettingUsedTokens(grant.id, now - spent.graceMs),
        ...effects,
      );
      return saved === 1;
    } catch (error) {
      const spentHash = digest(spent.secret);
      this.unanswered.add({ sub, grantId: grant.id, spentHash, newSecret: token.secret, usedAt: now });
      throw error;
    }
  }

  private async live(by: 'id' | 'sub', value: string): Promise<Grant[]> {
    const text = `select * from grants where ${by} = ? and ${IS_LIVE}`;
    const now = this.now();
    return (await this.database.lookUp<Tables['grants']>(text, value, now, now)).map(fromRow);
  }
}

function saving(grant: Grant, [condition, ...values]: Statement): Statement {
  const { state, key_thumbprint, resource, address, last_used_at, expires_at, max_at, id } = toRow(grant);
  const text = `update grants set state = ?, key_thumbprint = ?, resource = ?, address = ?, last_used_at = ?,
    expires_at = ?, max_at = ? where id = ? and ${condition} and ${GO_AHEAD}`;
  return [text, state, key_thumbprint, resource, address, last_used_at, expires_at, max_at, id, ...values];
}

function toRow(grant: Grant): Tables['grants'] {
  return {
    id: grant.id,
    ...toAuthenticationColumns(grant.authentication),
    client_id: grant.clientId,
    session_id: grant.sessionId ?? null,
    state: grant.state,
    scope: grant.scopes.join(' '),
    resource: grant.resource ?? null,
    key_thumbprint: grant.keyThumbprint ?? null,
    address: grant.address ?? null,
    user_agent: grant.userAgent ?? null,
    last_used_at: grant.usedAt ?? null,
    expires_at: grant.expiresAt,
    max_at: grant.maxAt,
  };
}

function fromRow(row: Tables['grants']): Grant {
  return {
    id: row.id,
    authentication: fromAuthenticationColumns(row),
    clientId: row.client_id,
    sessionId: row.session_id ?? undefined,
    state: row.state,
    scopes: row.scope === '' ? [] : row.scope.split(' '),
    resource: row.resource ?? undefined,
    keyThumbprint: row.key_thumbprint ?? undefined,
    address: row.address ?? undefined,
    userAgent: row.user_agent ?? undefined,
    usedAt: row.last_used_at ?? undefined,
    expiresAt: row.expires_at,
    maxAt: row.max_at,
  };
}
