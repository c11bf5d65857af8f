import { sql as raw } from 'kysely';
import type { Database } from './database.js';

const ROWS_AT_ONCE = 1000;

/** Deletes what has expired, in small steps, so that requests are served in between. */
export async function sweep(database: Database, now: number, auditRetentionMs: number): Promise<void> {
  const expired = raw`expires_at <= ${now}`;
  const noSession = (table: string): unknown =>
    raw`not exists (select 1 from sessions where sessions.id = ${raw.ref(`${table}.session_id`)})`;
  const steps: [table: string, key: string, condition: unknown][] = [
    ['artifacts', 'kind, id', expired],
    ['marks', 'bucket, member', expired],
    ['tallies', 'id', expired],
    ['sessions', 'id', expired],
    ['session_apps', 'session_id, client_id', noSession('session_apps')],
    ['grants', 'id', raw`${expired} or (state <> 'free' and ${noSession('grants')})`],
    ['refresh_tokens', 'hash', expired],
    ['audit', 'id', raw`at <= ${now - auditRetentionMs}`],
  ];
  for (const [name, columns, condition] of steps) {
    const [table, key] = [raw.table(name), raw.raw(columns)];
    // The condition stands twice, as PostgreSQL checks only the outer one again on a row that was renewed meanwhile.
    const step = raw`delete from ${table} where (${condition}) and (${key}) in
      (select ${key} from ${table} where ${condition} limit ${ROWS_AT_ONCE})`;
    let deleted: number;
    do {
      deleted = Number((await database.write('sweep', (sql) => step.execute(sql))).numAffectedRows);
    } while (deleted === ROWS_AT_ONCE);
  }
}
