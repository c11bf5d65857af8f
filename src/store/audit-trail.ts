import { sql as raw } from 'kysely';
import type { Database } from './database.js';
import { newId } from './secrets.js';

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

export class AuditTrail {
  constructor(private readonly database: Database) {}

  async append(records: readonly AuditRecord[]): Promise<void> {
    await this.database.write(newId(), async (sql) => {
      const insert = raw`insert into audit (id, at, event, sub, username, client, address, request_id, reason, actor)`;
      const batch = newId();
      for (const [index, record] of records.entries()) {
        const { at, event, sub, username, client, address, requestId, reason, actor } = record;
        const id = batch + index.toString(36).padStart(3, '0');
        const texts = [sub, username, client, address, requestId, reason, actor].map(storable);
        await raw`${insert} values (${raw.join([id, at, event, ...texts])})`.execute(sql);
      }
    });
  }

  /** The newest first. */
  async search(query: AuditQuery): Promise<(AuditRecord & { id: string })[]> {
    const rows = await this.database.read((sql) => {
      let select = sql.selectFrom('audit').selectAll().orderBy('id', 'desc').limit(query.limit);
      if (query.before) select = select.where('id', '<', storable(query.before));
      if (query.event) select = select.where('event', '=', storable(query.event));
      if (query.sub) select = select.where('sub', '=', storable(query.sub));
      if (query.text) {
        const pattern = `%${storable(query.text)?.replace(/[!%_]/g, '!$&')}%`;
        select = select.where((where) =>
          where.or(SEARCHED.map((column) => raw<boolean>`lower(${raw.ref(column)}) like lower(${pattern}) escape '!'`)),
        );
      }
      return select.execute();
    });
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
    return this.database.read((sql) =>
      sql
        .selectFrom('audit')
        .select((select) => [raw<number>`at / 3600000`.as('hour'), 'event', select.fn.countAll<number>().as('count')])
        .where('at', '>=', since)
        .where('event', 'in', events)
        .groupBy([raw`1`, 'event'])
        .execute(),
    );
  }
}

/** PostgreSQL refuses a NUL in text. */
function storable(text: string | undefined): string | null {
  return text === undefined ? null : text.replaceAll('\0', '\uFFFD');
}
