import type { Socket } from 'node:net';
import pg from 'pg';
import { StoreUnavailable } from './database.js';
import { CONNECT_MS, connectionProblem, greet, type PostgresHost } from './postgres-host.js';
import type { PostgresHosts } from './postgres-hosts.js';

/** Enough for a database 20 ms away, and three instances fit into PostgreSQL's default of 100. */
export const CONNECTIONS = 25;
export const BACKGROUND_CONNECTIONS = 2;
/** Opening a connection takes half a dozen round trips, so those of a burst are kept for the next. */
const IDLE_MS = 120_000;
/** How long a pool stays at its size after the server had no room for more. */
const FULL_SERVER_MS = 5000;
const PROBE_MS = 1000;
const NO_ROOM = /max_client_conn|max_(db|user)_client_connections/;

const SETTINGS = {
  default_transaction_isolation: 'read committed',
  client_min_messages: 'warning',
  // A plan made while a table is nearly empty would go on reading all of it, until the table is next analysed.
  enable_seqscan: 'off',
  // Where no index serves, that setting makes a query look costly enough to compile.
  jit: 'off',
};

const CLOSED = 'it is closed';
const UNCONFIRMED = 'a commit was not confirmed by the synchronous standby';
const REPLACED = 'has ceased to be the primary';
const READ_ONLY = 'the server is read-only';

/** The server's own time limits, in ms, by the names of their settings. */
export type Timeouts = Record<'statement_timeout' | 'idle_in_transaction_session_timeout', number>;

export interface Lent {
  client: pg.PoolClient;
  /** A pooler such as PgBouncer lies between, so settings and prepared statements don't outlast a transaction. */
  hasPooler: boolean;
}

/** The connections to one host. */
interface Connections {
  pool: pg.Pool;
  sockets: Set<Socket>;
  greeted: Map<pg.ClientBase, Connection>;
}

interface Connection {
  hasPooler: boolean;
  /** Why its answers can't be relied on, though no statement has failed. */
  flaw?: string;
  /** Since it last answered, another connection has been cut (`suspect`), and a probe of a third has failed too (`dead`). */
  doubt?: 'suspect' | 'dead';
}

/** Connections to the server that takes writes. Each sends statements without waiting for earlier answers. */
export class PostgresPool {
  readonly timeouts: Timeouts;
  private readonly byHost = new Map<PostgresHost, Connections>();
  private isClosed = false;

  constructor(
    private readonly hosts: PostgresHosts,
    private readonly size: number,
    private readonly deadlineMs: number,
  ) {
    const fromUrl = (name: keyof Timeouts, otherwise: number): number => {
      const ms = Number.parseInt(hosts.url.parameter(name) ?? '', 10);
      return ms >= 0 ? ms : otherwise;
    };
    this.timeouts = {
      statement_timeout: fromUrl('statement_timeout', deadlineMs),
      // An instance that freezes inside a transaction must not hold its locks for good.
      idle_in_transaction_session_timeout: fromUrl('idle_in_transaction_session_timeout', 2 * CONNECT_MS),
    };
    hosts.onLeave.add((host) => this.leave(host));
  }

  /** It can fail after `work` has succeeded. Then nothing that `work` read or wrote may be relied on. */
  async use<T>(work: (lent: Lent) => Promise<T>): Promise<T> {
    const [client, connection] = await this.connect();
    const { hasPooler } = connection;
    try {
      // A pooler keeps our connection open while its server restarts as a standby.
      const check = hasPooler && this.hosts.url.needsWrites ? checkForWrites(client, connection) : undefined;
      const result = await work({ client, hasPooler });
      await check;
      if (connection.flaw) throw new StoreUnavailable(connection.flaw);
      connection.doubt = undefined;
      client.release();
      return result;
    } catch (error) {
      // After a fault a connection may be dead, mid-transaction, or to a server that has become a standby.
      // Closing it rolls back without waiting for a second deadline, and keeps it from failing the next caller.
      client.release(true);
      if (error instanceof StoreUnavailable) this.hosts.doubt();
      // What cut this one may have cut the idle ones too, and each would keep a later request waiting in vain.
      if (isConnectionFault(error)) for (const other of this.connections) other.doubt ??= 'suspect';
      throw error;
    }
  }

  async close(): Promise<void> {
    this.isClosed = true;
    for (const { pool, sockets } of this.byHost.values()) {
      if (!pool.ending) await pool.end();
      for (const socket of sockets) socket.unref();
    }
  }

  private async connect(): Promise<[pg.PoolClient, Connection]> {
    if (this.isClosed) throw new StoreUnavailable(CLOSED);
    const began = performance.now();
    const host = await this.hosts.primary();
    try {
      return await this.connectTo(host);
    } catch (error) {
      if (this.isClosed || this.hosts.all.length === 1) throw error;
      if (performance.now() - began < CONNECT_MS) return this.connectTo(await this.hosts.find());
      this.hosts.doubt();
      throw error;
    }
  }

