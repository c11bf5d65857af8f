// The way to one PostgreSQL server: its limits, a pooler, and TLS.

import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { createCa, issueCertificate } from '../lab/certificates.js';
import { startPgBouncer } from '../lab/pgbouncer.js';
import { freePort } from '../lab/ports.js';
import { queryAt, startPostgres } from '../lab/postgres.js';
import { startRelay } from '../lab/relay.js';
import { createWorkspace } from '../lab/workspace.js';
import { eventually, prepareGatehouse } from '../support/gatehouse.js';
import { FILE_OPTIONS, onFile, STORE_SECRET, times } from '../support/operations.js';
import { connect, diagnose, outage, started } from '../support/postgres.js';

const SETTINGS = `select current_setting('statement_timeout') as statement,
  current_setting('idle_in_transaction_session_timeout') as idle, current_setting('transaction_isolation') as isolation`;
const OURS = { statement: '5s', idle: '10s', isolation: 'read committed' };

let postgres, url;

beforeAll(async () => {
  postgres = await startPostgres({ settings: { default_transaction_isolation: 'serializable' } });
  url = await postgres.createDatabase();
});

afterAll(() => postgres?.stop());

const ask = (database, text = 'select 1') => database.read((sql) => sql.all(text));

async function settingsOf(database) {
  const ways = [ask(database, SETTINGS), database.lookUp(SETTINGS), database.write('a', (sql) => sql.all(SETTINGS))];
  return (await Promise.all(ways)).flat();
}

test('our limits hold, also through a TCP proxy, and those of the URL go first', async () => {
  const relay = await started(startRelay(postgres));
  const relayed = url.replace(`:${postgres.port}/`, `:${relay.port}/`);
  expect(await settingsOf(connect(relayed))).toEqual([OURS, OURS, OURS]);
  expect((await diagnose(relayed)).server).toContain('no pooler');
  expect(await ask(connect(`${url}?statement_timeout=700`), SETTINGS)).toEqual([{ ...OURS, statement: '700ms' }]);
});

test('once one connection has fallen silent, no request fails on the idle ones', async () => {
  const relay = await started(startRelay(postgres));
  const database = connect(`${url.replace(`:${postgres.port}/`, `:${relay.port}/`)}?query_timeout=2000`);
  await times(4, () => ask(database, 'select pg_sleep(0.2)'));
  await relay.stall();
  await expect(ask(database)).rejects.toThrow(/unavailable/);
  await relay.pass();
  expect(await times(4, () => ask(database, 'select 1 as one'))).toEqual(Array(4).fill([{ one: 1 }]));
});

test('but those that still answer are kept', async () => {
  const database = connect(`${url}?query_timeout=2000`);
  const pids = async (count) =>
    (await times(count, () => ask(database, 'select pg_backend_pid() as pid, pg_sleep(0.2)'))).map(([{ pid }]) => pid);
  const before = await pids(4);
  await expect(ask(database, 'select pg_sleep(3)')).rejects.toThrow(/unavailable/);
  expect(before).toEqual(expect.arrayContaining(await pids(2)));
});

test('a look-up does not fail with an earlier one whose connection never opens', async () => {
  const relay = await started(startRelay(postgres));
  const database = connect(url.replace(`:${postgres.port}/`, `:${relay.port}/`));
  await relay.stall();
  const earlier = expect(database.lookUp('select 1')).rejects.toThrow(/unavailable/);
  await expect.poll(() => relay.connections).toBe(1);
  await sleep(200);
  await relay.pass();
  expect(await database.lookUp('select 1 as one')).toEqual([{ one: 1 }]);
  await earlier;
});

test('connections carry our name, unless the URL gives another', async () => {
  const nameAt = async (store) => (await ask(connect(store), 'show application_name'))[0].application_name;
  expect([await nameAt(url), await nameAt(`${url}?application_name=sso`)]).toEqual(['gatehouse', 'sso']);
});

