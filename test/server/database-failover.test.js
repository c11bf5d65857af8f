// Two instances under load, with no refresh grace, while the database fails over or its pooler is disturbed.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startPgBouncer } from '../lab/pgbouncer.js';
import { startPostgresPair } from '../lab/postgres-pair.js';
import { App } from '../support/app.js';
import { eventually, startGatehouse } from '../support/gatehouse.js';
import { ANN, at, BOB, FILE_OPTIONS, onFile, PORTAL, STORE_SECRET, steadily, times } from '../support/operations.js';
import { started } from '../support/postgres.js';

const SETTINGS = onFile({ secret: STORE_SECRET, tokens: { refreshGrace: '0s' }, shield: { enabled: false } });
const TIMEOUT_MS = 180_000;

let pair;

beforeAll(async () => {
  pair = await startPostgresPair();
});

afterAll(() => pair?.stop());

async function startInstances(store) {
  const first = await started(startGatehouse({ ...SETTINGS, store }, FILE_OPTIONS));
  return [first, await started(startGatehouse({ ...SETTINGS, store, issuer: first.issuer }, FILE_OPTIONS))];
}

/** Runs each fault under load, and then holds the store to every answer that the apps were given. */
async function survive(instances, faults) {
  const apps = instances.map((instance) => new App(at(instance), PORTAL));
  const seen = { chains: [], revoked: [], races: 0, outages: 0 };

  async function answered(send) {
    for (; ; seen.outages++) {
      const answer = await send();
      if (answer.status !== 503) return answer;
      await sleep(50);
    }
  }

  async function granted(send) {
    const answer = await answered(send);
    expect(answer.status, JSON.stringify(answer.body)).toBe(200);
    return answer;
  }

  async function chain(person) {
    let [used, current] = [undefined, await granted(() => apps[0].password(person))];
    for (const app of [apps[1], apps[0], apps[1]])
      [used, current] = [current, await granted(() => app.refresh(current))];
    seen.chains.push({ used, current });
  }

  async function race(person) {
    const tokens = await granted(() => apps[1].password(person));
    const answers = await Promise.all(apps.map((app) => answered(() => app.refresh(tokens))));
    expect(['200,400', '400,400']).toContain(String(answers.map(({ status }) => status).sort()));
    seen.races++;
  }

  async function revoke(person) {
    const tokens = await granted(() => apps[0].password(person));
    await granted(() => apps[1].post('/revoke', { token: tokens.refresh_token }));
    seen.revoked.push(tokens);
  }

  const rounds = [chain, chain, chain, chain, race, revoke];
  const stop = steadily(rounds.length, (worker) => rounds[worker](worker % 2 ? ANN : BOB));
  async function progress() {
    const goal = seen.chains.length + 8;
    await eventually(() => seen.chains.length >= goal, 'the apps get on', 60_000);
  }
  try {
    for (const fault of faults) await progress().then(fault);
    await progress();
  } finally {
    await stop();
  }

  for (const [index, { used, current }] of seen.chains.entries()) {
    await granted(() => apps[index % 2].refresh(current));
    expect((await answered(() => apps[index % 2].refresh(used))).error).toBe('invalid_grant');
  }
  for (const tokens of seen.revoked)
    expect((await answered(() => apps[0].refresh(tokens))).error).toBe('invalid_grant');
  for (const count of [seen.outages, seen.races, seen.revoked.length]) expect(count).toBeGreaterThan(0);
  expect(instances.flatMap(({ log }) => log.filter(({ msg }) => msg === 'unexpected error'))).toEqual([]);
}

/** The primary dies with commits that it has on its own disk alone. */
async function failOverWithCommitsWaiting() {
  const [{ pid }] = await pair.primary.query('select pid from pg_stat_replication');
  process.kill(pid, 'SIGSTOP');
  await eventually(
    async () => (await pair.primary.query("select from pg_stat_activity where wait_event = 'SyncRep'"))[0],
  );
  await pair.failOver();
}

test('failovers lose no token, and let none be used twice', { timeout: TIMEOUT_MS }, async () => {
  const instances = await startInstances(await pair.createDatabase());
  await survive(instances, [pair.failOver, failOverWithCommitsWaiting]);
  const [there, back] = instances[0].log.filter(({ msg }) => msg === 'another PostgreSQL host serves');
  expect(back).toMatchObject({ from: there.to, to: there.from });
});

test('a store moves in through PgBouncer, and outlives its pauses and restarts', { timeout: TIMEOUT_MS }, async () => {
  const { primary } = pair;
  const bouncer = await started(startPgBouncer(primary, { default_pool_size: 3, query_wait_timeout: 1 }));
  await primary.query('create database pooled');
  const url = bouncer.through(primary.urlOf('pooled'));

  const onSqlite = await started(startGatehouse(SETTINGS, FILE_OPTIONS));
  const moved = await new App(onSqlite, PORTAL).password(ANN);
  await onSqlite.halt();
  expect(await onSqlite.run('move-store', url)).toMatchObject({ code: 0, stderr: '' });

  const instances = await startInstances(url);
  const app = new App(instances[0], PORTAL);
  expect((await app.refresh(moved)).status).toBe(200);
  const signedIn = await times(8, async () => app.refresh(await app.signIn(ANN)));
  expect(signedIn.map(({ status }) => status)).toEqual(Array(8).fill(200));

  async function pauseTooLong() {
    await bouncer.command('pause');
    expect((await app.refresh(signedIn[0])).status).toBe(503);
    await bouncer.command('resume');
  }
  const restart = (server) => () => server.pause().then(server.resume);
  await survive(instances, [pauseTooLong, restart(bouncer), restart(primary)]);
  expect((await app.refresh(signedIn[0])).status).toBe(200);
});
