import { type Authentication, fromAuthenticationColumns, toAuthenticationColumns } from './authentication.js';
import { type Database, GO_AHEAD, insert, insertion, type Sql, type Statement } from './database.js';
import { digest } from './secrets.js';
import type { Tables } from './tables.js';

/** A signed-in browser. Its `id` is the public `sid`; the cookie is another value, kept as a hash. */
export interface Session {
  id: string;
  authentication: Authentication;
  address: string;
  userAgent: string;
  /** Absent until an app has used it. */
  usedAt?: number;
  expiresAt: number;
  maxAt: number;
}

/** The stored thing that vouched for a sign-in, in place of a password. */
export type Credential = { kind: 'factor'; id: string } | { kind: 'link'; issuer: string; subject: string };

/** What a protocol needs to name a sign-in to its app at logout. It is stored unsealed, so it holds no secret. */
export type AppData = Readonly<Record<string, string>>;

/** An app that took part in a session. */
export interface Participant {
  sessionId: string;
  clientId: string;
  data?: AppData;
}

export class Sessions {
  constructor(
    private readonly database: Database,
    private readonly now: () => number,
  ) {}

  /** False when what vouched for it has been removed meanwhile. */
  async create(session: Session, cookie: string, credential?: Credential): Promise<boolean> {
    const { sub } = session.authentication;
    if (!restsOnStore(session.authentication, credential)) {
      await this.database.writeAtOnce(sub, insertion('sessions', toRow(session, cookie)));
      return true;
    }
    return this.database.write(sub, async (sql) => {
      if (!(await isCredentialCurrent(sql, session.authentication, credential))) return false;
      await insert(sql, 'sessions', toRow(session, cookie));
      return true;
    });
  }

  /** Also false when the session has ended meanwhile: it is never brought back. */
  replace(session: Session, cookie: string, credential?: Credential): Promise<boolean> {
    return this.database.write(session.authentication.sub, async (sql) => {
      if (!(await isCredentialCurrent(sql, session.authentication, credential))) return false;
      const row = toRow(session, cookie);
      // An update, so that a write which waits for the lock meanwhile still finds the row.
      const text = `update sessions set ${Object.keys(row).join(' = ?, ')} = ? where id = ? and expires_at > ?`;
      return (await sql.run(text, ...Object.values(row), session.id, this.now())) === 1;
    });
  }

  async byCookie(cookie: string): Promise<Session | undefined> {
    return (await this.live('cookie_hash', digest(cookie)))[0];
  }

  async byId(id: string): Promise<Session | undefined> {
    return (await this.live('id', id))[0];
  }

  ofPerson(sub: string): Promise<Session[]> {
    return this.live('sub', sub);
  }

  /** False when the session has ended meanwhile. An app that joins again keeps its data, unless it brings new. */
  async join(session: Session, clientId: string, idleMs: number, data?: AppData): Promise<boolean> {
    const [isLive] = await this.database.writeAtOnce(
      session.authentication.sub,
      keepingAlive(session.id, this.now(), idleMs, true),
      addingApp(session.id, clientId, data),
    );
    return isLive === 1;
  }

  /** Counts as activity. A session that has expired stays so. */
  async extend(session: Session, idleMs: number): Promise<void> {
    await this.database.writeAtOnce(session.authentication.sub, keepingAlive(session.id, this.now(), idleMs, true));
  }

  async participantsOf(sessionId: string): Promise<Participant[]> {
    const text = 'select * from session_apps where session_id = ? order by client_id';
    const rows = await this.database.read((sql) => sql.all<Tables['session_apps']>(text, sessionId));
    return rows.map((row) => ({ sessionId, clientId: row.client_id, data: parseAppData(row.data) }));
  }

  /** The ids of the clients that took part in each of a person's sessions. */
  appsOfPerson(sub: string): Promise<{ sessionId: string; clientId: string }[]> {
    const text = `select session_id as "sessionId", client_id as "clientId"
      from session_apps join sessions on sessions.id = session_id where sub = ?`;
    return this.database.read((sql) => sql.all(text, sub));
  }

  private async live(by: 'id' | 'cookie_hash' | 'sub', value: string): Promise<Session[]> {
    const text = `select * from sessions where ${by} = ? and expires_at > ?`;
    const rows = await this.database.lookUp<Tables['sessions']>(text, value, this.now());
    return rows.map((row) => ({
      id: row.id,
      authentication: fromAuthenticationColumns(row),
      address: row.address,
      userAgent: row.user_agent,
      usedAt: row.last_used_at ?? undefined,
      expiresAt: row.expires_at,
      maxAt: row.max_at,
    }));
  }
}

/** Runs inside a write that locks the session's person. */
export function addingApp(sessionId: string, clientId: string, data?: AppData): Statement {
  const row = { session_id: sessionId, client_id: clientId, data: data ? JSON.stringify(data) : null };
  const action = data ? 'update set data = excluded.data' : 'nothing';
  return insertion('session_apps', row, `on conflict (session_id, client_id) do ${action}`);
}

export function parseAppData(stored: string | null): AppData | undefined {
  return stored === null ? undefined : JSON.parse(stored);
}

/**
 * It changes a row if the session is live. With `onlyLater`, neither of its times goes back.
 * The time of use changes even then, as that is how the watch learns that an app was opened.
 */
export function keepingAlive(sessionId: string, now: number, idleMs: number, onlyLater: boolean): Statement {
  const until = now + idleMs;
  const staysFrom = onlyLater ? until : Number.MAX_SAFE_INTEGER;
  const text = `update sessions set last_used_at = case when last_used_at >= ? then last_used_at + 1 else ? end,
    expires_at = case when expires_at >= ? then expires_at when max_at < ? then max_at else ? end
    where id = ? and expires_at > ? and ${GO_AHEAD}`;
  return [text, onlyLater ? now : staysFrom, now, staysFrom, until, until, sessionId, now];
}

function restsOnStore({ amr }: Authentication, credential: Credential | undefined): boolean {
  return credential !== undefined || amr.includes('mfa');
}

/** Checked in the same write as the session, so that a reset can't fall between the two. */
async function isCredentialCurrent(
  sql: Sql,
  authentication: Authentication,
  credential: Credential | undefined,
): Promise<boolean> {
  if (!restsOnStore(authentication, credential)) return true;
  const { sub } = authentication;
  if (credential?.kind === 'link') {
    const text = 'select 1 from upstream_links where sub = ? and issuer = ? and subject = ?';
    return (await sql.get(text, sub, credential.issuer, credential.subject)) !== undefined;
  }
  const factors = await sql.all<{ id: string }>('select id from factors where sub = ?', sub);
  return factors.some(({ id }) => !credential || id === credential.id);
}

function toRow(session: Session, cookie: string): Tables['sessions'] {
  return {
    id: session.id,
    cookie_hash: digest(cookie),
    ...toAuthenticationColumns(session.authentication),
    address: session.address,
    user_agent: session.userAgent,
    last_used_at: session.usedAt ?? null,
    expires_at: session.expiresAt,
    max_at: session.maxAt,
  };
}
