import type { Database, Value } from './database.js';

/** How many rows one statement looks at, and how many one transaction deletes. */
const ROWS_READ = 2000;
const ROWS_DELETED = 250;

// As subqueries for a value, since PostgreSQL may answer `not exists` by reading the other table whole, for each slice.
const NO_GRANT = '(select 1 from grants where grants.id = grant_id) is null';
const NO_SESSION = '(select 1 from sessions where sessions.id = session_id) is null';
const NOT_SIGNED_IN = `(select 1 from sessions where sessions.sub = held_losses.sub limit 1) is null
  and (select 1 from grants where grants.sub = held_losses.sub limit 1) is null`;
/** Anyone can create these, and losing one costs only a new start. */
const UNFINISHED = "kind in ('Interaction', 'PushedAuthorizationRequest', 'DeviceCode')";
/** Longer than any of them lives. */
const UNFINISHED_MS = 2 * 3600_000;

type Condition = [text: string, ...values: Value[]];

/** The rows of a table whose indexed `column` is above `after`, and at most `upTo`. */
interface Range {
  table: string;
  column: string;
  after: Value;
  upTo?: Value;
}

/** With `hasRowIds`, it is SQLite. */
type Swept = Database & { readonly hasRowIds?: boolean };

/**
 * Deletes what had expired at the confirmed time `now`, in small steps, so that requests are served in between.
 * Sessions and grants are walked, as an index on their expiry would have to be written at every refresh.
 */
export async function sweep(database: Swept, now: number, machineNow: number, auditRetentionMs: number): Promise<void> {
  const until = (table: string, upTo: number, column = 'expires_at', after = Number.MIN_SAFE_INTEGER): Range => ({
    table,
    column,
    after,
    upTo,
  });
  // The order of `rowid` is that of the file, and so the quickest to read.
  const whole = (table: string, key: string): Range =>
    database.hasRowIds ? { table, column: 'rowid', after: 0 } : { table, column: key, after: '' };
  const steps: [Range, ...Condition][] = [
    [until('artifacts', now), 'true'],
    // What was begun under a clock in doubt goes by that clock. What instances with a right clock began is spared.
    [until('artifacts', machineNow, 'expires_at', now + UNFINISHED_MS), UNFINISHED],
    [until('marks', now), 'true'],
    [whole('tallies', 'id'), 'expires_at <= ?', now],
    [whole('sessions', 'id'), 'expires_at <= ?', now],
    // Its key holds all that is asked, in the order of the sessions' own.
    [{ table: 'session_apps', column: 'session_id', after: '' }, NO_SESSION],
    [whole('grants', 'id'), `expires_at <= ? or (state <> 'free' and ${NO_SESSION})`, now],
    // While a grant lives, its rows tell a token that merely expired from one that was used.
    [until('refresh_tokens', now), NO_GRANT],
    [until('known_states', now), 'true'],
    // The watch removes these too, but not for a domain that has left the config.
    [whole('held_losses', 'sub'), NOT_SIGNED_IN],
    [until('audit', now - auditRetentionMs, 'at'), 'true'],
  ];
  for (const [range, ...condition] of steps) await sweepRange(database, range, condition);
}

/** It only reads, unless there is something to delete. */
async function sweepRange(database: Swept, range: Range, [condition, ...values]: Condition): Promise<void> {
  const { table, column } = range;
  for (let after: Value | undefined = range.after; after !== undefined; ) {
    const rest: Range = { ...range, after };
    const { edge, doomed } = await database.readInBackground(async (sql) => {
      const [inRest, ...bounds] = conditionOf(rest);
      const text = `select ${column} as edge from ${table} where ${inRest} order by ${column} limit 1 offset ${ROWS_READ}`;
      const edge = (await sql.get<{ edge: Value }>(text, ...bounds))?.edge;
      const [inSlice, ...sliceBounds] = conditionOf({ ...rest, upTo: edge ?? range.upTo });
      const rows: Condition = [`from ${table} where ${inSlice} and (${condition})`, ...sliceBounds, ...values];
      const any = await sql.get(`select 1 as found ${rows[0]} limit 1`, ...rows.slice(1));
      return { edge, doomed: any ? rows : undefined };
    });
    if (doomed) await deleteAll(database, table, doomed);
    after = edge;
  }
}

function conditionOf({ column, after, upTo }: Range): Condition {
  return upTo === undefined ? [`${column} > ?`, after] : [`${column} > ? and ${column} <= ?`, after, upTo];
}

/**
 * It never waits for a row that a person's write holds, so the two can't deadlock. The next sweep takes that row.
 * Taking the lock also checks the condition again, on a row that was renewed meanwhile.
 */
async function deleteAll(database: Swept, table: string, [rows, ...values]: Condition): Promise<void> {
  const some = `${rows} limit ${ROWS_DELETED}`;
  const text = database.hasRowIds
    ? `delete from ${table} where rowid in (select rowid ${some})`
    : `delete from ${table} where ctid = any (array (select ctid ${some} for update skip locked))`;
  let deleted: number;
  do {
    deleted = await database.write('sweep', (sql) => sql.run(text, ...values));
  } while (deleted === ROWS_DELETED);
}
