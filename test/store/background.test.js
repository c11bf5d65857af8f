import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { newId, newSecret } from '../../dist/store/secrets.js';
import { openDatabase, openStore } from '../../dist/store/store.js';
import { sweep } from '../../dist/store/sweep.js';
import { lacks } from '../lab/needs.js';
import { startPostgres } from '../lab/postgres.js';
import { eventually } from '../support/gatehouse.js';

const HOUR = 3_600_000;
const now = Date.now();

const BACK_ENDS = {
  async SQLite() {
    const folder = await mkdtemp(join(tmpdir(), 'gatehouse-store-'));
    return { config: { kind: 'sqlite', path: join(folder, 'store.db') }, stop: () => rm(folder, { recursive: true }) };
  },
  async PostgreSQL() {
    const postgres = await startPostgres();
    return { config: { kind: 'postgres', url: await postgres.createDatabase() }, stop: postgres.stop };
  },
};

function sessionUntil(expiresAt) {
  const person = { sub: newId(), domain: 'corp.test', username: 'CORP\\ann' };
  const authentication = { ...person, passwordChangedAt: 1, amr: ['pwd'], authAt: now };
  return { id: newId(), authentication, address: '', userAgent: '', expiresAt, maxAt: expiresAt };
}

describe.each(lacks('postgresql') ? ['SQLite'] : Object.keys(BACK_ENDS))('%s', (name) => {
  let backEnd, store, database;
  const idsIn = async (table, column) =>
    (await database.read((sql) => sql.all(`select ${column} as id from ${table}`))).map(({ id }) => id).sort();

  beforeAll(async () => {
    backEnd = await BACK_ENDS[name]();
    store = await openStore(backEnd.config, () => now);
    database = await openDatabase(backEnd.config);
  });
  afterAll(async () => {
    await Promise.all([store?.close(), database?.close()]);
    await backEnd?.stop();
  });

  test('the sweep goes through many slices, and writes nothing when nothing has expired', async () => {
    await database.write('test', async (sql) => {
      await sql.run(`with recursive numbers (n) as (select 1 union all select n + 1 from numbers where n < 5000)
        insert into sessions (id, cookie_hash, sub, domain, username, password_changed_at, amr, auth_at, address,
          user_agent, expires_at, max_at)
        select 's' || n, 'c' || n, 'sub', '', '', 0, '', 0, '', '', case when n % 3 = 0 then ${now + HOUR} else ${now} end, 0
        from numbers`);
      await sql.run("insert into session_apps (session_id, client_id) select id, 'wiki' from sessions");
    });
    await sweep(database, now, now, HOUR);
    const living = Array.from({ length: 1666 }, (_, index) => `s${3 * (index + 1)}`).sort();
    expect(await idsIn('sessions', 'id')).toEqual(living);
    expect(await idsIn('session_apps', 'session_id')).toEqual(living);

    const write = vi.spyOn(database, 'write');
    onTestFinished(() => write.mockRestore());
    await sweep(database, now, now, HOUR);
    expect(write).not.toHaveBeenCalled();
  });

  test('changes to the recorded settings that overlap are all kept, and each is reported once', async () => {
    const add = (path) =>
      store.recordedSettings.change('test', now + HOUR, ({ settings = [] }) => ({
        next: { settings: [...settings, [path, { signature: 'é\ud800\0' }]] },
        result: settings.length,
      }));
    expect((await Promise.all(['a', 'b', 'c', 'd'].map(add))).sort()).toEqual([0, 1, 2, 3]);
    expect(await add('e')).toBe(4);
  });

  if (name !== 'PostgreSQL') return;

  async function transaction(...statements) {
    const client = new pg.Client(backEnd.config.url);
    await client.connect();
    onTestFinished(() => client.end());
    for (const statement of ['begin', ...statements]) await client.query(statement);
    return client;
  }

  test('the sweep passes over a row that another write holds, and spares it when that renews it', async () => {
    const [held, other] = [sessionUntil(now), sessionUntil(now)];
    for (const session of [held, other]) await store.sessions.create(session, newSecret());
    const renewal = await transaction(`update sessions set expires_at = ${now + HOUR} where id = '${held.id}'`);
    await sweep(database, now, now, HOUR);
    await renewal.query('commit');
    await sweep(database, now, now, HOUR);
    expect((await idsIn('sessions', 'id')).filter((id) => [held.id, other.id].includes(id))).toEqual([held.id]);
  });

  test('admins’ reads and writes that are held up leave connections to a sign-in and to the watch', async () => {
    const holder = await transaction('lock table access_snapshots');
    const { accessHistory } = store.forAdmins();
    let answered = 0;
    const work = Array.from({ length: 60 }, (_, index) =>
      (index % 2 ? accessHistory.latest() : accessHistory.add({ at: now, rules: '' }, [])).then(() => answered++),
    );
    await eventually(async () => (await holder.query('select 1 from pg_locks where not granted')).rowCount >= 3);

    const session = sessionUntil(now + HOUR);
    expect(await store.sessions.create(session, newSecret())).toBe(true);
    expect(await store.heldLosses.inDomain('corp.test')).toEqual([]);
    expect(await store.access.end(session.authentication.sub, { kind: 'everything' })).toMatchObject({ sessions: 1 });
    expect(answered).toBe(0);
    await holder.query('commit');
    await Promise.all(work);
  });
});
