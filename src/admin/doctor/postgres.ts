import type { PostgresConfig } from '../../config/config.js';
import { PostgresUrl } from '../../config/postgres-url.js';
import { isLoopbackHost } from '../../config/urls.js';
import type { PostgresFacts } from '../../store/postgres-facts.js';
import { count } from '../wording.js';
import { type Finding, failed, ok, type Verdict, warning } from './finding.js';

export async function diagnosePostgres(config: PostgresConfig): Promise<Finding[]> {
  const facts = await (await import('../../store/postgres-facts.js')).readPostgresFacts(config);
  const judges = { server: judgeServer, tls: judgeTls, durability: judgeDurability, connections: judgeConnections };
  return Object.entries(judges).map(([check, judge]) => ({ check, subject: 'PostgreSQL', ...judge(facts) }));
}

/** It needs no connection, as such a slip may be why there is none. */
export function diagnosePostgresUrl({ url }: PostgresConfig): Finding[] {
  const fix = 'Correct it in "store", or remove it.';
  return new PostgresUrl(url).ignored.map((problem) => ({
    check: 'url',
    subject: 'PostgreSQL',
    ...warning(problem, fix),
  }));
}

function judgeServer({ name, version, hasPooler, takesWrites, otherHosts }: PostgresFacts): Verdict {
  if (!takesWrites) return failed(`${name} is read-only`, 'Name the primary in "store", or list all hosts there.');
  const serves = `${name} serves, with version ${version} and ${hasPooler ? 'through a pooler' : 'no pooler'}`;
  const detail = [serves, ...otherHosts.map(({ description }) => description)].join('; ');
  return otherHosts.some(({ role }) => role === 'faulty')
    ? warning(detail, 'Make each other host a standby that Gatehouse can reach, or remove it from "store".')
    : ok(detail);
}

function judgeTls({ tls, host, hasPooler }: PostgresFacts): Verdict {
  const fix = "Put sslmode=verify-full in the URL, and a private authority's PEM file as sslrootcert.";
  if (tls === 'verified') return ok(`the certificate and the name ${hasPooler ? 'of the pooler ' : ''}are verified`);
  const detail = {
    none: 'the connection is not encrypted',
    unverified: 'the connection is encrypted, but the certificate is not verified',
    'any name': "the certificate's authority is verified, but not its name",
  }[tls];
  return host.startsWith('/') || isLoopbackHost(host)
    ? ok(`${detail}; it stays on this machine`)
    : warning(detail, fix);
}

function judgeDurability(facts: PostgresFacts): Verdict {
  const { synchronousCommit, synchronousStandbyNames, fsync, standbys, otherHosts } = facts;
  const harm = 'could lose tokens, and revive used or revoked ones';
  const commitOn = "Run: alter role <Gatehouse's user> set synchronous_commit = on";
  if (synchronousCommit === 'off')
    return warning(`synchronous_commit is off, so a crash or a failover ${harm}`, commitOn);
  const canFailOver = standbys > 0 || otherHosts.some(({ role }) => role !== 'same server');
  if (canFailOver && synchronousStandbyNames === '') {
    return warning(`no standby is synchronous, so a failover ${harm}`, 'Set synchronous_standby_names on every host.');
  }
  if (canFailOver && synchronousCommit === 'local') {
    return warning(`synchronous_commit is local, so a failover ${harm}`, commitOn);
  }
  const waits = synchronousStandbyNames !== '' && synchronousCommit !== 'local';
  if (waits && standbys === 0) {
    return warning(
      'commits wait for a synchronous standby, and none is connected',
      'Start the standby. Until then, nobody can sign in.',
    );
  }
  if (!fsync) return warning(`fsync is off, so a power cut ${harm}`, 'Set fsync = on.');
  return ok(waits ? 'commits wait for a synchronous standby' : 'commits wait for the disk; no standby is connected');
}

function judgeConnections({ connectionsOfInstance, maxConnections, hasPooler }: PostgresFacts): Verdict {
  const opens = `an instance opens up to ${connectionsOfInstance}`;
  if (hasPooler) return ok(`${opens}, to the pooler`);
  const instances = Math.floor(maxConnections / connectionsOfInstance);
  return instances === 0
    ? warning(`${opens}, and the server allows ${maxConnections}`, 'Lower store.connections, or raise max_connections.')
    : ok(`${opens}; the server's ${maxConnections} are enough for ${count(instances, 'instance')}`);
}
