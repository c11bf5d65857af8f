// Debian's PostgreSQL, in a temp folder.
//   const postgres = await startPostgres();
//   const url = await postgres.createDatabase();        an empty database of its own
//   await postgres.pause(); await postgres.resume();    a real shutdown and start; the data stays
//   await postgres.stop();
import { existsSync, readdirSync } from 'node:fs';
import { chown } from 'node:fs/promises';
import { join } from 'node:path';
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

/** PostgreSQL refuses to run as root. */
async function serverAccount() {
  if (process.getuid() !== 0) return {};
  return { uid: Number(await run('id', ['-u', 'postgres'])), gid: Number(await run('id', ['-g', 'postgres'])) };
}

/** `durable` leaves fsync on, as in production. */
export async function startPostgres({ durable = false } = {}) {
  const bin = programFolder();
  const account = await serverAccount();
  const port = await freePort();
  // SIGINT is its fast shutdown, which also frees its shared memory.
  const workspace = await createWorkspace('postgres', { stopSignal: 'INT' });
  const data = join(workspace.dir, 'data');
  const urlOf = (database) => `postgres://gatehouse@${HOST}:${port}/${database}`;
  let databases = 0;

  async function query(sql) {
    const client = new pg.Client(urlOf('postgres'));
    await client.connect();
    await client.query(sql).finally(() => client.end());
  }

  async function createDatabase() {
    const name = `gatehouse_${++databases}`;
    await query(`create database ${name}`);
    return urlOf(name);
  }

  function resume() {
    const args = ['-D', data, '-h', HOST, '-p', String(port), '-k', '', '-c', `fsync=${durable}`];
    const ready = () =>
      query('select 1').then(
        () => true,
        () => false,
      );
    return workspace.start(join(bin, 'postgres'), args, { ...account, ready });
  }

  return workspace.setUp(async () => {
    if (account.uid) await chown(workspace.dir, account.uid, account.gid);
    const args = ['-D', data, '-U', 'gatehouse', '--auth=trust', '--encoding=UTF8', '--no-locale', '--no-sync'];
    await run(join(bin, 'initdb'), args, { ...account, cwd: workspace.dir });
    await resume();
    return { host: HOST, port, data, createDatabase, pause: workspace.stop, resume, stop: workspace.remove };
  });
}
