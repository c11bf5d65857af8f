// On PostgreSQL a write of one round trip sees the store as it was before it waited for the person's lock.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { endWithin } from '../../dist/store/access.js';
import { StoreUnavailable } from '../../dist/store/database.js';
import { Grants } from '../../dist/store/grants.js';
import { newId, newSecret } from '../../dist/store/secrets.js';
import { openDatabase, openStore } from '../../dist/store/store.js';
import { lacks } from '../lab/needs.js';
import { startPostgres } from '../lab/postgres.js';
import { eventually } from '../support/gatehouse.js';

const HOUR = 3_600_000;
const WAITING = "select 1 from pg_locks where locktype = 'advisory' and not granted";

describe.skipIf(lacks('postgresql'))('a write that waits', () => {
  const now = Date.now();
  const times = { expiresAt: now + HOUR, maxAt: now + HOUR };
  const newToken = () => ({ secret: newSecret(), expiresAt: now + HOUR });
  let postgres, store, database;

  beforeAll(async () => {
    postgres = await startPostgres();
    const config = { kind: 'postgres', url: await postgres.createDatabase() };
    store = await openStore(config, () => now);
    database = await openDatabase(config);
  });

  afterAll(async () => {
    await Promise.all([store?.close(), database?.close()]);
    await postgres?.stop();
  });

  /** A grant from before its session got a second factor. */
  async function signIn(state, token) {
    const person = { sub: newId(), domain: 'corp.test', username: 'ann', passwordChangedAt: 1, authAt: now };
    const authentication = { ...person, amr: ['pwd'] };
    const session = { id: newId(), authentication, address: '::1', userAgent: 'a', ...times };
    await store.sessions.create(session, newSecret());
    const grant = { id: newId(), authentication, clientId: 'wiki', sessionId: session.id, state, scopes: [], ...times };
    await store.grants.create(grant, token);
    await database.write(person.sub, (sql) => sql.run("update sessions set amr = 'pwd mfa' where id = ?", session.id));
    return { sub: person.sub, session, grant };
  }

  /** `act` takes its snapshot before the revocation, and gets the lock after it. */
  async function behind(sub, revocation, act) {
    let outcome;
    await database.write(sub, async (sql) => {
      outcome = act();
      await eventually(() => sql.get(WAITING), 'it waits for the lock');
      await endWithin(sql, sub, revocation, now);
    });
    return outcome;
  }

  const REVOCATIONS = [
    ['a logout', ({ id }) => ({ kind: 'session', sessionId: id })],
    ['the end of everything', () => ({ kind: 'everything' })],
    ['the end of what a second factor vouched for', () => ({ kind: 'second-factor', exceptSessionId: 'other' })],
  ];

  test.each(REVOCATIONS)('redeems no code after %s', async (_name, revocationOf) => {
    const { sub, session, grant } = await signIn('pending');
    const redeem = () => store.grants.advance({ ...grant, state: 'free' }, { kind: 'code' }, newToken(), HOUR);
    expect(await behind(sub, revocationOf(session), redeem)).toBe('ended');
    expect(await store.grants.byId(grant.id)).toBeUndefined();
  });

  test.each(REVOCATIONS)('joins no session after %s', async (_name, revocationOf) => {
    const { sub, session } = await signIn('pending');
    expect(await behind(sub, revocationOf(session), () => store.sessions.join(session, 'wiki', HOUR))).toBe(false);
  });

  test.each(REVOCATIONS)('leaves no live refresh token after %s', async (_name, revocationOf) => {
    const [token, next] = [newToken(), newToken()];
    const { sub, session, grant } = await signIn('bound', token);
    const spent = { kind: 'refresh-token', secret: token.secret, graceMs: 0 };
    await behind(sub, revocationOf(session), () => store.grants.advance(grant, spent, next, HOUR));
    expect(await store.grants.byRefreshToken(next.secret)).toBeUndefined();
  });

  test('takes back no use but its own, though it read the clock before the use that overtook it', async () => {
    const token = newToken();
    const { grant } = await signIn('free', token);
    const spent = { kind: 'refresh-token', secret: token.secret, graceMs: 10_000 };
    const unanswering = Object.assign(Object.create(database), {
      write: (...given) => database.write(...given),
      async writeAtOnce(...given) {
        await new Grants(database, () => now + 1).advance(grant, spent, newToken(), HOUR);
        await database.writeAtOnce(...given);
        throw new StoreUnavailable('no answer');
      },
    });
    const grants = new Grants(unanswering, () => now);
    await expect(grants.advance(grant, spent, newToken(), HOUR)).rejects.toThrow('no answer');
    await grants.takeBackUnanswered();
    expect((await store.grants.byRefreshToken(token.secret)).usedAt).toBeDefined();
  });
});
