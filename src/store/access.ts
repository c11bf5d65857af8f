import { setImmediate as nextTurn } from 'node:timers/promises';
import { pacer } from '../directory/waiting.js';
import { type Database, insert, type Sql, type Value } from './database.js';
import { newId } from './secrets.js';
import type { AuthenticationColumns } from './tables.js';
import { LONGEST_LIST, SHORTEST_LIST, valueList } from './value-lists.js';

/** Which part of a person's access to end. */
export type Revocation =
  | { kind: 'everything' }
  /** A sign-in with no password time is spared if it is from `sparesUndatedFrom` or later. */
  | { kind: 'older-password'; changedAt: number; sparesUndatedFrom?: number }
  /** From before a reset that left the password with no time. */
  | { kind: 'dated-password' }
  | { kind: 'session'; sessionId: string }
  /** Everywhere, unless it names one grant, or one session with the grants that end with it. */
  | { kind: 'app'; clientId: string; inSession?: string; grantId?: string }
  /** Whatever a second factor vouched for, outside one session. */
  | { kind: 'second-factor'; exceptSessionId: string };

const SCANNED_AT_ONCE = 10_000;

export interface Revoked {
  sessions: number;
  grants: number;
}

/** Someone with a session or a grant. A grant whose session has expired counts until the sweep, as asking costs much. */
export interface SignedInPerson {
  sub: string;
  domain: string;
  username: string;
  /** Of each password with which they are signed in. */
  passwordTimes: Set<number>;
  /** The earliest of their sign-ins whose password time is 0. */
  undatedAuthAt?: number;
  clientIds: Set<string>;
}

/** Times, by `sub`. */
export type Uses = Map<string, number[]>;

/** A person's sessions and grants, taken together. */
export class Access {
  constructor(
    private readonly database: Database,
    private readonly now: () => number,
    private readonly kind: 'sqlite' | 'postgres',
  ) {}

  /** How many people to read at once. A query of SQLite's holds up the process, and one of PostgreSQL's is a round trip. */
  get pageSize(): number {
    return this.kind === 'sqlite' ? 1000 : LONGEST_LIST;
  }

  end(sub: string, revocation: Revocation): Promise<Revoked> {
    return this.database.write(sub, (sql) => endWithin(sql, sub, revocation, this.now()));
  }

  /** Whether the person has a session or a grant: with this app, if one is given. */
  async isSignedIn(sub: string, clientId?: string): Promise<boolean> {
    const [where, ...values] = clientId === undefined ? ['sub = ?', sub] : ['sub = ? and client_id = ?', sub, clientId];
    const text = `select 1 from sessions left join session_apps on session_id = id where ${where}
      union all select 1 from grants where ${where} limit 1`;
    return (await this.database.read((sql) => sql.get(text, ...values, ...values))) !== undefined;
  }

  /** Whether there are more sessions and grants than this, live or not. */
  async hasMoreThan(rows: number): Promise<boolean> {
    const text = 'select 1 from sessions union all select 1 from grants limit 1 offset ?';
    return (await this.database.read((sql) => sql.get(text, rows))) !== undefined;
  }

  /** The next holders after a `sub`, in order, so that a walk over all of them holds nothing up for long. */
  signedInAfter(after: string, rows: number): Promise<{ signedIn: SignedInPerson[]; last?: string }> {
    return this.database.read(async (sql) => {
      const edgeIn = (table: string): string =>
        `select sub from (select sub from ${table} where sub > ? order by sub limit 1 offset ?) as ${table}_edge`;
      const edge = `${edgeIn('grants')} union all ${edgeIn('sessions')} order by sub limit 1`;
      const last = (await sql.get<{ sub: string }>(edge, after, rows, after, rows))?.sub;
      const range: Condition = last === undefined ? ['sub > ?', after] : ['sub > ? and sub <= ?', after, last];
      return { signedIn: await this.signedIn(sql, range), last };
    });
  }

  /** Those of these people who are signed in. It takes up to `pageSize` of them. */
  async signedInAmong(subs: readonly string[]): Promise<SignedInPerson[]> {
    // Each may have many sessions, and SQLite holds up requests while it reads. Elsewhere round trips count more.
    const size = this.kind === 'sqlite' ? SHORTEST_LIST : subs.length;
    const signedIn: SignedInPerson[] = [];
    const pace = pacer();
    for (let start = 0; start < subs.length; start += size) {
      await pace();
      const [list, values] = valueList(subs.slice(start, start + size));
      signedIn.push(...(await this.database.read((sql) => this.signedIn(sql, [`sub in (${list})`, ...values]))));
    }
    return signedIn;
  }

  /**
   * When people of a domain last signed in or used an app, for each session and grant in which that is later.
   * It goes through both tables, as an index on that time would slow down every refresh.
   */
  async usesSince(since: number, domain: string): Promise<Uses> {
    const uses: Uses = new Map();
    const addFrom = async (table: string): Promise<void> => {
      for await (const [slice, ...bounds] of this.slicesOf(table)) {
        const text = `select sub, coalesce(last_used_at, auth_at) as at from ${table}
          where ${slice} and coalesce(last_used_at, auth_at) > ? and domain = ?`;
        const rows = await this.database.read((sql) => sql.all<Use>(text, ...bounds, since, domain));
        for (const { sub, at } of rows) {
          const times = uses.get(sub);
          if (times) times.push(at);
          else uses.set(sub, [at]);
        }
      }
    };
    await Promise.all(['sessions', 'grants'].map(addFrom));
    return uses;
  }

