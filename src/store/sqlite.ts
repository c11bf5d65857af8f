import { closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { oneAtATime } from '../directory/waiting.js';
import {
  type Database,
  type Sql,
  type Statement,
  StoreRefused,
  StoreUnavailable,
  type Value,
  type Work,
} from './database.js';
import { migrate } from './migrations.js';
import { isBusy } from './sqlite-faults.js';
import { WriteAheadLog } from './sqlite-log.js';
import { Connection } from './sqlite-statements.js';

const PATIENCE_MS = 5000;
const RETRY_MS = 5;
const LULL_WAIT_MS = 50;

interface Job {
  run(): Promise<() => void>;
  fail(error: unknown): void;
  /** When it stops waiting for the write lock. */
  deadline: number;
}

export class SqliteStoreFile implements Database {
  readonly hasRowIds = true;
  private readonly connection: Connection;
  private waiting: Job[] = [];
  private flushing?: Promise<void>;
  private log?: WriteAheadLog;
  private readonly inBackground = oneAtATime();
  /** libsql may abort the process when a closed connection is used. */
  private closed = false;

  constructor(private readonly path: string) {
    try {
      mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      // Closing any handle to the file would drop the locks of another connection in this process.
      if (!existsSync(path)) closeSync(openSync(path, 'a', 0o600));
      this.connection = new Connection(path);
      this.connection.exec(`pragma busy_timeout = ${PATIENCE_MS}; pragma synchronous = full`);
      // SQLite would wait for a lock on the thread that serves requests, and its checkpoints are not safe to use.
      this.connection.exec('pragma wal_autocheckpoint = 0; pragma busy_timeout = 0');
    } catch (error) {
      const cause = error instanceof StoreUnavailable ? error.cause : error;
      throw new StoreUnavailable(`${path}: ${cause instanceof Error ? cause.message : cause}`);
    }
  }

  /** Changing the journal mode writes to the file, so it comes after the format is known to be ours. */
  async open(): Promise<void> {
    await migrate(this);
    const mode = await this.read((sql) => {
      this.connection.exec('pragma journal_mode = wal');
      // Reading opens the log, which then stays for as long as this connection does.
      return sql.get<{ journal_mode: string }>('select journal_mode from pragma_journal_mode, schema_version');
    });
    if (mode?.journal_mode === 'wal') this.log = await WriteAheadLog.takeOver(this.connection, this.path);
  }

  /** Keeps every other process out until this is closed. Refuses if one has the file open. */
  claim(): void {
    try {
      this.connection.exec('pragma busy_timeout = 200; pragma locking_mode = exclusive; begin exclusive; commit');
    } catch (error) {
      throw isBusy(error) ? new StoreRefused('the store is in use. Stop the server first') : error;
    }
  }

  read<T>(work: Work<T>): Promise<T> {
    return patiently(() => {
      if (this.closed) throw new StoreUnavailable('it is closed');
      return work(this.connection);
    });
  }

  lookUp<Row>(text: string, ...values: Value[]): Promise<Row[]> {
    return this.read((sql) => sql.all<Row>(text, ...values));
  }

  /** A query holds up the whole process, so these run one by one, each when no request needs it. */
  readInBackground<T>(work: Work<T>): Promise<T> {
    return this.inBackground(() => lull().then(() => this.read(work)));
  }

  /** Writes that arrive together, or while the disk is busy, share one commit and one sync. */
  write<T>(_lock: string, work: Work<T>): Promise<T> {
    if (this.closed) return Promise.reject(new StoreUnavailable('it is closed'));
    return new Promise((resolve, reject) => {
      const run = async (): Promise<() => void> => {
        const result = await work(this.connection);
        return () => resolve(result);
      };
      this.waiting.push({ run, fail: reject, deadline: performance.now() + PATIENCE_MS });
      this.flushing ??= this.flushAll();
    });
  }

  writeAtOnce(lock: string, ...statements: Statement[]): Promise<number[]> {
    return this.write(lock, async (sql) => {
      const counts: number[] = [];
      for (const statement of statements) counts.push(counts[0] === 0 ? 0 : await sql.run(...statement));
      return counts;
    });
  }

  async hasTable(sql: Sql, name: string): Promise<boolean> {
    return (await sql.get("select name from sqlite_master where type = 'table' and name = ?", name)) !== undefined;
  }

  /** Writes a consistent copy to a file that is empty or doesn't exist. */
  async copyTo(path: string): Promise<void> {
    await this.read((sql) => sql.run('vacuum into ?', path));
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    await this.flushing;
    await this.log?.close();
    this.connection.close();
  }

  private async flushAll(): Promise<void> {
    do {
      await nextTurn();
      try {
        await this.log?.makeReady();
        this.connection.exec('begin immediate');
        await this.flush(this.waiting.splice(0));
      } catch (error) {
        await this.waitOrFail(error);
      }
    } while (this.waiting.length > 0);
    this.flushing = undefined;
  }

  /** No transaction could begin. While that is for another process's lock, each job waits out its own time. */
  private async waitOrFail(error: unknown): Promise<void> {
    const now = performance.now();
    const mayWait = (job: Job): boolean => isBusy(error) && job.deadline > now;
    for (const job of this.waiting) if (!mayWait(job)) job.fail(error);
    this.waiting = this.waiting.filter(mayWait);
    await sleep(RETRY_MS);
  }

  // Queries are synchronous, so no other request runs, or sees uncommitted rows, before the commit.
  private async flush(jobs: readonly Job[]): Promise<void> {
    try {
      const answers: (() => void)[] = [];
      // A job that is alone needs no savepoint: its failure is the transaction's.
      for (const job of jobs) answers.push(await (jobs.length === 1 ? job.run() : this.attempt(job)));
      // A commit waits for readers only while the store has no log, which is before it is open.
      await patiently(async () => this.connection.exec('commit'));
      await this.log?.sync();
      for (const answer of answers) answer();
    } catch (error) {
      for (const job of jobs) job.fail(error);
      try {
        this.connection.exec('rollback');
      } catch {
        // SQLite has already rolled back, as it does on a full disk.
      }
    }
  }

  private async attempt(job: Job): Promise<() => void> {
    await this.connection.run('savepoint job');
    try {
      const answer = await job.run();
      await this.connection.run('release job');
      return answer;
    } catch (error) {
      if (!this.connection.inTransaction) throw error;
      this.connection.exec('rollback to job; release job');
      return () => job.fail(error);
    }
  }
}

/** Waits for a moment in which the thread is mostly idle, but not for long, so that a busy server still gets on. */
async function lull(): Promise<void> {
  for (const deadline = performance.now() + LULL_WAIT_MS; performance.now() < deadline; ) {
    const before = performance.eventLoopUtilization();
    await sleep(1);
    if (performance.eventLoopUtilization(before).utilization < 0.5) return;
  }
}

/** Tries again while another process holds a lock, and lets requests be served meanwhile. */
async function patiently<T>(act: () => Promise<T>): Promise<T> {
  for (const deadline = performance.now() + PATIENCE_MS; ; await sleep(RETRY_MS)) {
    try {
      return await act();
    } catch (error) {
      if (!isBusy(error) || performance.now() > deadline) throw error;
    }
  }
}
