// Two instances on PostgreSQL and a real domain. People sign in at the first, and the proxy asks the second.
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { labDomain } from '../lab/domain.js';
import { startPostgres } from '../lab/postgres.js';
import { startRelay } from '../lab/relay.js';
import { PAGE, ProxiedVisitor } from '../support/forward-auth.js';
import { eventually, startGatehouse } from '../support/gatehouse.js';
import { STORE_SECRET, times } from '../support/operations.js';

const WIKI = 'https://wiki.corp.test/';
const WATCH_MS = 3000;
const corp = labDomain('corp');
let postgres, directoryRelay, staff, first, second;

async function signedIn() {
  const user = await corp.addUser();
  await corp.addMember(staff, user);
  const browser = new ProxiedVisitor(first);
  await browser.signIn(user, WIKI);
  const ask = (headers) => browser.ask(WIKI, headers, { instance: second });
  expect((await ask()).status).toBe(200);
  return { user, browser, ask };
}

beforeAll(async () => {
  [postgres, directoryRelay, staff] = await Promise.all([
    startPostgres(),
    startRelay({ host: corp.address, port: 636 }),
    corp.addGroup(),
  ]);
  const settings = {
    store: await postgres.createDatabase(),
    secret: STORE_SECRET,
    watch: `${WATCH_MS / 1000}s`,
    domains: [corp.config({ urls: [directoryRelay.url] })],
    roles: { staff: [staff.dn] },
    clients: [{ id: 'wiki', type: 'proxy', url: WIKI, allow: ['staff'] }],
  };
  first = await startGatehouse(settings);
  second = await startGatehouse({ ...settings, issuer: first.issuer });
});

afterAll(async () => {
  await Promise.all([first?.stop(), second?.stop()]);
  await Promise.all([directoryRelay?.stop(), postgres?.stop()]);
});

// The wait is the promise under test. A busy machine only makes it longer.
test('a disabled account, a lost role and a sign-out hold within watch', async () => {
  const [disabled, demoted, leaving, staying] = await times(4, signedIn);
  await corp.disable(disabled.user);
  await corp.removeMember(staff, demoted.user);
  await (await leaving.browser.atIssuer.open('logout')).submit();
  await sleep(WATCH_MS);
  for (const { ask } of [disabled, demoted, leaving]) expect([401, 403]).toContain((await ask()).status);
  expect((await staying.ask()).status).toBe(200);
});

test('an outage lets nobody in beyond watch, and signs nobody out', async () => {
  const { ask } = await signedIn();
  await directoryRelay.refuse();
  await sleep(WATCH_MS);
  const page = await ask(PAGE);
  await directoryRelay.pass();
  expect([page.status, page.headers.get('location')]).toEqual([503, null]);
  expect(page.text).toContain(`href="${WIKI}"`);
  await eventually(async () => (await ask()).status === 200, 'the same cookie works again', 60_000);
});

test('a store outage lets nobody in, and signs nobody out', async () => {
  const { ask } = await signedIn();
  await postgres.pause();
  await sleep(1000);
  const [page, script] = await Promise.all([ask(PAGE), ask()]).finally(() => postgres.resume());
  expect([page.status, page.headers.get('location'), script.status]).toEqual([503, null, 503]);
  expect(page.headers.getSetCookie()).toEqual([]);
  await eventually(async () => (await ask()).status === 200, 'the same cookie works again', 60_000);
});

describe('with a long watch', () => {
  beforeAll(() =>
    Promise.all([first, second].map((each) => each.reconfigure({ watch: '10m', session: { idle: '20s' } }))),
  );

  test('a sign-out holds within a second, though an earlier request still waits for a slow controller', async () => {
    const user = await corp.addUser();
    await corp.addMember(staff, user);
    const browser = new ProxiedVisitor(first);
    await browser.signIn(user, WIKI);
    const status = () => browser.status(WIKI, {}, { instance: second });
    const question = await browser.atIssuer.open('logout');
    onTestFinished(() => directoryRelay.delay(0));
    directoryRelay.delay(2000);
    directoryRelay.clear();
    const earlier = status();
    await eventually(() => directoryRelay.sent().length > 0);
    await question.submit();
    await sleep(1000);
    const later = status();
    directoryRelay.delay(0);
    expect(await later).toBe(401);
    await earlier;
  });

  test('requests cost no directory call or audit row, and use extends the session now and then', async () => {
    const { user, ask } = await signedIn();
    const database = new pg.Client(first.config.store);
    await database.connect();
    onTestFinished(() => database.end());
    const expiry = async () =>
      Number((await database.query('select expires_at from sessions where sub = $1', [user.sub])).rows[0].expires_at);
    await first.halt();
    const [before, logged] = [await expiry(), second.log.length];
    await directoryRelay.refuse();
    await eventually(async () => {
      expect(new Set((await times(20, () => ask())).map(({ status }) => status))).toEqual(new Set([200]));
      return (await expiry()) !== before;
    });
    // A write for each request would have moved it at once, by next to nothing.
    expect((await expiry()) - before).toBeGreaterThanOrEqual(2000);
    expect(second.log.slice(logged).filter(({ event }) => event)).toEqual([]);
  });
});
