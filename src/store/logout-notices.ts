import type { Database } from './database.js';

export interface LogoutNotice {
  id: string;
  clientId: string;
  sub: string;
  sessionId?: string;
  attempts: number;
  createdAt: number;
}

/** The queue of back-channel logouts. */
export class LogoutNotices {
  constructor(
    private readonly database: Database,
    private readonly now: () => number,
  ) {}

  async clientsWithDue(): Promise<string[]> {
    const rows = await this.database.read((sql) =>
      sql.selectFrom('logout_notices').select('client_id').distinct().where('due_at', '<=', this.now()).execute(),
    );
    return rows.map((row) => row.client_id);
  }

  /** Hides the notices from other instances for `leaseMs`. If this one dies, they come due again. */
  claim(clientId: string, limit: number, leaseMs: number): Promise<LogoutNotice[]> {
    return this.database.write('logout-notices', async (sql) => {
      const now = this.now();
      const due = sql
        .selectFrom('logout_notices')
        .select('id')
        .where('client_id', '=', clientId)
        .where('due_at', '<=', now)
        .orderBy('due_at')
        .limit(limit);
      const rows = await sql
        .updateTable('logout_notices')
        .set((set) => ({ due_at: now + leaseMs, attempts: set('attempts', '+', 1) }))
        .where('id', 'in', due)
        .returningAll()
        .execute();
      return rows.map((row) => ({
        id: row.id,
        clientId,
        sub: row.sub,
        sessionId: row.session_id ?? undefined,
        attempts: row.attempts,
        createdAt: row.created_at,
      }));
    });
  }

  async postpone(id: string, dueAt: number): Promise<void> {
    await this.database.write(id, (sql) =>
      sql.updateTable('logout_notices').set({ due_at: dueAt }).where('id', '=', id).execute(),
    );
  }

  async remove(by: 'id' | 'client_id', value: string): Promise<void> {
    await this.database.write('logout-notices', (sql) =>
      sql.deleteFrom('logout_notices').where(by, '=', value).execute(),
    );
  }
}
