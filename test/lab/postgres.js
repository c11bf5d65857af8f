// Debian's PostgreSQL, in a temp folder.
//   const postgres = await startPostgres();             takes { settings: { max_connections: 20 } }
//   const url = await postgres.createDatabase();        an empty database of its own
//   await postgres.query('select 1');                   the rows
//   await postgres.set({ synchronous_commit: 'off' });  for the whole server; null resets
//   await postgres.pause(); await postgres.resume();    a real shutdown and start; the data stays
//   await postgres.kill();                              kill -9 of all its processes; resume() recovers
//   await postgres.stop();
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { chown, copyFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import pg from 'pg';
import { freePort } from './ports.js';
import { createWorkspace, run } from './workspace.js';

const INSTALLED = '/usr/lib/postgresql';
const HOST = '127.0.0.1';

function programFolder() {
  const versions = existsSync(INSTALLED) ? readdirSync(INSTALLED).sort((a, b) => b - a) : [];
  const folder = versions.map((version) => join(INSTALLED, version, 'bin')).find((bin) => existsSync(`${bin}/initdb`));
  if (!folder) throw new Error('PostgreSQL is not installed. Run: node test/lab/install.js');
  return folder;
}

/** A workspace for PostgreSQL or PgBouncer, which refuse to run as root. */
export async function createServerWorkspace(name, options) {
  const id = async (flag) => Number(await run('id', [flag, 'postgres']));
  const account = process.getuid() === 0 ? { uid: await id('-u'), gid: await id('-g') } : {};
  const workspace = await createWorkspace(name, options);
  const handOver = (path) => account.uid && chown(path, account.uid, account.gid);
  await handOver(workspace.dir);

  /** Copies a file, such as a private key, to where the server may read it. */
  async function adopt(file) {
    const copy = join(workspace.dir, basename(file));
    await copyFile(file, copy);
    await handOver(copy);
    return copy;
  }
  return { ...workspace, account, adopt };
}

export async function queryAt(url, sql) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  return (await client.query(sql).finally(() => client.end())).rows;
}

const succeeds = (promise) =>
  promise.then(
    () => true,
    () => false,
  );

/** A server with no data yet. Its `settings` are read at each start. */
export async function preparePostgres(settings = {}) {
  const bin = programFolder();
  const port = await freePort();
  // SIGINT is its fast shutdown, which also frees its shared memory.
  const workspace = await createServerWorkspace('postgres', { stopSignal: 'INT' });
  const data = join(workspace.dir, 'data');
  const urlOf = (database) => `postgres://gatehouse@${HOST}:${port}/${database}`;
  const query = (sql, database = 'postgres') => queryAt(urlOf(database), sql);
  const tool = (name, args) =>
    run(join(bin, name), ['-D', data, ...args], { ...workspace.account, cwd: workspace.dir });
  let databases = 0;
  let pid;

  async function createDatabase() {
    const name = `gatehouse_${++databases}`;
    await query(`create database ${name}`);
    return urlOf(name);
  }

  async function set(changes) {
    for (const [name, value] of Object.entries(changes)) {
      await query(`alter system set ${name} = ${value === null ? 'default' : pg.escapeLiteral(String(value))}`);
    }
    const loaded = async () => (await query('select pg_conf_load_time()::text as at'))[0].at;
    const before = await loaded();
    await query('select pg_reload_conf()');
    while ((await loaded()) === before);
  }

  async function resume() {
    const options = Object.entries({ fsync: 'off', ...settings }).flatMap((setting) => ['-c', setting.join('=')]);
    const args = ['-D', data, '-h', HOST, '-p', String(port), '-k', '', ...options];
    const ready = () => succeeds(query('select 1'));
    pid = await workspace.start(join(bin, 'postgres'), args, { ...workspace.account, ready });
    return pid;
  }

  async function kill() {
    // Each child has a process group of its own. A stopped parent starts no more, and reaps none.
    process.kill(pid, 'SIGSTOP');
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
    for (const each of [...children, pid]) process.kill(Number(each), 'SIGKILL');
    await workspace.stop();
  }

  const create = () => tool('initdb', '-U gatehouse --auth=trust --encoding=UTF8 --no-locale --no-sync'.split(' '));
  const { adopt, setUp, stop: pause, remove: stop } = workspace;
  const control = { create, tool, adopt, setUp, set, kill, pause, resume, stop };
  return { host: HOST, port, data, settings, urlOf, query, createDatabase, ...control };
}

/** `durable` leaves fsync on, as in production. */
export async function startPostgres({ settings, durable = false } = {}) {
  const server = await preparePostgres({ fsync: durable, ...settings });
  return server.setUp(async () => {
    await server.create();
    await server.resume();
    return server;
  });
}
