import { TLSSocket } from 'node:tls';
import type pg from 'pg';
import type { PostgresConfig } from '../config/config.js';
import { StoreUnavailable } from './database.js';
import { CONNECT_MS } from './postgres-host.js';
import { PostgresHosts } from './postgres-hosts.js';
import { BACKGROUND_CONNECTIONS, CONNECTIONS, PostgresPool } from './postgres-pool.js';
import { currentWriters, describeHost } from './postgres-survey.js';

interface ServerSettings {
  version: string;
  takesWrites: boolean;
  synchronousCommit: string;
  synchronousStandbyNames: string;
  fsync: boolean;
  /** Those that stream now. Which of them are synchronous is hidden from an ordinary user. */
  standbys: number;
  /** Those that an ordinary user may have. */
  maxConnections: number;
}

export interface PostgresFacts extends ServerSettings {
  /** The host that serves. */
  name: string;
  /** A name, an address or a socket's folder. */
  host: string;
  hasPooler: boolean;
  tls: 'none' | 'unverified' | 'any name' | 'verified';
  connectionsOfInstance: number;
  otherHosts: { description: string; role: 'same server' | 'standby' | 'faulty' }[];
}

const SETTINGS = `select split_part(current_setting('server_version'), ' ', 1) as version,
  current_setting('transaction_read_only') = 'off' as "takesWrites",
  current_setting('synchronous_commit') as "synchronousCommit",
  current_setting('synchronous_standby_names') as "synchronousStandbyNames",
  current_setting('fsync')::boolean as fsync,
  (select count(*) from pg_stat_replication) as standbys,
  current_setting('max_connections')::integer - current_setting('superuser_reserved_connections')::integer
    as "maxConnections"`;

/** How the database is set up, as an instance with this config would find it. */
export async function readPostgresFacts(config: PostgresConfig): Promise<PostgresFacts> {
  const hosts = new PostgresHosts(config);
  const pool = new PostgresPool(hosts, 1, CONNECT_MS);
  try {
    const serving = await hosts.primary();
    const reports = hosts.all.length > 1 ? await hosts.askAll() : [];
    const writers = currentWriters(reports);
    const { startedAt } = writers.find(({ host }) => host === serving) ?? {};
    const otherHosts = reports
      .filter(({ host }) => host !== serving)
      .map((report): PostgresFacts['otherHosts'][number] => {
        if (report.state === 'writes' && report.startedAt === startedAt) {
          return { description: `${report.host.name} leads to the same server`, role: 'same server' };
        }
        return { description: describeHost(report, writers), role: report.state === 'reads' ? 'standby' : 'faulty' };
      });
    const connectionsOfInstance = (config.connections ?? CONNECTIONS) + BACKGROUND_CONNECTIONS;
    return await pool.use(async ({ client, hasPooler }) => {
      const [settings] = (await client.query<ServerSettings>(SETTINGS)).rows;
      if (!settings) throw new StoreUnavailable('the server did not tell its settings');
      const connection = { name: serving.name, host: client.host, hasPooler, tls: tlsOf(client) };
      return { ...settings, ...connection, connectionsOfInstance, otherHosts };
    });
  } finally {
    hosts.close();
    await pool.close();
  }
}

function tlsOf({ connection: { stream }, ssl }: pg.PoolClient): PostgresFacts['tls'] {
  if (!(stream instanceof TLSSocket)) return 'none';
  if (!stream.authorized || Object(ssl).rejectUnauthorized === false) return 'unverified';
  return 'checkServerIdentity' in Object(ssl) ? 'any name' : 'verified';
}
