import Libsql from 'libsql';
import LibsqlAside from 'libsql/promise';
import { LRUCache } from 'lru-cache';
import { type Sql, StoreUnavailable, type Value } from './database.js';
import { asStoreFault, isBusy } from './sqlite-faults.js';

type Driver = InstanceType<typeof Libsql>;
type Statement = ReturnType<Driver['prepare']>;

/**
 * The one place through which statements and values reach libsql. Statements are prepared once.
 *
 * A prepared statement that meets a lock stays active, and until it is reset every read on its connection sees one
 * old snapshot. libsql resets a statement only by running it again. So locks are taken with `exec`, which keeps no
 * statement, and a query that has met a lock is finished before anything else runs.
 */
export class Connection implements Sql {
  private readonly driver: Driver;
  private readonly statements = new LRUCache<string, Statement>({ max: 200 });
  private unfinished?: () => unknown;

  constructor(path: string) {
    try {
      this.driver = new Libsql(path);
    } catch (error) {
      throw new StoreUnavailable(error);
    }
  }

  get inTransaction(): boolean {
    return this.driver.inTransaction;
  }

  async all<Row>(text: string, ...values: Value[]): Promise<Row[]> {
    return this.execute('all', text, values, (statement) => statement.all(values) as Row[]);
  }

  async get<Row>(text: string, ...values: Value[]): Promise<Row | undefined> {
    return this.execute('get', text, values, (statement) => withoutTiming(statement.get(values)) as Row | undefined);
  }

  async run(text: string, ...values: Value[]): Promise<number> {
    return this.execute('run', text, values, (statement) => statement.run(values).changes);
  }

  /** For statements that take no values. */
  exec(text: string): void {
    this.call(() => this.driver.exec(text));
  }

  close(): void {
    this.driver.close();
  }

  private execute<Result>(
    method: keyof Sql,
    text: string,
    values: Value[],
    use: (statement: Statement) => Result,
  ): Result {
    // libsql aborts the whole process when it is given a boolean or a Buffer.
    const unfit = values.findIndex((value) => value !== null && typeof value !== 'string' && !Number.isFinite(value));
    if (unfit !== -1) throw new TypeError(`a value of type ${typeof values[unfit]} cannot be stored`);
    return this.call(() => {
      // Called by one method after another, a statement of libsql's would run with its earlier values.
      const key = method + text;
      const statement = this.statements.get(key) ?? this.prepare(key, text);
      try {
        return use(statement);
      } catch (error) {
        this.statements.delete(key);
        if (isBusy(asStoreFault(error)) && statement.reader) this.unfinished = () => use(statement);
        throw error;
      }
    });
  }

  private prepare(key: string, text: string): Statement {
    const statement = this.driver.prepare(text);
    this.statements.set(key, statement);
    return statement;
  }

  private call<Result>(act: () => Result): Result {
    try {
      this.unfinished?.();
      this.unfinished = undefined;
      return act();
    } catch (error) {
      throw asStoreFault(error);
    }
  }
}

/** A connection whose statements run on a thread of libsql's, for those that wait for the disk. */
export class ThreadedConnection {
  private readonly driver: LibsqlAside;

  constructor(path: string) {
    try {
      this.driver = new LibsqlAside(path, {});
    } catch (error) {
      throw new StoreUnavailable(error);
    }
  }

  async exec(text: string): Promise<void> {
    try {
      await this.driver.exec(text);
    } catch (error) {
      throw asStoreFault(error);
    }
  }

  close(): void {
    this.driver.close();
  }
}

/** libsql adds the query's duration to a single row. */
function withoutTiming(found: unknown): unknown {
  if (!found) return undefined;
  const { _metadata, ...row } = found as Record<string, unknown>;
  return row;
}
