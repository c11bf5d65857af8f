import pg from 'pg';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startPostgres } from '../lab/postgres.js';
import { startRelay } from '../lab/relay.js';
import { run } from '../lab/workspace.js';
import { App, serviceClient } from '../support/app.js';
import { eventually, startGatehouse } from '../support/gatehouse.js';
import { ANN, FILE_OPTIONS, getJson, kidOf, onFile, PORTAL, STORE_SECRET, times } from '../support/operations.js';
import { Visitor } from '../support/visitor.js';

const STORE_MODULE = new URL('../../dist/store/store.js', import.meta.url);
const IMPORTER = serviceClient({ apis: ['orders'] });
let postgres, relay, admin, directUrl, gatehouse, app;

beforeAll(async () => {
  const apps = { apis: [{ id: 'orders' }], clients: [PORTAL, IMPORTER] };
  const settings = onFile({
    secret: STORE_SECRET,
    tokens: { refreshGrace: '0s' },
    shield: { enabled: false },
    ...apps,
  });
  [postgres, gatehouse] = await Promise.all([startPostgres(), startGatehouse(settings, FILE_OPTIONS)]);
  directUrl = await postgres.createDatabase();
  relay = await startRelay(postgres);
  app = new App(gatehouse, PORTAL);
});

afterAll(async () => {
  await Promise.all([gatehouse?.stop(), relay?.stop(), admin?.end()]);
  await postgres?.stop();
});

const ready = () => eventually(async () => (await getJson(gatehouse, '/readyz')).status === 200);
const failure = (words) => ({ code: 1, stderr: expect.stringMatching(words) });

function expectOutage(answer) {
  expect(answer).toMatchObject({ status: 503, error: 'temporarily_unavailable' });
  expect(answer.headers.get('retry-after')).toMatch(/^\d+$/);
}

test('move-store refuses beside a running server, and then moves sessions and keys whole, once', async () => {
  const visitor = new Visitor(gatehouse.issuer);
  const used = await app.signIn(ANN, {}, visitor);
  expect(await gatehouse.run('move-store', directUrl)).toMatchObject(failure(/Stop the server first/));
  const current = await app.refresh(used);
  // More rows than it copies in one step.
  const fill = `const store = await openStore({ kind: 'sqlite', path: 'data/gatehouse.db' }, Date.now);
    await store.audit.append(Array(1200).fill({ at: Date.now(), event: 'token' }))`;
  await run(process.execPath, ['--input-type=module', '-e', `import { openStore } from '${STORE_MODULE}'; ${fill}`], {
    cwd: gatehouse.folder,
  });
  await gatehouse.halt('SIGKILL');
  const { rows } = JSON.parse((await gatehouse.run('move-store', directUrl, '--json')).stdout);
  expect(rows).toMatchObject({ sessions: 1, refresh_tokens: 2, signing_keys: 1 });
  expect(rows.audit).toBeGreaterThan(1200);
  expect(await gatehouse.run('move-store', directUrl)).toMatchObject(failure(/in use already/));

  await gatehouse.reconfigure({ store: directUrl.replace(`:${postgres.port}/`, `:${relay.port}/`) });
  await gatehouse.start();
  const { page, redeem } = await app.authorize(visitor, { prompt: 'none' });
  const tokens = await redeem(page);
  expect([tokens.id.sid, kidOf(tokens.id_token)]).toEqual([used.id.sid, kidOf(used.id_token)]);
  expect((await app.refresh(current)).status).toBe(200);
  expect((await app.refresh(used)).error_description).toContain('already used');
});

