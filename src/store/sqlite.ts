import { closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import { type FileHandle, open, realpath } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import Libsql from 'libsql';
import { asStoreFault, type Database, type Sql, StoreRefused, StoreUnavailable, type Work } from './database.js';
import { migrate } from './migrations.js';
import { type Connection, statementsOf } from './sqlite-statements.js';

const PATIENCE_MS = 5000;

interface Job {
  run(): Promise<() => void>;
  fail(error: Error): void;
}

export class SqliteStoreFile implements Database {
  private readonly connection: Connection;
  private readonly sql: Sql;
  private waiting: Job[] = [];
  private flushing?: Promise<void>;
  /** The write-ahead log, once syncing it is our job. */
  private journal?: FileHandle;
  private journalInDoubt = false;
  /** libsql may abort the process when a closed connection is used. */
  private closed = false;

  constructor(private readonly path: string) {
    try {
      mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      // Closing any handle to the file would drop the locks of another connection in this process.
      if (!existsSync(path)) closeSync(openSync(path, 'a', 0o600));
      this.connection = new Libsql(path);
      this.connection.exec(`pragma busy_timeout = ${PATIENCE_MS}; pragma synchronous = full`);
    } catch (error) {
      throw new StoreUnavailable(`${path}: ${error instanceof Error ? error.message : error}`);
    }
    this.sql = statementsOf(this.connection);
  }

  /** Changing the journal mode writes to the file, so it comes after the format is known to be ours. */
  async open(): Promise<void> {
    await migrate(this);
    // SQLite doesn't wait for another process here, as it does elsewhere.
    for (const until = performance.now() + PATIENCE_MS; ; await sleep(20)) {
      try {
        this.connection.exec('pragma journal_mode = wal');
        return await this.takeOverSyncing();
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

  /** Writes that arrive together, or while the disk is busy, share one commit and one sync. */
  write<T>(_lock: string, work: Work<T>): Promise<T> {
    if (this.closed) return Promise.reject(new StoreUnavailable('it is closed'));
    return new Promise((resolve, reject) => {
      const run = async (): Promise<() => void> => {
        const result = await work(this.sql);
        return () => resolve(result);
      };
      this.waiting.push({ run, fail: reject });
      this.flushing ??= this.flushAll();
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
    await this.journal?.close();
    try {
      // libsql keeps the file open while statements live, so closing alone would leave data in the log.
      this.connection.exec('pragma busy_timeout = 0; pragma wal_checkpoint(truncate)');
    } catch {
      // The log is as durable as the file, and the next start reads it.
    }
    this.connection.close();
  }

  /** SQLite would sync each commit on the thread that serves requests. The same sync is made beside it instead. */
  private async takeOverSyncing(): Promise<void> {
    // Reading opens the log, which then stays for as long as this connection does.
    const mode = await this.sql.get<{ journal_mode: string }>(
      'select journal_mode from pragma_journal_mode, schema_version',
    );
    if (mode?.journal_mode !== 'wal') return;
    this.journal = await open(`${await realpath(this.path)}-wal`, 'r+');
    this.connection.exec('pragma synchronous = normal');
  }

  private async flushAll(): Promise<void> {
    do {
      await nextTurn();
      await this.flush();
    } while (this.waiting.length > 0);
    this.flushing = undefined;
  }

  // Queries are synchronous, so no other request runs, or sees uncommitted rows, before the commit.
  private async flush(): Promise<void> {
    const jobs = this.waiting;
    this.waiting = [];
    try {
      if (this.journalInDoubt) await this.emptyJournal();
      await this.sql.run('begin immediate');
      const answers: (() => void)[] = [];
      // A job that is alone needs no savepoint: its failure is the transaction's.
      for (const job of jobs) answers.push(await (jobs.length === 1 ? job.run() : this.attempt(job)));
      await this.sql.run('commit');
      await this.sync();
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

  private async sync(): Promise<void> {
    this.journalInDoubt = true;
    await this.journal?.datasync();
    this.journalInDoubt = false;
  }

  /** A failed sync may leave a hole in the log, and a crash would then lose every commit behind it. */
  private async emptyJournal(): Promise<void> {
    const [result] = await this.sql.all<{ busy: number }>('pragma wal_checkpoint(truncate)');
    if (result?.busy !== 0) throw new StoreUnavailable('its log could not be emptied after a failed sync');
  }

  private async attempt(job: Job): Promise<() => void> {
    await this.sql.run('savepoint job');
    try {
      const answer = await job.run();
      await this.sql.run('release job');
      return answer;
    } catch (error) {
      if (!this.connection.inTransaction) throw error;
      this.connection.exec('rollback to job; release job');
      return () => job.fail(asStoreFault(error));
    }
  }
}

function isBusy(error: unknown): boolean {
  return error instanceof Error && String(Reflect.get(error, 'code')).startsWith('SQLITE_BUSY');
}
