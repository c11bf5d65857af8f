import type { Database, Sql, Work } from './database.js';
import { formatOf, migrate, STORE_VERSION } from './migrations.js';
import { PostgresPool } from './postgres-pool.js';
import { statementsOf } from './postgres-statements.js';

const DEADLINE_MS = 5000;
const BACKGROUND_DEADLINE_MS = 60_000;
/** Indexing a long audit trail takes minutes. */
const UPGRADE_DEADLINE_MS = 3_600_000;

/** The planner can't tell that two bounds on `(at, id)` are close, and would read the whole table for each slice. */
const SLICE_PLANS =
  'set local enable_seqscan = off; set local jit = off; set local max_parallel_workers_per_gather = 0';

export class PostgresDatabase implements Database {
  private readonly pool: PostgresPool;
  /** Apart, so that long reads take no connection from a sign-in. */
  private readonly backgroundPool: PostgresPool;

  constructor(
    private readonly url: string,
    deadlineMs: number = DEADLINE_MS,
  ) {
    this.pool = new PostgresPool(url, 10, deadlineMs);
    this.backgroundPool = new PostgresPool(url, 2, BACKGROUND_DEADLINE_MS);
  }

  async open(): Promise<void> {
    if ((await this.read((sql) => formatOf(this, sql))) === STORE_VERSION) return;
    const patient = new PostgresDatabase(this.url, UPGRADE_DEADLINE_MS);
    await migrate(patient).finally(() => patient.close());
  }

  read<T>(work: Work<T>): Promise<T> {
    return this.pool.use((lent) => work(statementsOf(lent)));
  }

  readInBackground<T>(work: Work<T>): Promise<T> {
    return this.backgroundPool.use(async (lent) => {
      const sql = statementsOf(lent);
      await sql.run(`begin read only; ${SLICE_PLANS}`);
      const result = await work(sql);
      await sql.run('commit');
      return result;
    });
  }

  write<T>(lock: string, work: Work<T>): Promise<T> {
    return this.read(async (sql) => {
      // Each statement must see what was committed before the lock was had, whatever the database's default is.
      await sql.run('begin isolation level read committed');
      await sql.run('select pg_advisory_xact_lock(hashtextextended(?, 0))', lock);
      const result = await work(sql);
      await sql.run('commit');
      return result;
    });
  }

  async hasTable(sql: Sql, name: string): Promise<boolean> {
    const text = 'select 1 from pg_tables where schemaname = current_schema() and tablename = ?';
    return (await sql.get(text, name)) !== undefined;
  }

  async close(): Promise<void> {
    await Promise.all([this.pool.close(), this.backgroundPool.close()]);
  }
}
