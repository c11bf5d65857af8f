import type { Socket } from 'node:net';
import pg from 'pg';
import { CONNECT_MS, connectionProblem, greet, type PostgresHost } from './postgres-host.js';

/** A standby shares its primary's `system`, and moves to a higher `timeline` when it is promoted. */
export interface Lineage {
  system: string;
  timeline: number;
}

export interface Writer {
  host: PostgresHost;
  state: 'writes';
  startedAt: string;
  /** Absent where the server won't tell, as some hosted ones don't. */
  lineage?: Lineage;
}

export type HostReport =
  Writer | { host: PostgresHost; state: 'reads' } | { host: PostgresHost; state: 'fails'; problem: string };

const LINEAGE = `select system_identifier::text as system,
  ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::integer as timeline from pg_control_system()`;

/** Asks a host what it is, on a connection of its own. It never rejects. */
export async function askHost(host: PostgresHost, sockets: Set<Socket>): Promise<HostReport> {
  let client: pg.Client | undefined;
  try {
    client = new pg.Client({ ...host.clientConfig(sockets), query_timeout: CONNECT_MS }).on('error', () => undefined);
    await client.connect();
    const { takesWrites, startedAt } = await greet(client);
    if (!takesWrites) return { host, state: 'reads' };
    return { host, state: 'writes', startedAt, lineage: await lineageOf(client) };
  } catch (error) {
    return { host, state: 'fails', problem: connectionProblem(error) };
  } finally {
    void client?.end();
  }
}

async function lineageOf(client: pg.Client): Promise<Lineage | undefined> {
  try {
    return (await client.query<Lineage>(LINEAGE)).rows[0];
  } catch (error) {
    if (error instanceof pg.DatabaseError && error.routine && error.severity !== 'FATAL') return undefined;
    throw error;
  }
}

/** Whether a standby was promoted in the place of `lineage`'s server, which therefore lacks what came after. */
export function isReplaced(lineage: Lineage | undefined, by: Lineage | undefined): boolean {
  return lineage !== undefined && lineage.system === by?.system && lineage.timeline < by.timeline;
}

/** The hosts that may serve. `known` is the lineage that served last. Several may lead to one server. */
export function currentWriters(reports: readonly HostReport[], known?: Lineage): Writer[] {
  const writers = reports.filter((report) => report.state === 'writes');
  const lineages = [known, ...writers.map(({ lineage }) => lineage)];
  return writers.filter(({ lineage }) => !lineages.some((other) => isReplaced(lineage, other)));
}

export function describeHost(report: HostReport, current: readonly Writer[]): string {
  const { name } = report.host;
  if (report.state === 'fails') return `${name}: ${report.problem}`;
  if (report.state === 'reads') return `${name} is read-only`;
  return current.includes(report) ? `${name} takes writes` : `${name} is a former primary, and lacks later changes`;
}
