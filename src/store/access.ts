import type { Database, Sql } from './database.js';
import { isLive } from './grants.js';
import { newId } from './secrets.js';

/** Which part of a person's access to end. */
export type Ending =
  | { kind: 'everything' }
  | { kind: 'older-password'; changedAt: number }
  | { kind: 'session'; sessionId: string }
  | { kind: 'app'; clientId: string };

export interface Ended {
  sessions: number;
  grants: number;
}

/** Someone with a live session or grant. */
export interface Holder {
  sub: string;
  domain: string;
  username: string;
  oldestPasswordChangedAt: number;
  clientIds: Set<string>;
}

/** A person's sessions and grants, taken together. */
export class Access {
  constructor(
    private readonly database: Database,
    private readonly now: () => number,
  ) {}

  /** Ends them, and queues a logout notice for each app concerned, in one step. */
  end(sub: string, ending: Ending): Promise<Ended> {
    return this.database.write(sub, async (sql) => {
      const sessionIds = await endSessions(sql, sub, ending);
      const grants = await endGrants(sql, sub, ending);
      const apps = await endApps(sql, sub, sessionIds, ending);
      const granted = grants.filter((grant) => grant.state !== 'pending');
      const told = new Map([...apps, ...granted].map((app) => [`${app.session_id} ${app.client_id}`, app]));
      const now = this.now();
      for (const { client_id, session_id } of told.values()) {
        await sql
          .insertInto('logout_notices')
          .values({ id: newId(), client_id, sub, session_id, attempts: 0, created_at: now, due_at: now })
          .execute();
      }
      return { sessions: sessionIds.length, grants: granted.length };
    });
  }

  /** The next holders after a `sub`, in order, so that a walk over all of them holds nothing up for long. */
  async holdersAfter(after: string, rows: number): Promise<{ holders: Holder[]; last?: string }> {
    const now = this.now();
    return this.database.read(async (sql) => {
      const [sessionEdge, grantEdge] = await Promise.all(
        (['sessions', 'grants'] as const).map((table) =>
          sql.selectFrom(table).select('sub').where('sub', '>', after).orderBy('sub').limit(1).offset(rows).execute(),
        ),
      );
      const last = sessionEdge?.[0]?.sub ?? grantEdge?.[0]?.sub;
      const columns = ['sub', 'domain', 'username', 'password_changed_at'] as const;
      let sessions = sql
        .selectFrom('sessions')
        .leftJoin('session_apps', 'session_apps.session_id', 'sessions.id')
        .select([...columns, 'client_id'])
        .distinct()
        .where('sub', '>', after)
        .where('expires_at', '>', now);
      let grants = sql
        .selectFrom('grants')
        .select([...columns, 'client_id'])
        .distinct()
        .where('sub', '>', after)
        .where((where) => isLive(where, now));
      if (last !== undefined) {
        sessions = sessions.where('sub', '<=', last);
        grants = grants.where('sub', '<=', last);
      }
      const holders = new Map<string, Holder>();
      for (const row of [...(await sessions.execute()), ...(await grants.execute())]) {
        const { sub, domain, username, password_changed_at: changedAt } = row;
        const holder = holders.get(sub) ?? {
          sub,
          domain,
          username,
          oldestPasswordChangedAt: changedAt,
          clientIds: new Set(),
        };
        holder.oldestPasswordChangedAt = Math.min(holder.oldestPasswordChangedAt, changedAt);
        if (row.client_id !== null) holder.clientIds.add(row.client_id);
        holders.set(sub, holder);
      }
      return { holders: [...holders.values()], last };
    });
  }
}

interface App {
  client_id: string;
  session_id: string | null;
}

async function endSessions(sql: Sql, sub: string, ending: Ending): Promise<string[]> {
  if (ending.kind === 'app') return [];
  let query = sql.deleteFrom('sessions').where('sub', '=', sub);
  if (ending.kind === 'session') query = query.where('id', '=', ending.sessionId);
  if (ending.kind === 'older-password') query = query.where('password_changed_at', '<', ending.changedAt);
  return (await query.returning('id').execute()).map((row) => row.id);
}

function endGrants(sql: Sql, sub: string, ending: Ending): Promise<(App & { state: string })[]> {
  let query = sql.deleteFrom('grants').where('sub', '=', sub);
  if (ending.kind === 'session') query = query.where('session_id', '=', ending.sessionId).where('state', '!=', 'free');
  if (ending.kind === 'app') query = query.where('client_id', '=', ending.clientId);
  if (ending.kind === 'older-password') query = query.where('password_changed_at', '<', ending.changedAt);
  return query.returning(['client_id', 'session_id', 'state']).execute();
}

async function endApps(sql: Sql, sub: string, endedSessionIds: string[], ending: Ending): Promise<App[]> {
  const query = sql.deleteFrom('session_apps').returningAll();
  if (ending.kind === 'app') {
    const ownSessions = sql.selectFrom('sessions').select('id').where('sub', '=', sub);
    return query.where('client_id', '=', ending.clientId).where('session_id', 'in', ownSessions).execute();
  }
  const apps: App[] = [];
  for (const id of endedSessionIds) apps.push(...(await query.where('session_id', '=', id).execute()));
  return apps;
}
