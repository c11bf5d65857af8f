import type { Tables } from './tables.js';

export type Value = string | number | null;

/** Statements that SQLite and PostgreSQL both take. Each `?` is a value; the text never comes from outside. */
export interface Sql {
  all<Row>(text: string, ...values: Value[]): Promise<Row[]>;
  /** For a query with one row at most. */
  get<Row>(text: string, ...values: Value[]): Promise<Row | undefined>;
  /** Resolves to the number of rows changed. */
  run(text: string, ...values: Value[]): Promise<number>;
}

export type Statement = readonly [text: string, ...values: Value[]];

/**
 * Stands in the `where` of each statement of `writeAtOnce`. It holds for the first once the lock is had, and for the
 * others if the first has changed a row. As SQL, it is simply true.
 */
export const GO_AHEAD = '/* go ahead */ true';

export type Work<T> = (sql: Sql) => Promise<T>;

/**
 * What a back end provides. Work must await nothing but its queries. An outage is thrown as `StoreUnavailable`;
 * any other error, such as a wrong statement or a fault in the work itself, is thrown as it is.
 */
export interface Database {
  /** Brings it to the current format. One from a newer version is refused, and left as it is. */
  open(): Promise<void>;
  read<T>(work: Work<T>): Promise<T>;
  /** For the short reads that requests make, by a key: it is planned once, and those asked together share a round trip. */
  lookUp<Row>(text: string, ...values: Value[]): Promise<Row[]>;
  /** One short step of a long read, such as an admin's search. However many are under way, sign-ins go first. */
  readInBackground<T>(work: Work<T>): Promise<T>;
  /** Runs atomically, one at a time for each `lock` across all instances, and resolves once it is on disk. */
  write<T>(lock: string, work: Work<T>): Promise<T>;
  /**
   * Like `write`, in one round trip. Resolves to the number of rows that each statement changed.
   * PostgreSQL runs them as one statement. So none may read or change a row that another changes, and only a condition
   * on the rows that a statement itself changes is sure to see what the lock's last holder did.
   * After a failure it may still take effect, even much later.
   */
  writeAtOnce(lock: string, ...statements: Statement[]): Promise<number[]>;
  hasTable(sql: Sql, name: string): Promise<boolean>;
  close(): Promise<void>;
}

export function insert<Table extends keyof Tables>(
  sql: Sql,
  table: Table,
  row: Tables[Table],
  onConflict = '',
): Promise<number> {
  const columns = Object.keys(row);
  const text = `insert into ${table} (${columns.join(', ')}) values (${placeholders(columns)}) ${onConflict}`;
  return sql.run(text, ...Object.values(row));
}

/** For `writeAtOnce`. */
export function insertion<Table extends keyof Tables>(table: Table, row: Tables[Table], onConflict = ''): Statement {
  const columns = Object.keys(row);
  const text = `insert into ${table} (${columns.join(', ')}) select ${placeholders(columns)} where ${GO_AHEAD} ${onConflict}`;
  return [text, ...Object.values(row)];
}

export function placeholders(values: readonly unknown[]): string {
  return values.map(() => '?').join(', ');
}

export class StoreUnavailable extends Error {
  readonly code = 'store_unavailable';

  constructor(cause: unknown) {
    const problem = cause instanceof Error ? cause.message || String(Reflect.get(cause, 'code')) : String(cause);
    super(`the store is unavailable: ${problem}`, { cause });
  }
}

/** The store works, but this Gatehouse must not use it. */
export class StoreRefused extends Error {
  readonly code = 'store_refused';
}
