import type { Database } from './database.js';
import { fromProofColumns, type Proof, toProofColumns } from './proof.js';
import { digest } from './secrets.js';
import type { Tables } from './tables.js';

/** A signed-in browser. Its `id` is the public `sid`; the cookie is another value, kept as a hash. */
export interface Session {
  id: string;
  proof: Proof;
  address: string;
  userAgent: string;
  expiresAt: number;
  maxAt: number;
}

export class Sessions {
  constructor(
    private readonly database: Database,
    private readonly now: () => number,
  ) {}

  async create(session: Session, cookie: string): Promise<void> {
    await this.database.write(session.proof.sub, (sql) =>
      sql.insertInto('sessions').values(toRow(session, cookie)).execute(),
    );
  }

  /** False when the session has ended meanwhile: it is never brought back. */
  async replace(session: Session, cookie: string): Promise<boolean> {
    const result = await this.database.write(session.proof.sub, (sql) =>
      sql
        .updateTable('sessions')
        .set(toRow(session, cookie))
        .where('id', '=', session.id)
        .where('expires_at', '>', this.now())
        .executeTakeFirst(),
    );
    return result.numUpdatedRows === 1n;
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

  /** The ids of the clients that got tokens in each of a person's sessions. */
  async appsOfPerson(sub: string): Promise<{ sessionId: string; clientId: string }[]> {
    return this.database.read((sql) =>
      sql
        .selectFrom('session_apps')
        .innerJoin('sessions', 'sessions.id', 'session_apps.session_id')
        .select(['session_id as sessionId', 'client_id as clientId'])
        .where('sub', '=', sub)
        .execute(),
    );
  }

  private async live(by: 'id' | 'cookie_hash' | 'sub', value: string): Promise<Session[]> {
    const rows = await this.database.read((sql) =>
      sql.selectFrom('sessions').selectAll().where(by, '=', value).where('expires_at', '>', this.now()).execute(),
    );
    return rows.map((row) => ({
      id: row.id,
      proof: fromProofColumns(row),
      address: row.address,
      userAgent: row.user_agent,
      expiresAt: row.expires_at,
      maxAt: row.max_at,
    }));
  }
}

function toRow(session: Session, cookie: string): Tables['sessions'] {
  return {
    id: session.id,
    cookie_hash: digest(cookie),
    ...toProofColumns(session.proof),
    address: session.address,
    user_agent: session.userAgent,
    expires_at: session.expiresAt,
    max_at: session.maxAt,
  };
}
