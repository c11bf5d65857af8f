import { Socket } from 'node:net';
import pg from 'pg';
import type { PostgresUrl } from '../config/postgres-url.js';

export const CONNECT_MS = 5000;
/** Sooner than firewalls forget a quiet connection. */
const KEEP_ALIVE_MS = 30_000;
/** pg checks the certificate and the name in these modes too, and warns on stderr that it may one day stop. */
const MODES_THAT_VERIFY = ['prefer', 'require', 'verify-ca'];

export interface Greeting {
  /** A pooler such as PgBouncer lies between, so settings and prepared statements don't outlast a transaction. */
  hasPooler: boolean;
  takesWrites: boolean;
  /** Tells servers apart, as two addresses may lead to one. */
  startedAt: string;
}

/** One address of the store's URL. */
export class PostgresHost {
  /** For messages. It holds no password. */
  readonly name: string;
  private readonly connectionString: string;

  constructor(url: PostgresUrl) {
    const isAlias = MODES_THAT_VERIFY.includes(url.parameter('sslmode') ?? '');
    const verifies = isAlias && url.parameter('uselibpqcompat') !== 'true' && { sslmode: 'verify-full' };
    // pg would send these as startup parameters, which a pooler refuses.
    const limits = { statement_timeout: undefined, idle_in_transaction_session_timeout: undefined };
    this.connectionString = String(url.with({ ...limits, ...verifies }));
    const noFiles = { sslmode: undefined, sslrootcert: undefined, sslcert: undefined, sslkey: undefined };
    const { host, port } = new pg.Client(String(url.with({ ...noFiles, ssl: 'true' })));
    this.name = `${host.includes(':') ? `[${host}]` : host}:${port}`;
  }

  /** Each socket stands in `sockets` while it is open: pg leaves one open when it gives up a login half way. */
  clientConfig(sockets: Set<Socket>): pg.ClientConfig {
    const stream = (): Socket => {
      const socket = new Socket();
      sockets.add(socket.once('close', () => sockets.delete(socket)));
      return socket;
    };
    return {
      connectionString: this.connectionString,
      stream,
      fallback_application_name: 'gatehouse',
      keepAlive: true,
      keepAliveInitialDelayMillis: KEEP_ALIVE_MS,
      connectionTimeoutMillis: CONNECT_MS,
    };
  }
}

/** One round trip that learns what is at the other end, and makes `settings` hold if the session is ours alone. */
export async function greet(client: pg.ClientBase, settings: Record<string, string | number> = {}): Promise<Greeting> {
  // A pooler makes up the process id of the handshake, or sends none. A plain TCP proxy passes on the real one.
  const isDirect = `pg_backend_pid() = ${Number(Reflect.get(client, 'processID'))}`;
  const changes = Object.entries(settings).map(
    ([name, value]) => `, case when ${isDirect} then set_config('${name}', '${value}', false) end`,
  );
  const text = `select not ${isDirect} as "hasPooler", current_setting('transaction_read_only') = 'off' as "takesWrites",
    extract(epoch from pg_postmaster_start_time())::text as "startedAt" ${changes.join('')}`;
  const query = { text, query_timeout: CONNECT_MS };
  return (await client.query(query)).rows[0];
}

const CERTIFICATE_CODES = /CERT|UNABLE_TO_VERIFY|UNABLE_TO_GET_ISSUER/;

/** Why a connection could not be made, with what to do where the driver's words don't say. */
export function connectionProblem(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const code = String(Reflect.get(error, 'code'));
  if (error.message.includes('client password must be')) {
    return 'the database wants a password. Put it in the URL, or in PGPASSWORD';
  }
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    return `the TLS certificate is for another name (${Reflect.get(error, 'reason')}). Use a name that it holds`;
  }
  if (CERTIFICATE_CODES.test(code)) {
    const fix = /EXPIRED|NOT_YET/.test(code) ? 'Renew it' : "Give its authority's PEM file as sslrootcert in the URL";
    return `the TLS certificate is not trusted (${error.message}). ${fix}`;
  }
  return error.message || code;
}
