import { Socket } from 'node:net';
import pg from 'pg';
import { StoreUnavailable } from './database.js';

const CONNECT_MS = 5000;

/** The server's own time limits, in ms, by the names of their settings. */
export type Timeouts = Record<'statement_timeout' | 'idle_in_transaction_session_timeout', number>;

export interface Lent {
  client: pg.PoolClient;
  /** A pooler such as PgBouncer lies between, so settings and prepared statements don't outlast a transaction. */
  hasPooler: boolean;
}

/** Connections to the server that takes writes. Each sends statements without waiting for earlier answers. */
export class PostgresPool {
  readonly timeouts: Timeouts;
  private readonly pool: pg.Pool;
  /** pg leaves a socket open when it gives up a login half way, as it does with no password. */
  private readonly sockets = new Set<Socket>();

  constructor(url: string, size: number, deadlineMs: number) {
    // An instance that freezes inside a transaction must not hold its locks for good.
    this.timeouts = { statement_timeout: deadlineMs, idle_in_transaction_session_timeout: 2 * CONNECT_MS };
    const types = new pg.TypeOverrides();
    types.setTypeParser(pg.types.builtins.INT8, Number);
    this.pool = new pg.Pool({
      connectionString: url,
      types,
      stream: () => this.newSocket(),
      max: size,
      pipeline: true,
      keepAlive: true,
      connectionTimeoutMillis: CONNECT_MS,
      query_timeout: deadlineMs + 1000,
      ...this.timeouts,
    });
    // A lost connection fails the query that uses it; unheard, its event would end the process.
    this.pool.on('error', () => undefined);
    this.pool.on('connect', (client) => client.on('error', () => undefined));
  }

  async use<T>(work: (lent: Lent) => Promise<T>): Promise<T> {
    const client = await this.connect();
    try {
      const result = await work({ client, hasPooler: false });
      client.release();
      return result;
    } catch (error) {
      // After a fault a connection may be dead, mid-transaction, or to a server that has become a standby.
      // Closing it rolls back without waiting for a second deadline, and keeps it from failing the next caller.
      client.release(true);
      throw error;
    }
  }

  async close(): Promise<void> {
    if (!this.pool.ending) await this.pool.end();
    for (const socket of this.sockets) socket.unref();
  }

  private async connect(): Promise<pg.PoolClient> {
    try {
      return await this.pool.connect();
    } catch (error) {
      if (!String(error).includes('client password must be')) throw new StoreUnavailable(error);
      throw new StoreUnavailable('the database wants a password. Put it in the URL, or in PGPASSWORD');
    }
  }

  private newSocket(): Socket {
    const socket = new Socket();
    this.sockets.add(socket.once('close', () => this.sockets.delete(socket)));
    return socket;
  }
}
