// A URL with several hosts, on a real primary and its synchronous standby. The tests run in order.
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { insertion } from '../../dist/store/database.js';
import { lacks } from '../lab/needs.js';
import { startPgBouncer } from '../lab/pgbouncer.js';
import { freePort } from '../lab/ports.js';
import { startPostgres } from '../lab/postgres.js';
import { startPostgresPair } from '../lab/postgres-pair.js';
import { startRelay } from '../lab/relay.js';
import { eventually } from '../support/gatehouse.js';
import { times } from '../support/operations.js';
import { connect, diagnose, outage, started } from '../support/postgres.js';

let pair;

beforeAll(async () => {
  pair = await startPostgresPair();
  await pair.primary.query('create table marks (name text)');
});

afterAll(() => pair?.stop());

const urlOf = (...servers) =>
  `postgres://gatehouse:hunter2@${servers.map(({ port }) => `127.0.0.1:${port}`).join(',')}/postgres`;

const portOf = async (database) => (await database.read((sql) => sql.get('select inet_server_port() as port'))).port;
const mark = (database, name) => database.write(name, (sql) => sql.run('insert into marks values (?)', name));
const reaches = (database, { port }) => eventually(async () => (await portOf(database).catch(() => 0)) === port);

test('the primary is found behind a dead host, a silent one and a standby, which are not asked again and again', async () => {
  const silent = await started(startRelay(pair.standby));
  await silent.stall();
  const database = connect(urlOf({ port: await freePort() }, silent, pair.standby, pair.primary));
  expect(await times(20, () => portOf(database))).toEqual(Array(20).fill(pair.primary.port));
  expect(silent.connections).toBeLessThan(4);
});

test('two ways to one primary are no conflict, and the second takes over', async () => {
  const ways = await times(2, () => started(startRelay(pair.primary)));
  const database = connect(urlOf(...ways));
  await mark(database, 'first way');
  await ways[0].refuse();
  await reaches(database, pair.primary);
});

test('when no host takes writes, the refusal says what each is', async () => {
  const dead = { port: await freePort() };
  const error = await portOf(connect(urlOf(pair.standby, dead))).catch((thrown) => thrown);
  expect(error).toMatchObject(outage(`no PostgreSQL host takes writes (127.0.0.1:${pair.standby.port} is read-only; `));
  expect(error.message).toContain(`127.0.0.1:${dead.port}: connect ECONNREFUSED`);
  expect(error.message).not.toContain('hunter2');
});

test('a lone standby answers reads, unless the URL asks for writes', async () => {
  const database = connect(urlOf(pair.standby));
  expect(await portOf(database)).toBe(pair.standby.port);
  await expect(mark(database, 'never')).rejects.toMatchObject(outage('read-only'));
  const strict = connect(`${urlOf(pair.standby)}?target_session_attrs=read-write`);
  await expect(portOf(strict)).rejects.toMatchObject(outage('read-only'));
  expect((await diagnose(urlOf(pair.standby))).server).toMatch(/^failed: .* is read-only/);
});

test('two unrelated servers that take writes are both refused', async () => {
  const stranger = await started(startPostgres());
  const database = connect(urlOf(pair.primary, stranger));
  await expect(portOf(database)).rejects.toMatchObject(outage('different PostgreSQL servers take writes'));
  await stranger.pause();
  await reaches(database, pair.primary);
});

test('doctor says who serves, and where a failover could lose tokens', async () => {
  const { primary, standby } = pair;
  await primary.query('create role plain login');
  const url = urlOf(standby, primary).replace('gatehouse', 'plain');
  expect(await diagnose(url)).toMatchObject({
    server: expect.stringMatching(`^ok: 127.0.0.1:${primary.port} serves, .*no pooler; .*${standby.port} is read-only`),
    durability: expect.stringContaining('fsync is off'),
    connections: "ok: an instance opens up to 27; the server's 97 are enough for 3 instances",
  });
  expect((await diagnose(urlOf(primary, { port: await freePort() }))).server).toMatch(/^warning: .*ECONNREFUSED/);
  for (const level of ['off', 'local']) {
    const { durability } = await diagnose(`${url}?options=-c%20synchronous_commit%3D${level}`);
    expect(durability).toMatch(`warning: synchronous_commit is ${level}`);
  }
  await primary.set({ synchronous_standby_names: null });
  onTestFinished(() => primary.set({ synchronous_standby_names: '*' }));
  expect((await diagnose(urlOf(primary))).durability).toMatch('warning: no standby is synchronous');
});

test('a primary that is made read-only is not read from, even on a connection that was open', async () => {
  const database = connect(urlOf(...pair.servers));
  await portOf(database);
  await pair.primary.set({ default_transaction_read_only: 'on' });
  onTestFinished(() => pair.primary.set({ default_transaction_read_only: null }));
  await expect(portOf(database)).rejects.toMatchObject(outage('read-only'));
});

test.skipIf(lacks('pgbouncer'))('a commit that the standby has not confirmed is never a success', async () => {
  const { primary, standby } = pair;
  const bouncer = await started(startPgBouncer(primary));
  await primary.set({ client_min_messages: 'error' });
  await standby.pause();
  onTestFinished(standby.resume);
  expect((await diagnose(urlOf(primary))).durability).toMatch(
    'warning: commits wait for a synchronous standby, and none',
  );
  const cancel = () =>
    primary.query("select pg_cancel_backend(pid) from pg_stat_activity where wait_event = 'SyncRep'");
  const atOnce = (database) => database.writeAtOnce('at once', insertion('marks', { name: 'at once' }));

  const ways = [primary, bouncer].flatMap((server) =>
    [(database) => mark(database, 'a'), atOnce].map((write) => [server, write]),
  );
  for (const [server, write] of ways) {
    const cancelled = write(connect(urlOf(server))).catch((error) => error);
    await eventually(async () => (await cancel()).length > 0);
    expect(await cancelled).toMatchObject(outage('not confirmed by the synchronous standby'));
  }
  const timedOut = await Promise.allSettled(ways.map(([server, write]) => write(connect(urlOf(server), 300))));
  expect(timedOut.map(({ reason }) => reason?.code)).toEqual(Array(4).fill('store_unavailable'));
  await cancel();
});

test.skipIf(lacks('pgbouncer'))('a pooler that keeps connections open to a demoted primary is left', async () => {
  const bouncers = await Promise.all(pair.servers.map((server) => started(startPgBouncer(server))));
  const database = connect(urlOf(...bouncers));
  await times(5, () => portOf(database));
  await pair.primary.query("comment on table marks is 'the standby is back'");
  await pair.failOver();
  const ports = await times(5, () => portOf(database).catch(() => 0));
  expect(ports).not.toContain(pair.standby.port);
  await reaches(database, pair.primary);
});

test('of two primaries the promoted one serves, and there is no way back to the other', async () => {
  const former = pair.primary;
  const url = urlOf(former, pair.standby).replace('gatehouse', 'plain');
  const database = connect(url);
  expect(await portOf(database)).toBe(former.port);
  await pair.promote();
  expect(await portOf(connect(url))).toBe(pair.primary.port);
  expect((await diagnose(url)).server).toMatch(`${former.port} is a former primary`);
  await reaches(database, pair.primary);

  await pair.killPrimary();
  // The first call may still meet a connection that died with the server.
  expect(await portOf(database).catch(() => 0)).toBe(0);
  await eventually(async () => /former primary/.test(await portOf(database).catch(String)));
});
