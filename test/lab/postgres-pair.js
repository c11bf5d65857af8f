// A PostgreSQL primary with a synchronous standby, by streaming replication.
//   const pair = await startPostgresPair();
//   const url = await pair.createDatabase();      names both hosts
//   await pair.killPrimary();                     kill -9
//   await pair.promote();                         the standby takes writes, alone; `primary` and `standby` swap
//   await pair.rejoin();                          the old primary is rewound, and is the synchronous standby
//   await pair.failOver();                        those three, as often as you like
//   pair.primary, pair.standby, pair.servers      as from startPostgres(); `servers` keeps the URL's order
//   await pair.stop();
// A promote() with no killPrimary() leaves two primaries. Commits at the old one wait for a standby for good.
import { appendFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { preparePostgres } from './postgres.js';

/** pg_rewind needs the first two, also in the recovery that it runs itself, which reads only the files. */
const REWINDABLE = `wal_log_hints = on
wal_keep_size = 256MB
wal_retrieve_retry_interval = 100ms
`;

export async function startPostgresPair({ settings } = {}) {
  const prepare = () => preparePostgres({ ...settings });
  const servers = [await prepare(), await prepare()];
  let [primary, standby] = servers;
  primary.settings.primary_conninfo = standby.urlOf('postgres');
  standby.settings.primary_conninfo = primary.urlOf('postgres');

  const hosts = servers.map(({ host, port }) => `${host}:${port}`).join(',');
  const urlOf = (database) => `postgres://gatehouse@${hosts}/${database}?target_session_attrs=read-write`;
  let databases = 0;

  async function createDatabase() {
    const name = `gatehouse_${++databases}`;
    await primary.query(`create database ${name}`);
    return urlOf(name);
  }

  async function follow() {
    await writeFile(join(standby.data, 'standby.signal'), '');
    await standby.resume();
    await primary.set({ synchronous_standby_names: '*' });
    // This commit returns once the standby has it, and so all before it.
    await primary.query(`comment on database postgres is 'followed'`);
  }

  async function promote() {
    await standby.set({ synchronous_standby_names: null });
    // Not pg_promote()'s own wait, which ends a tenth of a second late.
    await standby.query('select pg_promote(false)');
    while ((await standby.query('select pg_is_in_recovery() as waits'))[0].waits);
    [primary, standby] = [standby, primary];
  }

  async function rejoin() {
    await standby.pause();
    // pg_rewind learns of the new timeline from the last checkpoint.
    await primary.query('checkpoint');
    await standby.tool('pg_rewind', ['--source-server', primary.urlOf('postgres'), '--no-sync']);
    await follow();
  }

  const killPrimary = () => primary.kill();

  async function failOver() {
    await killPrimary();
    await promote();
    await rejoin();
  }

  const stop = () => Promise.all(servers.map((server) => server.stop()));

  try {
    await primary.create();
    await appendFile(join(primary.data, 'postgresql.conf'), REWINDABLE);
    await primary.resume();
    await standby.tool('pg_basebackup', ['-d', primary.urlOf('postgres'), '--checkpoint=fast', '--no-sync']);
    await follow();
  } catch (error) {
    await stop();
    throw error;
  }
  return {
    get primary() {
      return primary;
    },
    get standby() {
      return standby;
    },
    ...{ servers, urlOf, createDatabase, killPrimary, promote, rejoin, failOver, stop },
  };
}
