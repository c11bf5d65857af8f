import { Kysely, PostgresDialect, type PostgresPoolClient, sql as raw } from 'kysely';
import pg from 'pg';
import { asStoreFault, type Database, type Sql, type Work } from './database.js';
import { migrate } from './migrations.js';

const DEADLINE_MS = 5000;

export class PostgresDatabase implements Database {
  private readonly sql: Sql;

  constructor(url: string) {
    const types = new pg.TypeOverrides();
    types.setTypeParser(pg.types.builtins.INT8, Number);
    const pool = new pg.Pool({
      connectionString: url,
      types,
      max: 10,
      keepAlive: true,
      connectionTimeoutMillis: DEADLINE_MS,
      statement_timeout: DEADLINE_MS,
      query_timeout: DEADLINE_MS + 1000,
      // An instance that freezes inside a transaction must not hold its locks for good.
      idle_in_transaction_session_timeout: 2 * DEADLINE_MS,
    });
    // A lost connection fails the query that uses it; unheard, its event would end the process.
    pool.on('error', () => undefined);
    pool.on('connect', (client) => client.on('error', () => undefined));
    const connect = async (): Promise<PostgresPoolClient> => discardedOnFault(await pool.connect());
    this.sql = new Kysely({ dialect: new PostgresDialect({ pool: { connect, end: () => pool.end() } }) });
  }

  open(): Promise<void> {
    return migrate(this);
  }

  async read<T>(work: Work<T>): Promise<T> {
    try {
      return await work(this.sql);
    } catch (error) {
      throw asStoreFault(error);
    }
  }

  write<T>(lock: string, work: Work<T>): Promise<T> {
    return this.read((sql) =>
      // Each statement must see what was committed before the lock was had, whatever the database's default is.
      sql
        .transaction()
        .setIsolationLevel('read committed')
        .execute(async (transaction) => {
          await raw`select pg_advisory_xact_lock(hashtextextended(${lock}, 0))`.execute(transaction);
          return work(transaction);
        }),
    );
  }

  async hasTable(sql: Sql, name: string): Promise<boolean> {
    const found =
      await raw`select 1 from pg_tables where schemaname = current_schema() and tablename = ${name}`.execute(sql);
    return found.rows.length > 0;
  }

  close(): Promise<void> {
    return this.sql.destroy();
  }
}

/**
 * After a fault a connection may be dead, mid-transaction, or to a server that has become a standby.
 * Closing it rolls back without waiting for a second deadline, and keeps it from failing the next caller.
 */
function discardedOnFault(client: pg.PoolClient): PostgresPoolClient {
  let fault: Error | undefined;
  const query = async (text: string, parameters: unknown[]): Promise<pg.QueryResult> => {
    if (fault) throw fault;
    try {
      return await client.query(text, parameters);
    } catch (error) {
      fault = asStoreFault(error);
      throw fault;
    }
  };
  // Kysely's type also has cursors, which the store doesn't use.
  return { query: query as unknown as PostgresPoolClient['query'], release: () => client.release(fault) };
}