  /** A query of SQLite's holds up the process. In the order of its rows it is much faster than by an index. */
  private async *slicesOf(table: string): AsyncGenerator<Condition> {
    if (this.kind !== 'sqlite') return yield ['true'];
    const text = `select rowid as id from ${table} where rowid > ? order by rowid limit 1 offset ${SCANNED_AT_ONCE}`;
    for (let after = 0; after < Number.MAX_SAFE_INTEGER; await nextTurn()) {
      const edge = await this.database.read((sql) => sql.get<{ id: number }>(text, after));
      const last = edge?.id ?? Number.MAX_SAFE_INTEGER;
      yield ['rowid > ? and rowid <= ?', after, last];
      after = last;
    }
  }

  private async signedIn(sql: Sql, [where, ...values]: Condition): Promise<SignedInPerson[]> {
    const now = this.now();
    const columns = `sub, domain, username, password_changed_at, client_id,
      case when password_changed_at = 0 then auth_at else 0 end as auth_at`;
    const live = `where ${where} and expires_at > ?`;
    const text = `select ${columns} from sessions left join session_apps on session_id = id ${live}
      union select ${columns} from grants ${live}`;
    const signedIn = new Map<string, SignedInPerson>();
    for (const row of await sql.all<SignedInRow>(text, ...values, now, ...values, now)) {
      const { sub, domain, username, password_changed_at: changedAt } = row;
      const holder: SignedInPerson = signedIn.get(sub) ?? {
        sub,
        domain,
        username,
        passwordTimes: new Set(),
        clientIds: new Set(),
      };
      holder.passwordTimes.add(changedAt);
      if (changedAt === 0) holder.undatedAuthAt = Math.min(row.auth_at, holder.undatedAuthAt ?? row.auth_at);
      if (row.client_id !== null) holder.clientIds.add(row.client_id);
      signedIn.set(sub, holder);
    }
    return [...signedIn.values()];
  }
}

interface Use {
  sub: string;
  at: number;
}

type SignedInRow = AuthenticationColumns & { client_id: string | null };

interface App {
  client_id: string;
  session_id: string | null;
  data?: string | null;
}

type Condition = [text: string, ...values: Value[]];

/** Ends them, and queues a logout notice for each app concerned. It runs inside a write that locks `sub`. */
export async function endWithin(sql: Sql, sub: string, revocation: Revocation, now: number): Promise<Revoked> {
  const { sessions, grants } = conditionsOf(revocation);
  const remove = <Row>(table: string, [text, ...values]: Condition, columns: string): Promise<Row[]> =>
    sql.all<Row>(`delete from ${table} where sub = ? and ${text} returning ${columns}`, sub, ...values);

  const [text, ...values]: Condition = revocation.kind === 'app' ? participationOf(revocation) : sessions;
  const apps = await sql.all<App>(
    `delete from session_apps where session_id in (select id from sessions where sub = ? and ${text})
      returning client_id, session_id, data`,
    sub,
    ...values,
  );
  const endedSessions = await remove('sessions', sessions, 'id');
  const endedGrants = await remove<App & { state: string }>('grants', grants, 'client_id, session_id, state');
  const granted = endedGrants.filter((grant) => grant.state !== 'pending');
  // The session's own row comes last and wins, as it has the app's data.
  const told = new Map([...granted, ...apps].map((app) => [`${app.session_id} ${app.client_id}`, app]));
  for (const { client_id, session_id, data = null } of told.values()) {
    await insert(sql, 'logout_notices', {
      id: newId(),
      client_id,
      sub,
      session_id,
      data,
      attempts: 0,
      created_at: now,
      due_at: now,
    });
  }
  return { sessions: endedSessions.length, grants: granted.length };
}

type AppRevocation = Extract<Revocation, { kind: 'app' }>;

function participationOf({ clientId, inSession, grantId }: AppRevocation): Condition {
  if (grantId !== undefined)
    return ['client_id = ? and id in (select session_id from grants where id = ?)', clientId, grantId];
  return inSession === undefined ? ['client_id = ?', clientId] : ['client_id = ? and id = ?', clientId, inSession];
}

function grantsOfApp({ clientId, inSession, grantId }: AppRevocation): Condition {
  if (grantId !== undefined) return ['client_id = ? and id = ?', clientId, grantId];
  if (inSession === undefined) return ['client_id = ?', clientId];
  return ["client_id = ? and session_id = ? and state <> 'free'", clientId, inSession];
}

function conditionsOf(revocation: Revocation): { sessions: Condition; grants: Condition } {
  const both = (...condition: Condition): { sessions: Condition; grants: Condition } => ({
    sessions: condition,
    grants: condition,
  });
  switch (revocation.kind) {
    case 'everything':
      return both('true');
    case 'older-password': {
      const { changedAt, sparesUndatedFrom } = revocation;
      if (sparesUndatedFrom === undefined) return both('password_changed_at < ?', changedAt);
      return both('password_changed_at < ? and (password_changed_at > 0 or auth_at < ?)', changedAt, sparesUndatedFrom);
    }
    case 'dated-password':
      return both('password_changed_at > 0');
    case 'session':
      return {
        sessions: ['id = ?', revocation.sessionId],
        grants: ["session_id = ? and state <> 'free'", revocation.sessionId],
      };
    case 'app':
      return { sessions: ['false'], grants: grantsOfApp(revocation) };
    case 'second-factor':
      return {
        sessions: ["amr like '%mfa%' and id <> ?", revocation.exceptSessionId],
        grants: ["amr like '%mfa%' and coalesce(session_id, '-') <> ?", revocation.exceptSessionId],
      };
  }
}
