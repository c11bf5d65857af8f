import { fstatSync } from 'node:fs';
import { type FileHandle, open, realpath } from 'node:fs/promises';
import { StoreUnavailable } from './database.js';
import { isBusy } from './sqlite-faults.js';
import { type Connection, ThreadedConnection } from './sqlite-statements.js';

/** SQLite cuts the file back to this size whenever the log starts again, so a larger one is due for a checkpoint. */
const USUAL_BYTES = 4 * 1024 * 1024;
const HEADER_BYTES = 32;

/**
 * The write-ahead log, whose syncs and checkpoints are our job.
 *
 * Before SQLite 3.51.3, a checkpoint loses commits if another connection starts the log again just as it begins
 * (the "WAL-reset bug"). Only a writer starts the log again, so every checkpoint here runs with writers locked out.
 * SQLite's own don't: the automatic one takes no write lock, and the stronger modes go on without it when it is busy.
 */
export class WriteAheadLog {
  private inDoubt = false;

  private constructor(
    private readonly connection: Connection,
    private readonly path: string,
    private readonly file: FileHandle,
  ) {}

  /** SQLite would sync each commit on the thread that serves requests. The same sync is made beside it instead. */
  static async takeOver(connection: Connection, storePath: string): Promise<WriteAheadLog> {
    const path = await realpath(storePath).catch(unavailable);
    const file = await open(`${path}-wal`, 'r+').catch(unavailable);
    connection.exec(`pragma synchronous = normal; pragma journal_size_limit = ${USUAL_BYTES}`);
    return new WriteAheadLog(connection, path, file);
  }

  /** Comes before each transaction. Throws if the write lock is needed and busy. */
  async makeReady(): Promise<void> {
    if (this.inDoubt) await this.restart();
    if (fstatSync(this.file.fd).size <= USUAL_BYTES) return;
    try {
      await this.checkpoint();
      await this.startAgainAside();
    } catch (error) {
      // The log may have room where the store's file has none.
      if (isBusy(error) || !(error instanceof StoreUnavailable)) throw error;
    }
  }

  async sync(): Promise<void> {
    this.inDoubt = true;
    await this.file.datasync().catch(unavailable);
    this.inDoubt = false;
  }

  /** libsql keeps the store open while statements live, so closing the connection alone would leave data in the log. */
  async close(): Promise<void> {
    await this.file.close();
    try {
      if (!this.emptyIfAlone()) await this.checkpoint();
    } catch {
      // The log is as durable as the file, and the next start reads it.
    }
  }

  /**
   * A connection can't checkpoint inside a transaction, so ours holds the write lock while a second one copies.
   * Reads go on meanwhile, in a transaction that has changed nothing.
   */
  private async checkpoint(): Promise<void> {
    this.connection.exec('begin immediate');
    try {
      await this.runAside('pragma wal_checkpoint(passive)');
    } finally {
      this.connection.exec('rollback');
    }
  }

  /** The first write after a checkpoint syncs the log's new header and cuts the file, so it is one that changes nothing. */
  private startAgainAside(): Promise<void> {
    return this.runAside(`pragma journal_size_limit = ${USUAL_BYTES}; pragma user_version = 0`);
  }

  private async runAside(text: string): Promise<void> {
    const aside = new ThreadedConnection(this.path);
    try {
      await aside.exec(`pragma synchronous = normal; pragma wal_autocheckpoint = 0; ${text}`);
    } finally {
      aside.close();
    }
  }

  /** A failed sync may leave a hole in the log, and a crash would then lose every commit behind it. */
  private async restart(): Promise<void> {
    const before = await this.header();
    await this.checkpoint();
    try {
      // The first write after a whole checkpoint starts the log again, under a new header.
      this.connection.exec('pragma journal_size_limit = 0; pragma user_version = 0');
    } finally {
      this.connection.exec(`pragma journal_size_limit = ${USUAL_BYTES}`);
    }
    if (before.equals(await this.header())) {
      throw new StoreUnavailable('its log could not be emptied after a failed sync');
    }
    this.inDoubt = false;
  }

  /** The exclusive lock can be had only while no other connection has the store open. */
  private emptyIfAlone(): boolean {
    try {
      this.connection.exec('pragma locking_mode = exclusive; begin immediate; commit; pragma wal_checkpoint(truncate)');
      return true;
    } catch {
      return false;
    } finally {
      // The lock is given up at the end of the next transaction.
      this.connection.exec('pragma locking_mode = normal; begin immediate; commit');
    }
  }

  private async header(): Promise<Buffer> {
    return (await this.file.read(Buffer.alloc(HEADER_BYTES), 0, HEADER_BYTES, 0).catch(unavailable)).buffer;
  }
}

function unavailable(cause: unknown): never {
  throw new StoreUnavailable(cause);
}
