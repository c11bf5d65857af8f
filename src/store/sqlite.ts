import { closeSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Kysely, sql as raw, type SqliteDatabase, SqliteDialect, type SqliteStatement } from 'kysely';
import Libsql from 'libsql';
import { LRUCache } from 'lru-cache';
import { asStoreFault, type Database, type Sql, StoreRefused, StoreUnavailable, type Work } from './database.js';
import { migrate } from './migrations.js';

type Connection = InstanceType<typeof Libsql>;

const PATIENCE_MS = 5000;

interface Job {
  run(): Promise<() => void>;
  fail(error: Error): void;
}

export class SqliteStoreFile implements Database {
  private readonly connection: Connection;
  private readonly statements: SqliteDatabase;
  private readonly sql: Sql;
  private waiting: Job[] = [];
  private flushed: Promise<void> = Promise.resolve();
  /** libsql may abort the process when a closed connection is used. */
  private closed = false;

  constructor(path: string) {
    try {
      mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      closeSync(openSync(path, 'a', 0o600));
      this.connection = new Libsql(path);
      this.connection.exec(`pragma busy_timeout = ${PATIENCE_MS}; pragma synchronous = full`);
    } catch (error) {
      throw new StoreUnavailable(`${path}: ${error instanceof Error ? error.message : error}`);
    }
    this.statements = cachedStatements(this.connection);
    this.sql = new Kysely({ dialect: new SqliteDialect({ database: this.statements }) });
  }

  /** Changing the journal mode writes to the file, so it comes after the format is known to be ours. */
  async open(): Promise<void> {
    await migrate(this);
    // SQLite doesn't wait for another process here, as it does elsewhere.
    for (const until = performance.now() + PATIENCE_MS; ; await sleep(20)) {
      try {
        this.connection.exec('pragma journal_mode = wal');
        return;
      } catch (error) {
        if (!isBusy(error) || performance.now() > until) throw asStoreFault(error);
      }
    }
  }

  /** Keeps every other process out until this one ends. Refuses if one has the file open. */
  claim(): void {
    try {
      this.connection.exec('pragma busy_timeout = 200; pragma locking_mode = exclusive; begin exclusive; commit');
    } catch (error) {
      throw isBusy(error) ? new StoreRefused('the store is in use. Stop the server first') : asStoreFault(error);
    }
  }

  async read<T>(work: Work<T>): Promise<T> {
    if (this.closed) throw new StoreUnavailable('it is closed');
    try {
      return await work(this.sql);
    } catch (error) {
      throw asStoreFault(error);
    }
  }

  /** Writes that arrive in one turn of the event loop share one commit, and so one fsync. */
  write<T>(_lock: string, work: Work<T>): Promise<T> {
    if (this.closed) return Promise.reject(new StoreUnavailable('it is closed'));
    return new Promise((resolve, reject) => {
      const run = async (): Promise<() => void> => {
        const result = await work(this.sql);
        return () => resolve(result);
      };
      if (this.waiting.push({ run, fail: reject }) === 1) {
        this.flushed = new Promise((done) => setImmediate(() => done(this.flush())));
      }
    });
  }

  async hasTable(sql: Sql, name: string): Promise<boolean> {
    const found = await raw`select name from sqlite_master where type = 'table' and name = ${name}`.execute(sql);
    return found.rows.length > 0;
  }

  /** Writes a consistent copy to a file that is empty or doesn't exist. */
  async copyTo(path: string): Promise<void> {
    await this.read((sql) => raw`vacuum into ${path}`.execute(sql));
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    await this.flushed;
    try {
      // libsql keeps the file open while statements live, so closing alone would leave data in the log.
      this.connection.exec('pragma busy_timeout = 0; pragma wal_checkpoint(truncate)');
    } catch {
      // The log is as durable as the file, and the next start reads it.
    }
    this.connection.close();
  }

  // Queries are synchronous, so no other request runs, or sees uncommitted rows, before the commit.
  private async flush(): Promise<void> {
    const jobs = this.waiting;
    this.waiting = [];
    try {
      this.run('begin immediate');
      const answers: (() => void)[] = [];
      for (const job of jobs) answers.push(await this.attempt(job));
      this.run('commit');
      for (const answer of answers) answer();
    } catch (error) {
      for (const job of jobs) job.fail(asStoreFault(error));
      try {
        this.connection.exec('rollback');
      } catch {
        // SQLite has already rolled back, as it does on a full disk.
      }
    }
  }

  private async attempt(job: Job): Promise<() => void> {
    this.run('savepoint job');
    try {
      const answer = await job.run();
      this.run('release job');
      return answer;
    } catch (error) {
      if (!this.connection.inTransaction) throw error;
      this.connection.exec('rollback to job; release job');
      return () => job.fail(asStoreFault(error));
    }
  }

  private run(statement: string): void {
    this.statements.prepare(statement).run([]);
  }
}

function isBusy(error: unknown): boolean {
  return error instanceof Error && String(Reflect.get(error, 'code')).startsWith('SQLITE_BUSY');
}

function cachedStatements(connection: Connection): SqliteDatabase {
  const cache = new LRUCache<string, SqliteStatement>({ max: 200 });
  const prepare = (text: string): SqliteStatement => {
    const statement = connection.prepare(text);
    const guarded = <T>(call: () => T): T => {
      try {
        return call();
      } catch (error) {
        // A statement that failed may not have been reset.
        cache.delete(text);
        throw error;
      }
    };
    return {
      reader: /^select\b|\breturning\b/.test(text),
      all: (parameters) => guarded(() => statement.all(checked(parameters))),
      run: (parameters) => guarded(() => statement.run(checked(parameters))),
      iterate: (parameters) => statement.iterate(checked(parameters)),
    };
  };
  return {
    close: () => connection.close(),
    prepare: (text) => {
      const statement = cache.get(text) ?? prepare(text);
      cache.set(text, statement);
      return statement;
    },
  };
}

/** libsql aborts the whole process when it is given a boolean or a Buffer. */
function checked(parameters: readonly unknown[]): readonly unknown[] {
  for (const value of parameters) {
    if (value !== null && typeof value !== 'string' && !Number.isFinite(value)) {
      throw new TypeError(`a value of type ${typeof value} cannot be stored`);
    }
  }
  return parameters;
}
