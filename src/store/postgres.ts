import { Socket } from 'node:net';
import pg from 'pg';
import { asStoreFault, type Database, type Sql, StoreUnavailable, type Value, type Work } from './database.js';
import { migrate } from './migrations.js';

const DEADLINE_MS = 5000;

export class PostgresDatabase implements Database {
  private readonly pool: pg.Pool;
  /** pg leaves a socket open when it gives up a login half way, as it does with no password. */
  private readonly sockets = new Set<Socket>();

  constructor(url: string) {
    const types = new pg.TypeOverrides();
    types.setTypeParser(pg.types.builtins.INT8, Number);
    const pool = new pg.Pool({
      connectionString: url,
      types,
      stream: () => this.newSocket(),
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
    this.pool = pool;
  }

  open(): Promise<void> {
    return migrate(this);
  }

  async read<T>(work: Work<T>): Promise<T> {
    let client: pg.PoolClient | undefined;
    try {
      client = await this.pool.connect();
      const result = await work(statementsOf(client));
      client.release();
      return result;
    } catch (error) {
      // After a fault a connection may be dead, mid-transaction, or to a server that has become a standby.
      // Closing it rolls back without waiting for a second deadline, and keeps it from failing the next caller.
      client?.release(true);
      if (String(error).includes('client password must be')) {
        throw new StoreUnavailable('the database wants a password. Put it in the URL, or in PGPASSWORD');
      }
      throw asStoreFault(error);
    }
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
    if (!this.pool.ending) await this.pool.end();
    for (const socket of this.sockets) socket.unref();
  }

  private newSocket(): Socket {
    const socket = new Socket();
    this.sockets.add(socket.once('close', () => this.sockets.delete(socket)));
    return socket;
  }
}

function statementsOf(client: pg.PoolClient): Sql {
  const query = (text: string, values: Value[]): Promise<pg.QueryResult> => {
    let position = 0;
    return client.query(
      text.replaceAll('?', () => `$${++position}`),
      values,
    );
  };
  return {
    all: async (text, ...values) => (await query(text, values)).rows,
    get: async (text, ...values) => (await query(text, values)).rows[0],
    run: async (text, ...values) => (await query(text, values)).rowCount ?? 0,
  };
}
