import { allOf, type Condition, firstSlice, NEWEST_FIRST, type Position, type Range } from './audit-slices.js';
import { type Database, placeholders, type Statement } from './database.js';
import { newId } from './secrets.js';
import type { Tables } from './tables.js';
import { holdsInAnyCase } from './text-search.js';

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
  /** Absent in a record from before format 3. */
  code?: string;
  /** How many events it stands for, where they were counted together. */
  count?: number;
}

export type StoredAuditRecord = AuditRecord & { id: string };

export interface AuditFilter {
  /** Found in any field, in any letter case. */
  text?: string;
  event?: string;
  sub?: string;
  /** From this time on. */
  since?: number;
  /** Up to this time, which is left out. */
  until?: number;
  /** The `id` of the last record of the page before. */
  before?: string;
}

export interface AuditQuery extends AuditFilter {
  limit: number;
}

/** One step of a walk. It may hold no record, as where a search passes a stretch with no match. */
export interface AuditBatch {
  records: StoredAuditRecord[];
  /** How far back the walk has come. Absent: it is complete. */
  reached?: Position;
}

export interface AuditPage {
  records: StoredAuditRecord[];
  /** Its `id` is the next page's `before`. Absent: no match is older. */
  next?: Position;
  /** False: the search was stopped at `next` before the page was full. */
  complete: boolean;
}

export interface HourCount {
  /** Counted from the epoch. */
  hour: number;
  event: string;
  count: number;
}

const SEARCHED = ['sub', 'username', 'client', 'address', 'request_id', 'reason', 'actor', 'event', 'code'] as const;
const ROWS_AT_ONCE = 16;
// Each is a few milliseconds of SQLite's time.
const SEARCHED_AT_ONCE = 500;
const RETURNED_AT_ONCE = 200;
const COUNTED_AT_ONCE = 2000;

export class AuditTrail {
  constructor(private readonly database: Database) {}

  async append(records: readonly AuditRecord[]): Promise<void> {
    const batch = newId();
    const rows = records.map(
      ({ at, event, sub, username, client, address, requestId, reason, actor, code, count }, index) => [
        batch + index.toString(36).padStart(3, '0'),
        at,
        ...[event, sub, username, client, address, requestId, reason, actor, code].map(storable),
        count ?? null,
      ],
    );
    const inserts: Statement[] = [];
    while (rows.length > 0) {
      // Two sizes, so that there are two statements to prepare.
      const some = rows.splice(0, rows.length >= ROWS_AT_ONCE ? ROWS_AT_ONCE : 1);
      const text = `insert into audit (id, at, event, sub, username, client, address, request_id, reason, actor,
        code, occurrences) values ${some.map((row) => `(${placeholders(row)})`).join(', ')}`;
      inserts.push([text, ...some.flat()]);
    }
    // Sent together, as the trail would fall behind a busy server if each waited for a distant database.
    await this.database.write(batch, (sql) => Promise.all(inserts.map((statement) => sql.run(...statement))));
  }

  /** Every matching record, the newest first, read in the background. Nothing is held between two batches. */
  async *walk(filter: AuditFilter): AsyncGenerator<AuditBatch> {
    const { key, others } = conditionsOf(filter);
    const range: Range = { key, since: filter.since };
    if (filter.until !== undefined) range.before = { at: filter.until, id: '' };
    if (filter.before) {
      const last = await this.positionOf(filter.before);
      // It has expired, and so has all that is older.
      if (!last) return;
      if (last.at < (filter.until ?? Infinity)) range.before = last;
    }
    do {
      const batch = await this.firstBatch(range, others);
      range.before = batch.reached;
      yield batch;
    } while (range.before);
  }

  /** The newest matches. A search for text may have to read the whole trail, and stops once `mayGoOn` says no. */
  async page(filter: AuditFilter, size: number, mayGoOn: () => boolean): Promise<AuditPage> {
    const found: StoredAuditRecord[] = [];
    for await (const { records, reached } of this.walk(filter)) {
      found.push(...records);
      if (found.length > size) return { records: found.slice(0, size), next: found[size - 1], complete: true };
      if (reached && !mayGoOn()) return { records: found, next: reached, complete: false };
    }
    return { records: found, complete: true };
  }

  /** The newest `limit` matches, however long that takes. */
  async search({ limit, ...filter }: AuditQuery): Promise<StoredAuditRecord[]> {
    return (await this.page(filter, limit, () => true)).records;
  }

  /** How often each event happened in each hour since a time. */
  async countByHour(events: readonly string[], since: number): Promise<HourCount[]> {
    const counts: HourCount[] = [];
    for (const event of events) {
      const range: Range = { key: ['event = ?', event], since };
      const byHour = new Map<number, number>();
      do {
        range.before = await this.database.readInBackground(async (sql) => {
          const { within, end } = await firstSlice(sql, range, COUNTED_AT_ONCE);
          const [where, ...values] = within;
          const text = `select at / 3600000 as hour, sum(coalesce(occurrences, 1)) as count
            from audit where ${where} group by 1`;
          for (const { hour, count } of await sql.all<Omit<HourCount, 'event'>>(text, ...values)) {
            byHour.set(hour, (byHour.get(hour) ?? 0) + count);
          }
          return end;
        });
      } while (range.before);
      for (const [hour, count] of byHour) counts.push({ hour, event, count });
    }
    return counts;
  }

  private positionOf(id: string): Promise<Position | undefined> {
    return this.database.readInBackground((sql) => sql.get('select at, id from audit where id = ?', storable(id)));
  }

  private firstBatch(range: Range, others: Condition): Promise<AuditBatch> {
    return this.database.readInBackground(async (sql) => {
      const { within, end } = await firstSlice(sql, range, SEARCHED_AT_ONCE);
      const [where, ...values] = allOf([within, others]);
      const text = `select * from audit where ${where} ${NEWEST_FIRST} limit ${RETURNED_AT_ONCE}`;
      const records = (await sql.all<Tables['audit']>(text, ...values)).map(fromRow);
      return { records, reached: records[RETURNED_AT_ONCE - 1] ?? end };
    });
  }
}

/** `key` picks the index to walk, and `others` are tested on each of its rows. */
function conditionsOf({ sub, event, text }: AuditFilter): { key?: Condition; others: Condition } {
  const ofPerson: Condition | undefined = sub ? ['sub = ?', storable(sub)] : undefined;
  // Beside a person, it is written so that no planner leaves the person's index for that of the event.
  const ofEvent: Condition | undefined = event ? [sub ? "event || '' = ?" : 'event = ?', storable(event)] : undefined;
  const holdsText = text ? holdsInAnyCase(`concat_ws('\n', ${SEARCHED.join(', ')})`, storable(text) ?? '') : undefined;
  return { key: ofPerson ?? ofEvent, others: allOf([ofPerson && ofEvent, holdsText]) };
}

function fromRow(row: Tables['audit']): StoredAuditRecord {
  return {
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
    code: row.code ?? undefined,
    count: row.occurrences ?? undefined,
  };
}

/** PostgreSQL refuses a NUL in text. */
function storable(text: string | undefined): string | null {
  return text === undefined ? null : text.replaceAll('\0', '\uFFFD');
}