test('a look-up that is planned while its table is empty still goes by the index', async () => {
  const database = connect(await postgres.createDatabase());
  await database.open();
  await ask(database, 'analyze');
  const plan = await database.lookUp("explain select * from sessions where cookie_hash = 'a'");
  expect(JSON.stringify(plan)).toContain('sessions_cookie_hash_key');
});

test('no more connections are opened than are set, or than the server has room for', async () => {
  const busy = async (database) => {
    const rows = await times(12, () => ask(database, 'select pg_backend_pid() as pid, pg_sleep(0.02)'));
    return new Set(rows.map(([{ pid }]) => pid)).size;
  };
  expect(await busy(connect({ url, connections: 3 }))).toBeLessThanOrEqual(3);
  expect((await diagnose(url, { connections: 96 })).connections).toMatch(/^warning: .* 98, and the server allows 97/);

  await postgres.query('create role few login connection limit 2');
  const limited = connect(url.replace('gatehouse@', 'few@'));
  await ask(limited);
  expect(await busy(limited)).toBeLessThanOrEqual(2);
});

describe('PgBouncer, with one server connection', () => {
  let bouncer, pooled;

  beforeAll(async () => {
    bouncer = await startPgBouncer(postgres, { default_pool_size: 1 });
    pooled = bouncer.through(url);
  });

  afterAll(() => bouncer?.stop());

  async function set(name, value) {
    await bouncer.command(`set ${name} = '${value}'`);
    onTestFinished(() => bouncer.command(`set ${name} = '0'`));
  }

  const works = (database) => eventually(() => ask(database).catch(() => false));

  test('our limits hold, and nothing is left on its connection', async () => {
    expect(await settingsOf(connect(pooled))).toEqual([OURS, OURS, OURS]);
    expect(await queryAt(pooled, SETTINGS)).toEqual([{ statement: '0', idle: '0', isolation: 'serializable' }]);
    expect(await queryAt(pooled, 'select name from pg_prepared_statements')).toEqual([]);
    expect((await diagnose(pooled)).server).toContain('through a pooler');
    const hasty = connect(`${pooled}?statement_timeout=100`);
    await expect(hasty.lookUp('select pg_sleep(60)')).rejects.toMatchObject(outage('statement timeout'));
  });

  test('each of many callers gets its own answer', async () => {
    const databases = [connect(pooled), connect(pooled)];
    const answers = await times(200, (index) => databases[index % 2].lookUp('select ?::int as index', index));
    expect(answers.map(([{ index }]) => index)).toEqual([...answers.keys()]);
  });

  test('a wrong statement is still our fault', async () => {
    await expect(connect(pooled).lookUp('select ?::int + ?::int', 1)).rejects.toMatchObject({ code: '08P01' });
  });

  test('a full pool is an outage', async () => {
    const database = connect(pooled);
    await times(2, () => ask(database));
    await set('query_wait_timeout', 0.2);
    await database.write('a', async () => {
      await expect(ask(database)).rejects.toMatchObject(outage('query_wait_timeout'));
      await expect(ask(connect(pooled))).rejects.toMatchObject(outage('query_wait_timeout'));
    });
    await works(database);
  });

  test('its limit on a query is an outage', async () => {
    const database = connect(pooled);
    await works(database);
    await set('query_timeout', 0.2);
    await expect(database.lookUp('select pg_sleep(4)')).rejects.toMatchObject(outage('timeout'));
    await works(database);
  });

  test('a connection that it closes for idling is replaced', async () => {
    const database = connect(pooled);
    await ask(database);
    await set('client_idle_timeout', 0.3);
    await eventually(async () =>
      (await bouncer.command('show clients')).every((each) => each.database === 'pgbouncer'),
    );
    expect(await ask(database)).toHaveLength(1);
  });

  test('a pause delays a call, and one that outlasts our patience is an outage', async () => {
    const [patient, hasty] = [connect(pooled), connect(pooled, 300)];
    await Promise.all([works(patient), works(hasty)]);
    await bouncer.command('pause');
    await expect(ask(hasty)).rejects.toMatchObject(outage('timeout'));
    const delayed = ask(patient);
    await bouncer.command('resume');
    expect(await delayed).toHaveLength(1);
  });
});