test('while it is shut down all that needs it is 503, and afterwards nothing is lost', async () => {
  const visitor = new Visitor(gatehouse.issuer);
  const tokens = await app.signIn(ANN, {}, visitor);
  const [coded, form] = [await app.authorize(visitor), await app.authorize()];
  const submit = () => form.page.submit({ username: ANN.name, password: ANN.password });
  await postgres.pause();

  for (const answer of [app.refresh(tokens), coded.redeem(coded.page), app.password(ANN), app.userinfo(tokens)]) {
    expectOutage(await answer);
  }
  expect(await submit()).toMatchObject({ status: 503, alert: expect.stringContaining('unavailable') });
  expect((await app.authorize(visitor)).page.status).toBe(503);
  const silent = await app.authorize(visitor, { prompt: 'none' });
  expect(silent.page.leftTo.searchParams.get('error')).toBe('temporarily_unavailable');
  for (const path of ['account', 'logout']) expect((await visitor.open(path)).status).toBe(503);
  await eventually(async () => (await getJson(gatehouse, '/readyz')).store === 'down');
  expect(await getJson(gatehouse, '/readyz')).toMatchObject({ status: 503, domains: { 'corp.example': 'up' } });
  for (const path of ['/healthz', '/jwks']) expect((await getJson(gatehouse, path)).status).toBe(200);
  expect((await new App(gatehouse, IMPORTER).token({ grant_type: 'client_credentials' })).status).toBe(200);

  await postgres.resume();
  await ready();
  for (const answer of [app.refresh(tokens), coded.redeem(coded.page), form.redeem(await submit())]) {
    expect((await answer).status).toBe(200);
  }
});

test('connections that hang give 503, and are not used again', async () => {
  const held = await times(12, () => app.password(ANN));
  await relay.stall();
  const answers = times(12, (index) => app.refresh(held[index]));
  await eventually(async () => (await getJson(gatehouse, '/readyz')).store === 'down');
  for (const answer of await answers) expectOutage(answer);
  await relay.pass();
  await ready();
  for (const tokens of held) expect((await app.refresh(tokens)).status).toBe(200);
});

test('a refresh whose commit took effect unheard costs no token, even with no grace', async () => {
  admin = new pg.Client(directUrl);
  await admin.connect();
  const count = async (from) => (await admin.query(`select 1 from ${from}`)).rowCount;
  const tokens = await app.password(ANN);
  // Holds the commit itself, so that the connection can be cut after it was sent.
  await admin.query(`
    create function hold() returns trigger language plpgsql
      as 'begin perform pg_advisory_xact_lock(7); return null; end';
    create constraint trigger hold after insert on refresh_tokens initially deferred
      for each row execute function hold();
    select pg_advisory_lock(7)`);
  const stored = await count('refresh_tokens');
  const cutOff = app.refresh(tokens);
  await eventually(() => count("pg_locks where locktype = 'advisory' and objid = 7 and not granted"));
  await relay.refuse();
  await admin.query('select pg_advisory_unlock(7)');
  expectOutage(await cutOff);
  await eventually(async () => (await count('refresh_tokens')) > stored);

  await relay.pass();
  expect((await app.refresh(tokens)).status).toBe(200);
  expect((await app.refresh(tokens)).error).toBe('invalid_grant');
});

test('doctor blames the database, and not the server’s keys', async () => {
  await relay.refuse();
  const { findings } = JSON.parse((await gatehouse.run('doctor', '--json').finally(relay.pass)).stdout);
  expect(findings.filter(({ status }) => status !== 'ok').map(({ check }) => check)).toEqual(['store']);
  expect(findings.find(({ check }) => check === 'issuer').detail).toMatch(/keys are not checked/);
});

test('a database from a newer version is refused, and one that is away is named', async () => {
  expect(await gatehouse.halt()).toBe(0);
  await admin.query('update schema_version set version = 99');
  expect(await gatehouse.run('serve')).toMatchObject(failure(/format 99, from a newer Gatehouse/));
  expect((await admin.query('select version from schema_version')).rows).toEqual([{ version: 99 }]);
  await relay.refuse();
  expect(await gatehouse.run('keys', 'list')).toMatchObject(failure(/store is unavailable.*ECONNREFUSED/));
});
