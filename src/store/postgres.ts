import { setImmediate as nextTurn } from 'node:timers/promises';
import type { PostgresConfig } from '../config/config.js';
import type { Log } from '../log/log.js';
import { type Database, type Sql, type Statement, StoreUnavailable, type Value, type Work } from './database.js';
import { formatOf, migrate, STORE_VERSION } from './migrations.js';
import { PostgresHosts } from './postgres-hosts.js';
import { BACKGROUND_CONNECTIONS, CONNECTIONS, PostgresPool } from './postgres-pool.js';
import { asOne, LOCKING, Statements } from './postgres-statements.js';

const DEADLINE_MS = 5000;
const BACKGROUND_DEADLINE_MS = 60_000;
/** Indexing a long audit trail takes minutes. */
const UPGRADE_DEADLINE_MS = 3_600_000;

const MOST_LOOK_UPS_TOGETHER = 16;
/** Look-ups that have waited longer may be stuck on a connection that never opens, and a later one must not fail with them. */
const JOINABLE_MS = 100;

/** The planner can't tell that two bounds on `(at, id)` are close, and would read the whole table for each slice. */
const SLICE_PLANS =
  'set local enable_seqscan = off; set local jit = off; set local max_parallel_workers_per_gather = 0';

/** The look-ups that wait for the same connection. */
interface LookUps {
  since: number;
  statements: Statement[];
  outcomes: Promise<PromiseSettledResult<unknown[]>[]>;
}

export class PostgresDatabase implements Database {
  private readonly hosts: PostgresHosts;
  private readonly pool: PostgresPool;
  /** Apart, so that long reads take no connection from a sign-in. */
  private readonly backgroundPool: PostgresPool;
  private waiting?: LookUps;

  constructor(
    private readonly config: PostgresConfig,
    deadlineMs: number = DEADLINE_MS,
    log?: Log,
  ) {
    this.hosts = new PostgresHosts(config, log);
    this.pool = new PostgresPool(this.hosts, config.connections ?? CONNECTIONS, deadlineMs);
    this.backgroundPool = new PostgresPool(this.hosts, BACKGROUND_CONNECTIONS, BACKGROUND_DEADLINE_MS);
  }

  async open(): Promise<void> {
    if ((await this.read((sql) => formatOf(this, sql))) === STORE_VERSION) return;
    const patient = new PostgresDatabase(this.config, UPGRADE_DEADLINE_MS);
    await migrate(patient).finally(() => patient.close());
  }

  read<T>(work: Work<T>): Promise<T> {
    return runOn(this.pool, (sql) => (sql.hasPooler ? inTransaction(sql, [], work) : work(sql)));
  }

  async lookUp<Row>(...statement: [text: string, ...values: Value[]]): Promise<Row[]> {
    if (!this.waiting || !isJoinable(this.waiting)) this.waiting = this.newLookUps();
    const index = this.waiting.statements.push(statement) - 1;
    const outcome = (await this.waiting.outcomes)[index];
    if (outcome?.status !== 'fulfilled') throw outcome?.reason;
    return outcome.value as Row[];
  }

  readInBackground<T>(work: Work<T>): Promise<T> {
    return runOn(this.backgroundPool, (sql) =>
      inTransaction(sql, [[`set transaction read only; ${SLICE_PLANS}`]], work),
    );
  }

  write<T>(lock: string, work: Work<T>): Promise<T> {
    return runOn(this.pool, (sql) => inTransaction(sql, [[LOCKING, lock]], work));
  }

  async writeAtOnce(lock: string, ...statements: Statement[]): Promise<number[]> {
    const [row] = await runOn(this.pool, (sql) => sql.alone<{ counts: number[] }>(asOne(lock, statements)));
    return row?.counts ?? [];
  }

  async hasTable(sql: Sql, name: string): Promise<boolean> {
    const text = 'select 1 from pg_tables where schemaname = current_schema() and tablename = ?';
    return (await sql.get(text, name)) !== undefined;
  }

  async close(): Promise<void> {
    this.hosts.close();
    await Promise.all([this.pool.close(), this.backgroundPool.close()]);
  }

  private newLookUps(): LookUps {
    const statements: Statement[] = [];
    const close = (): void => {
      if (this.waiting?.statements === statements) this.waiting = undefined;
    };
    const send = async (sql: Statements): LookUps['outcomes'] => {
      close();
      // One that is wrong fails alone. An outage fails all, so that the connection is given up.
      const settled = await Promise.allSettled(statements.map((statement) => sql.alone(statement)));
      for (const one of settled)
        if (one.status === 'rejected' && one.reason instanceof StoreUnavailable) throw one.reason;
      return settled;
    };
    // The requests that have arrived together are all read first, so that their look-ups share the trip.
    const outcomes = nextTurn().then(() => runOn(this.pool, send));
    outcomes.catch(close);
    return { since: performance.now(), statements, outcomes };
  }
}

function isJoinable({ since, statements }: LookUps): boolean {
  return statements.length < MOST_LOOK_UPS_TOGETHER && performance.now() - since < JOINABLE_MS;
}

function runOn<T>(pool: PostgresPool, work: (sql: Statements) => Promise<T>): Promise<T> {
  return pool.use((lent) => work(new Statements(lent, pool.timeouts)));
}

async function inTransaction<T>(sql: Statements, opening: Statement[], work: Work<T>): Promise<T> {
  await Promise.all([sql.begin(), ...opening.map((statement) => sql.run(...statement))]);
  const result = await work(sql);
  await sql.run('commit');
  return result;
}