  private async connectTo(host: PostgresHost): Promise<[pg.PoolClient, Connection]> {
    if (this.isClosed) throw new StoreUnavailable(CLOSED);
    const { pool, greeted } = this.byHost.get(host) ?? this.open(host);
    try {
      const client = await pool.connect().catch((error: unknown) => {
        if (!hasNoRoom(error) || greeted.size === 0) throw error;
        this.limit(pool, greeted.size);
        return pool.connect();
      });
      const connection = greeted.get(client) ?? { hasPooler: true, flaw: 'the connection was lost' };
      if (!connection.doubt || (await this.probe(client, connection))) return [client, connection];
      client.release(true);
      client.connection.stream.destroy();
    } catch (error) {
      throw new StoreUnavailable(new Error(connectionProblem(error), { cause: error }));
    }
    return this.connectTo(host);
  }

  private get connections(): Connection[] {
    return [...this.byHost.values()].flatMap(({ greeted }) => [...greeted.values()]);
  }

  /** A connection that works is kept, as a full server would give no other. One that doesn't speaks for all suspects. */
  private async probe(client: pg.PoolClient, connection: Connection): Promise<boolean> {
    if (connection.doubt === 'dead') return false;
    const query = { text: 'select 1', query_timeout: PROBE_MS };
    try {
      await client.query(query);
      connection.doubt = undefined;
      return !connection.flaw;
    } catch {
      for (const other of this.connections) if (other.doubt) other.doubt = 'dead';
      return false;
    }
  }

  /** Callers then wait for the connections that there are. */
  private limit({ options }: pg.Pool, size: number): void {
    if (options.max === this.size) setTimeout(() => (options.max = this.size), FULL_SERVER_MS).unref();
    options.max = size;
  }

  private open(host: PostgresHost): Connections {
    const [sockets, greeted] = [new Set<Socket>(), new Map<pg.ClientBase, Connection>()];
    const types = new pg.TypeOverrides();
    types.setTypeParser(pg.types.builtins.INT8, Number);
    const pool = new pg.Pool({
      ...host.clientConfig(sockets),
      types,
      max: this.size,
      idleTimeoutMillis: IDLE_MS,
      pipeline: true,
      query_timeout: this.deadlineMs + 1000,
      onConnect: async (client) => void greeted.set(client, await this.prepare(client, host)),
    });
    // A lost connection fails the query that uses it; unheard, its event would end the process.
    pool.on('error', () => undefined);
    pool.on('remove', (client) => greeted.delete(client));
    const connections = { pool, sockets, greeted };
    this.byHost.set(host, connections);
    return connections;
  }

  private async prepare(client: pg.ClientBase, host: PostgresHost): Promise<Connection> {
    client.on('error', () => undefined);
    const { needsWrites } = this.hosts.url;
    const { hasPooler, takesWrites } = await greet(client, { ...this.timeouts, ...SETTINGS });
    if (needsWrites && !takesWrites) throw new Error(READ_ONLY);
    if (!this.hosts.serves(host)) throw new Error(`${host.name} ${REPLACED}`);
    const connection: Connection = { hasPooler };
    // A commit whose wait for the standby is cancelled reports success, with a warning in the server's language.
    client.on('notice', ({ routine }) => {
      if (routine === 'SyncRepWaitForLSN') connection.flaw = UNCONFIRMED;
    });
    // A server can be fenced off with no restart. From version 14 on, it says so with its next answer.
    (client as pg.Client).connection.on('parameterStatus', ({ parameterName, parameterValue }) => {
      const isFenced = parameterName === 'default_transaction_read_only' && parameterValue === 'on';
      if (isFenced && needsWrites) connection.flaw = READ_ONLY;
    });
    return connection;
  }

  /** What is under way there fails. Callers who wait there for a connection go on to the next host. */
  private leave(host: PostgresHost): void {
    const connections = this.byHost.get(host);
    if (!connections) return;
    for (const connection of connections.greeted.values()) connection.flaw = `${host.name} ${REPLACED}`;
    for (const socket of connections.sockets) socket.destroy();
  }
}

/** Not an error with which the server answered. */
function isConnectionFault(error: unknown): boolean {
  return (
    error instanceof StoreUnavailable && error.cause instanceof Error && !(error.cause instanceof pg.DatabaseError)
  );
}

function hasNoRoom(error: unknown): boolean {
  return error instanceof pg.DatabaseError && (error.code === '53300' || NO_ROOM.test(error.message));
}

async function checkForWrites(client: pg.PoolClient, connection: Connection): Promise<void> {
  try {
    const { rows } = await client.query('show transaction_read_only');
    if (rows[0].transaction_read_only !== 'off') connection.flaw = READ_ONLY;
  } catch (error) {
    connection.flaw = connectionProblem(error);
  }
}
