import { Kysely, PostgresDialect, sql as raw } from 'kysely';
import pg from 'pg';
import { asStoreFault, type Database, type Sql, type Work } from './database.js';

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
    this.sql = new Kysely({ dialect: new PostgresDialect({ pool }) });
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
      sql.transaction().execute(async (transaction) => {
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
