import { type Database, placeholders, type Value } from './database.js';
import { newId } from './secrets.js';
import type { Tables } from './tables.js';

export interface AuditRecord {
  at: number;
  event: string;
  sub?: string;
  username?: string;
  client?: string;
  address?: string;
  requestId?: string;
  reason?: string;
  /** The admin who did it. */
  actor?: string;
}

export interface AuditQuery {
  /** Found in any field, in any letter case. */
  text?: string;
  event?: string;
  sub?: string;
  /** The `id` of the last record of the page before. */
  before?: string;
  limit: number;
}

const SEARCHED = ['sub', 'username', 'client', 'address', 'request_id', 'reason', 'actor', 'event'] as const;
const ROWS_AT_ONCE = 16;

export class AuditTrail {
  constructor(private readonly database: Database) {}

  async append(records: readonly AuditRecord[]): Promise<void> {
    const batch = newId();
    const rows = records.map(({ at, event, sub, username, client, address, requestId, reason, actor }, index) => [
      batch + index.toString(36).padStart(3, '0'),
      at,
      ...[event, sub, username, client, address, requestId, reason, actor].map(storable),
    ]);
    await this.database.write(batch, async (sql) => {
      while (rows.length > 0) {
        // Two sizes, so that there are two statements to prepare.
        const some = rows.splice(0, rows.length >= ROWS_AT_ONCE ? ROWS_AT_ONCE : 1);
        const text = `insert into audit (id, at, event, sub, username, client, address, request_id, reason, actor)
          values ${some.map((row) => `(${placeholders(row)})`).join(', ')}`;
        await sql.run(text, ...some.flat());
      }
    });
  }

  /** The newest first. */
  async search(query: AuditQuery): Promise<(AuditRecord & { id: string })[]> {
    const conditions = ['true'];
    const values: Value[] = [];
    for (const [condition, value] of Object.entries({
      'id < ?': query.before,
      'event = ?': query.event,
      'sub = ?': query.sub,
    })) {
      if (!value) continue;
      conditions.push(condition);
      values.push(storable(value));
    }
    if (query.text) {
      const pattern = `%${storable(query.text)?.replace(/[!%_]/g, '!$&')}%`;
      conditions.push(`(${SEARCHED.map((column) => `lower(${column}) like lower(?) escape '!'`).join(' or ')})`);
      values.push(...SEARCHED.map(() => pattern));
    }
    const text = `select * from audit where ${conditions.join(' and ')} order by id desc limit ?`;
    const rows = await this.database.read((sql) => sql.all<Tables['audit']>(text, ...values, query.limit));
    return rows.map((row) => ({
      id: row.id,
      at: row.at,
      event: row.event,
      sub: row.sub ?? undefined,
      username: row.username ?? undefined,
      client: row.client ?? undefined,
      address: row.address ?? undefined,
      requestId: row.request_id ?? undefined,
      reason: row.reason ?? undefined,
      actor: row.actor ?? undefined,
    }));
  }

  /** How often each event happened in each hour since a time. `hour` counts from the epoch. */
  countByHour(events: readonly string[], since: number): Promise<{ hour: number; event: string; count: number }[]> {
    const text = `select at / 3600000 as hour, event, count(*) as count from audit
      where at >= ? and event in (${placeholders(events)}) group by 1, 2`;
    return this.database.read((sql) => sql.all(text, since, ...events));
  }
}

/** PostgreSQL refuses a NUL in text. */
function storable(text: string | undefined): string | null {
  return text === undefined ? null : text.replaceAll('\0', '\uFFFD');
}