describe('TLS with a private authority', () => {
  let workspace, ca, otherCa, bouncer;

  beforeAll(async () => {
    workspace = await createWorkspace('postgres-tls');
    [ca, otherCa] = await Promise.all([createCa(workspace.dir), createCa(workspace.dir, 'other')]);
    const { certFile, keyFile } = await issueCertificate(ca, workspace.dir, ['127.0.0.1']);
    const [ssl_cert_file, ssl_key_file] = await Promise.all([certFile, keyFile].map(postgres.adopt));
    await postgres.set({ ssl_cert_file, ssl_key_file, ssl: 'on' });
    bouncer = await startPgBouncer(postgres, {
      client_tls_sslmode: 'require',
      client_tls_cert_file: certFile,
      client_tls_key_file: keyFile,
    });
  });

  afterAll(() => Promise.all([bouncer?.stop(), workspace?.remove()]));

  const WAYS = {
    directly: async (host) => `${host}:${postgres.port}`,
    'through PgBouncer': async (host) => `${host}:${bouncer.port}`,
    'among several hosts': async (host) => `127.0.0.1:${await freePort()},${host}:${postgres.port}`,
  };

  test.each(Object.keys(WAYS))('%s, only the right authority and name pass', async (way) => {
    const secure = async (host, query) => `postgres://gatehouse@${await WAYS[way](host)}/postgres?sslmode=${query}`;
    const trusting = ({ certFile }) => `verify-full&sslrootcert=${certFile}`;
    expect((await diagnose(await secure('127.0.0.1', trusting(ca)))).tls).toMatch(/^ok: .* are verified$/);
    for (const [host, query, words] of [
      ['127.0.0.1', trusting(otherCa), 'the TLS certificate is not trusted'],
      ['127.0.0.1', 'require', 'as sslrootcert in the URL'],
      ['localhost', trusting(ca), 'the TLS certificate is for another name'],
    ]) {
      await expect(ask(connect(await secure(host, query)))).rejects.toMatchObject(outage(words));
    }
  });

  test('doctor tells what is not verified', async () => {
    const tlsOf = async (query) => (await diagnose(`${url}?${query}`)).tls;
    expect(await tlsOf('')).toContain('not encrypted');
    expect(await tlsOf(`sslmode=no-verify&sslrootcert=${ca.certFile}`)).toContain('the certificate is not verified');
    expect(await tlsOf(`uselibpqcompat=true&sslmode=verify-ca&sslrootcert=${ca.certFile}`)).toContain('not its name');
  });

  test('the server starts with the authority beside its config, and prints no warning', async () => {
    const store = `${await postgres.createDatabase()}?sslmode=require&sslrootcert=our%20ca.pem`;
    const files = { ...FILE_OPTIONS.files, 'our ca.pem': await readFile(ca.certFile) };
    const gatehouse = await started(prepareGatehouse(onFile({ store, secret: STORE_SECRET }), { files }));
    await gatehouse.start();
    expect(gatehouse.output).not.toMatch(/\(node:\d+\)|sslmode/);
    const { stdout, stderr } = await gatehouse.run('doctor');
    expect([stdout, stderr]).toEqual([expect.stringContaining('the certificate and the name are verified'), '']);

    await gatehouse.halt();
    await gatehouse.reconfigure({ store: store.replace('sslmode', 'sslmod') });
    await gatehouse.start();
    await gatehouse.logged({ level: 'warn', reason: /did you mean sslmode/ });
    expect((await gatehouse.run('doctor')).stdout).toContain('"sslmod" is unknown');
  });
});
