// A SQLite store that another process uses too.
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import Libsql from 'libsql';
import { expect, onTestFinished, test, vi } from 'vitest';
import { insert } from '../../dist/store/database.js';
import { Connection, ThreadedConnection } from '../../dist/store/sqlite-statements.js';
import { openDatabase } from '../../dist/store/store.js';
import { App } from '../support/app.js';
import { startGatehouse } from '../support/gatehouse.js';
import { ANN, FILE_OPTIONS, onFile, PORTAL, times } from '../support/operations.js';

const STORE_MODULE = new URL('../../dist/store/store.js', import.meta.url).href;
const MEGABYTE = 1024 * 1024;

function newPath() {
  const folder = mkdtempSync(join(tmpdir(), 'gatehouse-locks-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return join(folder, 'store.db');
}

function connect(path) {
  const connection = new Libsql(path, { timeout: 5000 });
  onTestFinished(() => void connection.close());
  return connection;
}

const addTally = (database, id, bytes) =>
  database.write(id, (sql) => insert(sql, 'tallies', { id, state: 'x'.repeat(bytes), expires_at: 1 }));

test('a server that waits for the write lock goes on answering, and sees a revocation after giving up', async () => {
  const gatehouse = await startGatehouse(onFile(), FILE_OPTIONS);
  onTestFinished(gatehouse.stop);
  const app = new App(gatehouse, PORTAL);
  const tokens = await app.signIn(ANN);
  const other = connect(join(gatehouse.folder, 'data/gatehouse.db'));

  other.exec('begin immediate');
  let refused;
  void app.refresh(tokens).then((answer) => (refused = answer));
  let answered = 0;
  while (!refused) {
    expect((await fetch(`${gatehouse.issuer}/healthz`)).status).toBe(200);
    expect((await app.userinfo(tokens)).status).toBe(200);
    answered++;
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  expect(refused).toMatchObject({ status: 503, error: 'temporarily_unavailable' });
  expect(answered).toBeGreaterThan(5);
  other.exec('rollback');

  expect((await app.userinfo(tokens)).status).toBe(200);
  expect((await gatehouse.run('revoke', ANN.name)).code).toBe(0);
  expect((await app.userinfo(tokens)).status).toBe(401);
  expect((await app.refresh(tokens)).error).toBe('invalid_grant');
  expect((await app.password(ANN)).status).toBe(200);

  // A statement that the store can't run is no outage.
  other.exec('alter table refresh_tokens rename column grant_id to renamed');
  expect(await app.refresh(tokens)).toMatchObject({ status: 500, error: 'server_error' });
  await gatehouse.logged({ level: 'error', reason: /no such column: grant_id\n\s+at / });
});

test('a write goes through when the lock is let go by the very thread that waits for it', async () => {
  const path = newPath();
  const database = await openDatabase({ kind: 'sqlite', path });
  onTestFinished(() => database.close());
  const other = connect(path);
  other.exec('begin immediate');
  setTimeout(() => other.exec('rollback'), 50);
  expect(await addTally(database, 'a', 1)).toBe(1);
});

test.each(['get', 'all'])('a query (%s) that met a lock leaves no snapshot behind', async (method) => {
  const path = newPath();
  const other = connect(path);
  other.exec('create table numbers (n); insert into numbers values (1)');
  const connection = new Connection(path);
  onTestFinished(() => connection.close());
  await connection[method]('select n from numbers');
  other.exec('begin exclusive');
  await expect(connection[method]('select n from numbers')).rejects.toMatchObject({ code: 'store_unavailable' });
  other.exec('commit');
  expect(await connection.get('select max(n) as n from numbers')).toEqual({ n: 1 });
  // With no log, a snapshot that is still held would refuse this.
  other.exec('insert into numbers values (2)');
  expect(await connection.get('select max(n) as n from numbers')).toEqual({ n: 2 });
});

test('every checkpoint runs with writers locked out, and the log stays short', async () => {
  const path = newPath();
  const database = await openDatabase({ kind: 'sqlite', path });
  const other = new Libsql(path);
  other.exec('select 1 from tallies');
  const writerOutcomes = [];
  const { exec } = ThreadedConnection.prototype;
  const spy = vi.spyOn(ThreadedConnection.prototype, 'exec').mockImplementation(function (text) {
    if (text.includes('wal_checkpoint(passive)')) {
      try {
        other.exec('begin immediate; rollback');
        writerOutcomes.push('let in');
      } catch (error) {
        writerOutcomes.push(error.code);
      }
    }
    return exec.call(this, text);
  });
  onTestFinished(() => spy.mockRestore());

  const before = statSync(path).size;
  await addTally(database, 'large', 5 * MEGABYTE);
  // SQLite's own checkpoint would have followed that commit.
  expect(statSync(path).size).toBe(before);
  await addTally(database, 'small', 1);
  expect(statSync(path).size).toBeGreaterThan(5 * MEGABYTE);
  expect(statSync(`${path}-wal`).size).toBeLessThanOrEqual(4 * MEGABYTE);
  await database.close();
  expect(writerOutcomes).toEqual(['SQLITE_BUSY', 'SQLITE_BUSY']);
  expect(statSync(`${path}-wal`).size).toBeGreaterThan(0);
  other.exec('delete from tallies');
  other.close();
});

test('reads are answered during a checkpoint, and writes wait for its end', async () => {
  const database = await openDatabase({ kind: 'sqlite', path: newPath() });
  await addTally(database, 'large', 5 * MEGABYTE);
  const ids = async () => (await database.lookUp('select id from tallies order by id')).map(({ id }) => id);
  let during, late;
  const { exec } = ThreadedConnection.prototype;
  const spy = vi.spyOn(ThreadedConnection.prototype, 'exec').mockImplementationOnce(async function (text) {
    const copying = exec.call(this, text);
    late = addTally(database, 'late', 1);
    await copying;
    during = await ids();
  });
  onTestFinished(() => spy.mockRestore());

  await addTally(database, 'small', 1);
  await late;
  expect([during, await ids()]).toEqual([['large'], ['large', 'late', 'small']]);
  await database.close();
});

test('the last to close leaves everything in the one file, and no lock', async () => {
  const path = newPath();
  const database = await openDatabase({ kind: 'sqlite', path });
  await addTally(database, 'a', 1);
  await database.close();
  expect(statSync(`${path}-wal`, { throwIfNoEntry: false })?.size ?? 0).toBe(0);
  expect(connect(path).prepare('delete from tallies').run().changes).toBe(1);
});

test('processes that write, checkpoint and close side by side lose nothing', async () => {
  const path = newPath();
  const script = (name) => `import { openDatabase } from '${STORE_MODULE}';
    for (let round = 0; round < 10; round++) {
      const database = await openDatabase({ kind: 'sqlite', path: process.argv[1] });
      for (let step = 0; step < 5; step++) {
        const id = ['${name}', round, step].join();
        await database.write(id, (sql) => sql.run('insert into tallies values (?, ?, 1)', id, 'x'.repeat(100_000)));
      }
      await database.close();
    }`;
  await times(3, (index) => promisify(execFile)(process.execPath, ['--input-type=module', '-e', script(index), path]));
  const text = 'select (select count(*) from tallies) as count, integrity_check from pragma_integrity_check';
  expect(connect(path).prepare(text).all()).toEqual([{ count: 150, integrity_check: 'ok' }]);
});
