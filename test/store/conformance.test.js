// What every back end must do. PostgreSQL is opened twice, as by two instances, and races run across both.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { GO_AHEAD, insert, insertion, StoreUnavailable } from '../../dist/store/database.js';
import { Grants } from '../../dist/store/grants.js';
import { newId, newSecret } from '../../dist/store/secrets.js';
import { openDatabase, openStore } from '../../dist/store/store.js';
import { sweep } from '../../dist/store/sweep.js';
import { lacks } from '../lab/needs.js';
import { startPgBouncer } from '../lab/pgbouncer.js';
import { startPostgres } from '../lab/postgres.js';
import { times } from '../support/operations.js';

const HOUR = 3_600_000;

const BACK_ENDS = {
  async SQLite() {
    const folder = await mkdtemp(join(tmpdir(), 'gatehouse-store-'));
    const config = { kind: 'sqlite', path: join(folder, 'store.db') };
    return { config, instances: 1, stop: () => rm(folder, { recursive: true }) };
  },
  async PostgreSQL() {
    const postgres = await startPostgres();
    return { config: { kind: 'postgres', url: await postgres.createDatabase() }, instances: 2, stop: postgres.stop };
  },
  async PgBouncer() {
    const postgres = await startPostgres();
    const bouncer = await startPgBouncer(postgres, { default_pool_size: 3 });
    const config = { kind: 'postgres', url: bouncer.through(await postgres.createDatabase()) };
    return { config, instances: 2, stop: () => Promise.all([bouncer.stop(), postgres.stop()]) };
  },
};

const MISSING = { PostgreSQL: lacks('postgresql'), PgBouncer: lacks('postgresql') ?? lacks('pgbouncer') };

describe.each(Object.keys(BACK_ENDS).filter((name) => !MISSING[name]))('%s', (name) => {
  let now = Date.now();
  let backEnd, stores, store, database;

  beforeAll(async () => {
    backEnd = await BACK_ENDS[name]();
    stores = await times(backEnd.instances, () => openStore(backEnd.config, () => now));
    [store] = stores;
    database = await openDatabase(backEnd.config);
  });

  afterAll(async () => {
    await Promise.all([...stores, database].map((each) => each.close()));
    await backEnd.stop();
  });

  const race = (act, count = 12) => times(count, (index) => act(stores[index % stores.length], index));
  const countOf = (results, value) => results.filter((result) => result === value).length;
  const rowsOf = (table) => database.read((sql) => sql.all(`select * from ${table}`));
  const newToken = () => ({ secret: newSecret(), expiresAt: now + 8 * HOUR });
  const refreshOf = ({ secret }, graceMs = 0) => ({ kind: 'refresh-token', secret, graceMs });
  const proofOf = (sub = newId(), passwordChangedAt = 1000) => {
    return { sub, domain: 'corp.test', username: "CORP\\Zoë 'O' 🦊", passwordChangedAt, amr: ['pwd'], authAt: now };
  };

  const strongProofOf = (sub) => ({ ...proofOf(sub), amr: ['pwd', 'otp', 'mfa'] });

  async function addSession(authentication = proofOf()) {
    const session = {
      id: newId(),
      authentication,
      address: '::1',
      userAgent: 'a',
      expiresAt: now + HOUR,
      maxAt: now + 3 * HOUR,
    };
    const cookie = newSecret();
    await store.sessions.create(session, cookie);
    return { session, cookie };
  }

  async function addGrant(fields) {
    const usual = { id: newId(), authentication: proofOf(), clientId: 'portal', state: 'free', scopes: ['openid'] };
    const grant = { ...usual, expiresAt: now + 8 * HOUR, maxAt: now + 9 * HOUR, ...fields };
    const token = newToken();
    await store.grants.create(grant, grant.state === 'pending' ? undefined : token);
    return { grant, token };
  }

  test('of several first lists of controllers one is kept, until it is replaced', async () => {
    const allowlistOf = (host) => ({ hosts: [host], source: 'directory' });
    expect(await store.controllers.isUpgraded()).toBe(false);
    expect(await store.controllers.recall('corp.test')).toBeUndefined();
    const seen = await race(async ({ controllers }, index) => {
      await controllers.addIfAbsent('corp.test', allowlistOf(`dc${index}.corp.test`));
      return (await controllers.recall('corp.test')).hosts[0];
    });
    expect(new Set(seen).size).toBe(1);
    await store.controllers.replace('corp.test', allowlistOf('new.corp.test'));
    expect(await stores.at(-1).controllers.recall('corp.test')).toEqual(allowlistOf('new.corp.test'));
    expect(await store.controllers.recall('emea.test')).toBeUndefined();
  });

  test('a write that fails leaves nothing, and spares those beside it', async () => {
    const mark = (sql, member) => insert(sql, 'marks', { bucket: 'atomic', member, expires_at: 1 });
    const results = await Promise.allSettled([
      database.write('a', (sql) => mark(sql, 'before')),
      database.write('b', (sql) => mark(sql, 'twice').then(() => mark(sql, 'twice'))),
      database.write('c', (sql) => mark(sql, 'after')),
    ]);
    expect(results.map(({ reason }) => reason?.message)).toEqual([
      undefined,
      expect.stringMatching(/unique/i),
      undefined,
    ]);
    expect((await rowsOf('marks')).map(({ member }) => member).sort()).toEqual(['after', 'before']);
  });

  test('of statements written at once the first decides, and one that fails undoes all', async () => {
    const row = (id) => insertion('tallies', { id, state: '0', expires_at: 1 });
    const touch = (id) => [`update tallies set state = '1' where id = ? and ${GO_AHEAD}`, id];
    expect(await database.writeAtOnce('a', touch('absent'), row('skipped'))).toEqual([0, 0]);
    expect(await database.writeAtOnce('a', row('first'), touch('absent'), row('second'))).toEqual([1, 0, 1]);
    await expect(database.writeAtOnce('a', row('undone'), row('first'))).rejects.toThrow(/unique/i);
    const rows = await database.lookUp('select id from tallies where expires_at = ? order by id', 1);
    expect(rows).toEqual([{ id: 'first' }, { id: 'second' }]);
  });

  test('look-ups made together each get their own answer, and a wrong one fails alone', async () => {
    const echo = 'select cast(? as text) as value';
    const asked = await Promise.allSettled(
      Array.from({ length: 40 }, (_, index) =>
        database.lookUp(index === 7 ? 'select ? from nowhere' : echo, `${index}`),
      ),
    );
    expect(asked.map(({ value }) => value?.[0].value)).toEqual(asked.map((_, at) => (at === 7 ? undefined : `${at}`)));
    expect(asked[7].reason).not.toBeInstanceOf(StoreUnavailable);
    expect(await database.read((sql) => sql.get(echo, 'another'))).toEqual({ value: 'another' });
  });

  test('an artifact is found by its secret or alias, within its kind, until it expires', async () => {
    const payload = { text: 'a\0b\ud800', list: [1] };
    await store.artifacts.put('Code', 'one', {}, now + 1, 'ALIAS');
    await store.artifacts.put('Code', 'one', payload, now + 1000);
    expect(await store.artifacts.get('Code', 'one')).toEqual({ payload });
    expect(await store.artifacts.getByAlias('Code', 'ALIAS')).toEqual({ payload });
    expect(await store.artifacts.get('Other', 'one')).toBeUndefined();
    now += 1000;
    expect(await store.artifacts.get('Code', 'one')).toBeUndefined();
    expect(await store.artifacts.use('Code', 'one')).toBe(false);
    await store.artifacts.put('Code', 'two', {}, now + 1000);
    await store.artifacts.remove('Code', 'two');
    expect(await store.artifacts.get('Code', 'two')).toBeUndefined();
  });

  test('one caller uses an artifact, and one settles it', async () => {
    await store.artifacts.put('Code', 'raced', {}, now + HOUR);
    expect(countOf(await race(({ artifacts }) => artifacts.use('Code', 'raced')), true)).toBe(1);
    await store.artifacts.put('Device', 'raced', {}, now + HOUR, 'RACED');
    const won = await race(({ artifacts }, by) => artifacts.settleByAlias('Device', 'RACED', { by }));
    expect(countOf(won, true)).toBe(1);
    expect(await store.artifacts.get('Device', 'raced')).toEqual({ payload: { by: won.indexOf(true) }, usedAt: now });
  });

  test('one caller uses a value, and one again after it has expired', async () => {
    for (let round = 0; round < 2; round++, now += 1000) {
      expect(await store.revokedAccessTokens.has('a')).toBe(false);
      expect(countOf(await race(({ replays }) => replays.use('a', now + 1000)), true)).toBe(1);
      expect(countOf(await race(({ leases }) => leases.acquire('job', 'a', now + 1000)), true)).toBe(1);
      await store.revokedAccessTokens.add('a', now + 1000);
      expect(await store.revokedAccessTokens.has('a')).toBe(true);
    }
  });

  test('attempts at a code never go past their limit', async () => {
    const added = await race(({ codeAttempts }, index) => codeAttempts.reserve('few', `${index}`, 5, now + HOUR));
    expect(countOf(added, true)).toBe(5);
    const member = `${added.indexOf(true)}`;
    expect(await store.codeAttempts.reserve('few', member, 5, now + HOUR)).toBe(true);
    await store.codeAttempts.release('few', member);
    expect(await store.codeAttempts.reserve('few', 'fifth', 4, now + HOUR)).toBe(false);
    expect(await store.codeAttempts.reserve('few', 'fifth', 5, now + HOUR)).toBe(true);
    await store.codeAttempts.clear('few');
    expect(await store.codeAttempts.reserve('few', 'first', 1, now + HOUR)).toBe(true);
  });

  test('a lockout count loses no change, and expires', async () => {
    const step = (count = 0) => ({ result: count, next: { state: count + 1, expiresAt: now + 1000 } });
    expect(new Set(await race(({ lockoutCounts }) => lockoutCounts.change('ann', step), 30)).size).toBe(30);
    expect(await store.lockoutCounts.get('ann')).toBe(30);
    now += 1000;
    expect(await store.lockoutCounts.get('ann')).toBeUndefined();
  });

  test('a session comes back whole, changes its cookie, and is never revived', async () => {
    const { session, cookie } = await addSession();
    expect(await store.sessions.byCookie(cookie)).toEqual(session);
    expect(await store.sessions.replace(session, 'next')).toBe(true);
    expect(await store.sessions.byCookie(cookie)).toBeUndefined();
    expect(await store.sessions.ofPerson(session.authentication.sub)).toEqual([session]);
    now += HOUR;
    expect(await store.sessions.byId(session.id)).toBeUndefined();
    expect(await store.sessions.replace({ ...session, expiresAt: now + HOUR }, 'again')).toBe(false);
  });

  test('no cookie, token or code is stored as it is', async () => {
    const [{ cookie }, { token }, code] = [await addSession(), await addGrant(), newSecret()];
    await store.artifacts.put('Code', code, {}, now + HOUR);
    const dump = JSON.stringify(await Promise.all(['sessions', 'refresh_tokens', 'artifacts'].map(rowsOf)));
    for (const secret of [cookie, token.secret, code]) expect(dump).not.toContain(secret);
  });

  test.each(['code', 'refresh-token'])('one caller spends a %s, and a second use ends the grant', async (kind) => {
    const { grant, token } = await addGrant(kind === 'code' ? await pendingFields() : {});
    const spent = kind === 'code' ? { kind } : refreshOf(token);
    const results = await race(({ grants }) => grants.advance({ ...grant, state: 'free' }, spent, newToken(), HOUR));
    expect([countOf(results, 'advanced'), countOf(results, 'reused')]).toEqual([1, 1]);
    expect(await store.grants.byId(grant.id)).toBeUndefined();
  });

  async function pendingFields() {
    const { session } = await addSession();
    return { state: 'pending', sessionId: session.id, authentication: session.authentication };
  }

  test('a refresh token works again within its grace, which use does not lengthen', async () => {
    const { grant, token } = await addGrant({ resource: 'api', keyThumbprint: 'key' });
    expect(await store.grants.byRefreshToken(token.secret)).toEqual({ grant, expiresAt: token.expiresAt });
    const use = ({ grants }) => grants.advance(grant, refreshOf(token, 10_000), newToken(), HOUR);
    expect(countOf(await race(use), 'advanced')).toBe(12);
    now += 9000;
    expect(await use(store)).toBe('advanced');
    now += 1000;
    expect(await use(store)).toBe('reused');
  });

  test('a refresh forgets used tokens that name their grant, and the sweep keeps the others while it lives', async () => {
    const { grant, token: unsigned } = await addGrant();
    const signed = Array.from({ length: 5 }, () => ({ ...newToken(), namesGrant: true }));
    const tokens = [unsigned, ...signed];
    const lasting = { ...grant, expiresAt: now + 20 * HOUR };
    for (const [index, next] of signed.entries()) {
      now += 600;
      expect(await store.grants.advance(lasting, refreshOf(tokens[index], 1000), next, HOUR)).toBe('advanced');
    }
    now += 10 * HOUR;
    await sweep(database, now, now, HOUR);
    const found = await Promise.all(
      tokens.map(({ secret }) => store.grants.byRefreshToken(secret, { evenExpired: true })),
    );
    expect(found.map(Boolean)).toEqual([true, false, false, true, true, true]);
    expect(await store.grants.byRefreshToken(tokens.at(-1).secret)).toBeUndefined();
  });

  test('a bound grant keeps its session alive up to the maximum, and ends with it', async () => {
    const { grant } = await addGrant(await pendingFields());
    const [bound, token] = [{ ...grant, state: 'bound' }, newToken()];
    await store.grants.advance(bound, { kind: 'code' }, token, 2 * HOUR);
    expect((await store.sessions.byId(grant.sessionId)).expiresAt).toBe(now + 2 * HOUR);
    expect(await store.sessions.appsOfPerson(grant.authentication.sub)).toEqual([
      { sessionId: grant.sessionId, clientId: 'portal' },
    ]);
    await store.grants.advance(bound, refreshOf(token), newToken(), 5 * HOUR);
    now += 3 * HOUR - 1;
    expect(await store.grants.ofPerson(grant.authentication.sub)).toEqual([bound]);
    now += 1;
    expect(await store.grants.ofPerson(grant.authentication.sub)).toEqual([]);
  });

  test('a refresh that reaches the database after it was given up costs no token', async () => {
    const { grant, token } = await addGrant();
    let deliver;
    const delaying = Object.assign(Object.create(database), {
      write: (...given) => database.write(...given),
      async writeAtOnce(...given) {
        deliver = () => database.writeAtOnce(...given);
        throw new StoreUnavailable('no answer');
      },
    });
    const grants = new Grants(delaying, () => now);
    await expect(grants.advance(grant, refreshOf(token), newToken(), HOUR)).rejects.toThrow('no answer');
    await grants.takeBackUnanswered();
    await expect(deliver()).rejects.toThrow(/unique/i);
    expect(await store.grants.advance(grant, refreshOf(token), newToken(), HOUR)).toBe('advanced');
  });

  test('an app joins a session whose cookie is being changed', async () => {
    const { session } = await addSession();
    const done = await race(({ sessions }, index) =>
      index % 3 === 0 ? sessions.replace(session, newSecret()) : sessions.join(session, `app${index}`, HOUR),
    );
    expect(done).not.toContain(false);
  });

  test('a refresh that races with a revocation leaves no live token', async () => {
    await times(10, async () => {
      const [{ grant, token }, next] = [await addGrant(), newToken()];
      await Promise.all([
        store.grants.advance(grant, refreshOf(token), next, HOUR),
        stores.at(-1).access.end(grant.authentication.sub, { kind: 'everything' }),
      ]);
      expect(await store.grants.byRefreshToken(next.secret)).toBeUndefined();
    });
  });

  test('a change of password can spare the sign-ins with no password time that came after it', async () => {
    const sub = newId();
    const add = (passwordChangedAt, authAt) =>
      addGrant({ authentication: { ...proofOf(sub, passwordChangedAt), authAt } });
    const [, later] = [await add(0, now - 2), await add(0, now), await add(1000, now), await add(1000, now - 9)];
    const { signedIn } = await store.access.signedInAfter('', 100_000);
    expect(signedIn.find((person) => person.sub === sub).undatedAuthAt).toBe(now - 2);
    await store.access.end(sub, { kind: 'older-password', changedAt: 2000, sparesUndatedFrom: now - 1 });
    expect((await store.grants.ofPerson(sub)).map(({ id }) => id)).toEqual([later.grant.id]);
  });

  test.each([
    ['everything', {}, []],
    ['session', {}, ['offline', 'newer']],
    ['app', { clientId: 'wiki' }, ['bound', 'newer']],
    ['older-password', { changedAt: 2000 }, ['newer']],
  ])('ending %s spares the rest', async (kind, fields, spared) => {
    const { session } = await addSession();
    const { authentication, id: sessionId } = session;
    const made = {
      bound: await addGrant({ authentication, sessionId, state: 'bound' }),
      offline: await addGrant({ authentication, sessionId, clientId: 'wiki' }),
      newer: await addGrant({ authentication: proofOf(authentication.sub, 2000) }),
    };
    const stranger = await addGrant();
    const ended = await store.access.end(authentication.sub, { kind, sessionId, ...fields });
    expect(ended).toEqual({ sessions: kind === 'app' ? 0 : 1, grants: 3 - spared.length });
    const left = (await store.grants.ofPerson(authentication.sub)).map(({ id }) => id);
    expect(left.sort()).toEqual(spared.map((key) => made[key].grant.id).sort());
    expect(await store.grants.byId(stranger.grant.id)).toEqual(stranger.grant);
  });

  test('an app joins a live session only, and its data reaches the logout notice', async () => {
    const { session } = await addSession();
    const { authentication, id: sessionId } = session;
    const data = { nameId: "zoë'@corp.test", sessionIndex: '2' };
    const join = (given) => store.sessions.join(session, 'crm', 2 * HOUR, given);
    for (const given of [{ sessionIndex: '1' }, data, undefined]) expect(await join(given)).toBe(true);
    expect(await store.sessions.participantsOf(sessionId)).toEqual([{ sessionId, clientId: 'crm', data }]);
    expect((await store.sessions.byId(sessionId)).expiresAt).toBe(now + 2 * HOUR);

    await addGrant({ authentication, sessionId, clientId: 'crm', state: 'bound' });
    await store.access.end(authentication.sub, { kind: 'session', sessionId });
    expect(await store.logoutNotices.claim('crm', 5, 1000)).toMatchObject([{ sessionId, data }]);
    expect(await join(data)).toBe(false);
    expect(await store.sessions.participantsOf(sessionId)).toEqual([]);
  });

  test('a logout notice is queued once, claimed by one, and due again after its lease', async () => {
    const { grant } = await addGrant({ clientId: 'told' });
    await race(({ access }) => access.end(grant.authentication.sub, { kind: 'everything' }));
    expect(await store.logoutNotices.clientsWithDue()).toContain('told');
    const claim = async () => (await race(({ logoutNotices }) => logoutNotices.claim('told', 5, 1000))).flat();
    expect(await claim()).toMatchObject([{ sub: grant.authentication.sub, attempts: 1, createdAt: now }]);
    now += 1000;
    const [notice] = await claim();
    await store.logoutNotices.postpone(notice.id, now + 5000);
    now += 4999;
    expect(await claim()).toEqual([]);
    now += 1;
    expect(await claim()).toMatchObject([{ attempts: 3 }]);
    await store.logoutNotices.remove('id', notice.id);
    now += HOUR;
    expect(await claim()).toEqual([]);
  });

  test('a walk over the holders meets each once', async () => {
    now += 24 * HOUR;
    const proofs = Array.from({ length: 25 }, () => proofOf());
    await times(15, (index) => addSession(proofs[index]));
    await times(40, (index) => addGrant({ authentication: proofs[5 + (index % 20)], clientId: `app-${index}` }));
    const signedIn = [];
    for (let after = ''; after !== undefined; ) {
      const page = await store.access.signedInAfter(after, 4);
      signedIn.push(...page.signedIn);
      after = page.last;
    }
    expect(signedIn.map(({ sub }) => sub).sort()).toEqual(proofs.map(({ sub }) => sub).sort());
    expect(signedIn.find(({ sub }) => sub === proofs[5].sub).clientIds).toEqual(new Set(['app-0', 'app-20']));
  });

  test('the watch finds people by their ids, and those who have signed in or opened an app since a time', async () => {
    now += 24 * HOUR;
    const [idle, joining, refreshing] = [await addSession(), await addSession(), await addGrant()];
    const subs = [idle.session, joining.session, refreshing.grant].map(({ authentication }) => authentication.sub);
    const { domain } = idle.session.authentication;
    const found = await store.access.signedInAmong([...subs.slice(1), newId()]);
    expect(found.map(({ sub }) => sub).sort()).toEqual(subs.slice(1).sort());
    expect([await store.access.hasMoreThan(2), await store.access.hasMoreThan(1e6)]).toEqual([true, false]);

    const since = now;
    now += 1000;
    await store.sessions.join(joining.session, 'wiki', 24 * HOUR);
    await store.grants.advance({ ...refreshing.grant, usedAt: now }, refreshOf(refreshing.token), newToken(), HOUR);
    const { session } = await addSession();
    const used = [subs[1], subs[2], session.authentication.sub].map((sub) => [sub, [now]]);
    expect(await store.access.usesSince(since, domain)).toEqual(new Map(used));
    expect(await store.access.usesSince(since, 'elsewhere')).toEqual(new Map());
  });

  test('instances that race for the first key agree', async () => {
    const keyOf = (index) => ({ kid: `${index}`, algorithm: 'RS256', sealed: 's', createdAt: now, signsFrom: now });
    const lists = await race(({ signingKeys }, index) => signingKeys.revise((keys) => [keys[0] ?? keyOf(index)]));
    for (const list of lists) expect(list).toEqual(await store.signingKeys.list());
  });

  test('instances that race agree on one SAML certificate, and lose no switched app', async () => {
    const made = (state, index) => ({ state, certificate: `pem ${index}`, sealed: 'sealed', apps: [] });
    const lists = await race(({ samlCertificates }, index) =>
      samlCertificates.revise((stored) => (stored.length > 0 ? stored : [made('next', index), made('current', index)])),
    );
    for (const list of lists) expect(list).toEqual(lists[0]);
    await race(({ samlCertificates }, index) =>
      samlCertificates.revise(([current, next]) => [current, { ...next, apps: [...next.apps, `app ${index}`] }]),
    );
    const counts = (await store.samlCertificates.list()).map(({ state, apps }) => `${state} ${apps.length}`);
    expect(counts).toEqual(['current 0', 'next 12']);
  });

  test('the audit trail is searched as plain text, newest first, in pages', async () => {
    const records = ['100%', 'a_b', 'axb', 'nul\0'].map((reason) => ({ at: now, event: 'refusal', reason }));
    await store.audit.append([...records, { at: now, event: 'sign-in', sub: 'ann', username: 'CORP\\Ann' }]);
    const reasons = async (query) => (await store.audit.search({ limit: 10, ...query })).map(({ reason }) => reason);
    expect(await reasons({ text: '%' })).toEqual(['100%']);
    expect(await reasons({ text: 'A_B' })).toEqual(['a_b']);
    expect(await reasons({ text: 'nul\0' })).toHaveLength(1);
    expect(await store.audit.search({ text: 'p\\ann', sub: 'ann', limit: 9 })).toMatchObject([{ at: now }]);
    const [, second] = await store.audit.search({ event: 'refusal', limit: 2 });
    expect(await reasons({ before: second.id })).toEqual(['a_b', '100%']);
    const hour = Math.floor(now / HOUR);
    expect(await store.audit.countByHour(['refusal'], now)).toEqual([{ hour, event: 'refusal', count: 4 }]);
  });

  test('a long trail is walked and counted whole, across slices that end among records of one time', async () => {
    const start = now - 10 * HOUR;
    const records = Array.from({ length: 9000 }, (_, index) => ({
      at: start + Math.floor(index / 1300) * HOUR,
      event: index % 2 ? 'logout' : 'factor',
      sub: index % 3 ? 'often' : undefined,
      reason: `long ${index}${index % 2999 ? '' : ' rare'}`,
    }));
    await store.audit.append(records);
    const [since, until] = [start + HOUR, start + 5 * HOUR];
    for (const [filter, matches] of [
      [{ text: 'LONG' }, () => true],
      [{ text: 'rare' }, ({ reason }) => reason.includes('rare')],
      [{ sub: 'often', event: 'logout' }, ({ sub, event }) => sub && event === 'logout'],
      [{ event: 'factor', since, until }, ({ at, event }) => event === 'factor' && at >= since && at < until],
    ]) {
      const batches = [];
      for await (const batch of store.audit.walk(filter)) batches.push(batch.records.map(({ reason }) => reason));
      const expected = records.filter(matches).map(({ reason }) => reason);
      expect(batches.flat()).toEqual(expected.reverse());
      expect(batches.length).toBeGreaterThan(8);
    }
    const stopped = await store.audit.page({ text: 'rare' }, 10, () => false);
    const rest = await store.audit.page({ text: 'rare', before: stopped.next.id }, 10, () => true);
    expect([stopped.complete, rest.complete, rest.next]).toEqual([false, true, undefined]);
    expect([stopped, rest].map((page) => page.records.length)).toEqual([1, 3]);
    const counts = await store.audit.countByHour(['logout'], start);
    expect(counts.sort((a, b) => a.hour - b.hour).map(({ count }) => count)).toEqual([...Array(6).fill(650), 600]);
    expect(await store.audit.search({ before: 'expired', limit: 1 })).toEqual([]);
  });

  test('a record keeps its code, and weighs as much as its count', async () => {
    const record = { at: now, event: 'revocation' };
    await store.audit.append([record, { ...record, code: 'token.access-revoked', count: 740 }]);
    expect(await store.audit.search({ text: 'token.access', limit: 5 })).toMatchObject([
      { code: 'token.access-revoked', count: 740 },
    ]);
    expect(await store.audit.countByHour(['revocation'], now)).toMatchObject([{ count: 741 }]);
  });

  test('reads and writes overtake any number of background reads', async () => {
    let release;
    const held = new Promise((resolve) => (release = resolve));
    const background = times(30, () => database.readInBackground((sql) => held.then(() => sql.get('select 1 as n'))));
    expect(await database.read((sql) => sql.get('select 2 as n'))).toEqual({ n: 2 });
    expect(await database.write('a', (sql) => sql.get('select 3 as n'))).toEqual({ n: 3 });
    release();
    expect(await background).toEqual(Array(30).fill({ n: 1 }));
  });

  test.each(['read', 'readInBackground', 'write'])('a bug inside a %s is not taken for an outage', async (method) => {
    const run = (work) => (method === 'write' ? database.write('a', work) : database[method](work));
    const bug = new TypeError('a bug');
    await expect(run(() => Promise.reject(bug))).rejects.toBe(bug);
    const error = await run((sql) => sql.all('select missing from marks')).catch((thrown) => thrown);
    expect(error.message).toContain('missing');
    expect(error.code).not.toBe('store_unavailable');
  });

  const factorOf = (sub, kind = 'authenticator') => {
    return {
      id: newId(),
      sub,
      kind,
      label: 'Phone',
      sealed: kind === 'recovery-code' ? '' : 's',
      counter: 0,
      createdAt: now,
    };
  };

  test('one first factor wins, with its recovery codes, and ten are the most', async () => {
    const sub = newId();
    const add = ({ id }) => race(({ factors }) => factors.add(factorOf(sub), [factorOf(sub, 'recovery-code')], id));
    const firsts = await add((await addSession(proofOf(sub))).session);
    expect([countOf(firsts, 'first'), countOf(firsts, 'has-one')]).toEqual([1, 11]);
    const factor = (await store.factors.ofPerson(sub)).find(({ kind }) => kind === 'authenticator');
    const other = (await addSession()).session;
    expect(await store.factors.add({ ...factor, sub: other.authentication.sub }, [], other.id)).toBe('duplicate');
    const strong = (await addSession(strongProofOf(sub))).session;
    expect(countOf(await add(strong), 'another')).toBe(9);
    expect(await store.factors.ofPerson(sub)).toHaveLength(11);
    expect(await store.factors.removeAll(sub)).toBe(10);
    expect(countOf(await add(strong), 'signed-out')).toBe(12);
  });

  test('no sign-in or enrolment that races with a reset outlives it', async () => {
    const { session } = await addSession();
    const { sub } = session.authentication;
    const factor = factorOf(sub, 'passkey');
    await store.factors.add(factor, [], session.id);
    await race(async (each, index) => {
      if (index === 6) return each.factors.removeAll(sub);
      const strong = { ...session, id: newId(), authentication: strongProofOf(sub) };
      await each.sessions.create(strong, newSecret(), index % 2 ? { kind: 'factor', id: factor.id } : undefined);
      return each.factors.add(factorOf(sub), [], strong.id);
    });
    expect([await store.sessions.ofPerson(sub), await store.factors.ofPerson(sub)]).toEqual([[], []]);
    expect(await store.sessions.create(session, newSecret(), { kind: 'link', issuer: 'a', subject: 'b' })).toBe(false);
  });

  test('a time step and a recovery code each work once, and the codes go with the last factor', async () => {
    const sub = newId();
    const [factor, ...codes] = ['passkey', 'recovery-code', 'recovery-code'].map((kind) => factorOf(sub, kind));
    const weak = (await addSession(proofOf(sub))).session;
    await store.factors.add(factor, [factorOf(sub, 'recovery-code')], weak.id);
    const strong = (await addSession(strongProofOf(sub))).session;
    expect(await store.factors.replaceRecoveryCodes(sub, codes, weak.id)).toBe(false);
    expect(await store.factors.replaceRecoveryCodes(sub, codes, strong.id)).toBe(true);
    expect(await store.factors.ofPerson(sub)).toHaveLength(3);
    expect(countOf(await race(({ factors }) => factors.advanceCounter(factor, 2 ** 32)), true)).toBe(1);
    expect(countOf(await race(({ factors }) => factors.spendRecoveryCode(sub, codes[0].id)), true)).toBe(1);
    await store.factors.reseal(factor.id, 'again');
    expect(await store.factors.allSealed()).toEqual([{ id: factor.id, sealed: 'again' }]);
    expect(await store.factors.byId(factor.id)).toEqual({ ...factor, counter: 2 ** 32, sealed: 'again' });
    expect(await store.factors.remove('other', factor.id, strong.id)).toBe(false);
    expect(await store.factors.remove(sub, factor.id, weak.id)).toBe(false);
    await store.factors.remove(sub, factor.id, strong.id);
    expect(await store.sessions.ofPerson(sub)).toEqual([weak]);
    expect(await store.factors.ofPerson(sub)).toEqual([]);
    expect(await store.factors.replaceRecoveryCodes(sub, codes, strong.id)).toBe(false);
  });

  test('an upstream account and a directory account are each pinned to one other', async () => {
    const link = { issuer: 'https://id.example', subject: 'up', sub: 'down', domain: 'corp.test', matched: 'a@b' };
    const pinned = await race(({ upstreamLinks }, index) => upstreamLinks.pin({ ...link, subject: `up-${index}` }));
    expect(countOf(pinned, true)).toBe(1);
    expect(await store.upstreamLinks.ofPerson('down')).toEqual([{ ...link, subject: `up-${pinned.indexOf(true)}` }]);
    const others = await race(({ upstreamLinks }, index) => upstreamLinks.pin({ ...link, sub: `down-${index}` }));
    expect(countOf(others, true)).toBe(1);
    expect(await store.upstreamLinks.remove({ sub: 'down', domain: 'other.test' }, ['a@b'])).toBe(1);
    expect(await store.upstreamLinks.remove({ sub: 'heir', domain: 'corp.test' }, ['a@b'])).toBe(1);
    expect(await store.upstreamLinks.find(link.issuer, 'up')).toBeUndefined();
  });

  test('the sweep deletes all that has expired, and nothing else', async () => {
    await store.audit.append(Array.from({ length: 1100 }, () => ({ at: now, event: 'token' })));
    await store.ping();
    now += 24 * HOUR;
    const { grant, token } = await addGrant({ ...(await pendingFields()), state: 'bound' });
    await store.audit.append([{ at: now, event: 'token' }]);
    await race(() => sweep(database, now, now, HOUR), 2);
    const left = {
      artifacts: 0,
      marks: 0,
      tallies: 1, // The clock.
      session_apps: 0,
      sessions: 1,
      grants: 1,
      refresh_tokens: 1,
      audit: 1,
    };
    for (const [table, count] of Object.entries(left)) expect(await rowsOf(table), table).toHaveLength(count);
    expect((await store.grants.byRefreshToken(token.secret)).grant).toEqual(grant);
  });

  test('of several who learn something about a person at once, one is saved, and the sweep bounds it', async () => {
    const sub = newId();
    const saved = await race((each, index) => each.knownStates.save(sub, { witness: `dc${index}` }, undefined));
    expect(countOf(saved, true)).toBe(1);
    const known = await store.knownStates.recall(sub);
    expect(known).toMatchObject({ state: { witness: `dc${saved.indexOf(true)}` }, isAging: false });
    expect(await store.knownStates.save(sub, { witness: 'newer' }, known)).toBe(true);
    expect(await store.knownStates.save(sub, { witness: 'older' }, known)).toBe(false);

    const later = now + 181 * 24 * HOUR;
    await sweep(database, later, later, HOUR);
    expect(await store.knownStates.recall(sub)).toBeUndefined();
  });

  test('a held loss keeps its first time, is confirmed up to a time, and goes with its sessions', async () => {
    const { heldLosses } = store;
    const [{ session }, other] = [await addSession(), newId()];
    const alarm = { domain: 'corp.test', clientId: 'wiki' };
    const loss = { ...alarm, sub: session.authentication.sub, username: 'CORP\\ann', since: now, state: 'held' };
    expect(countOf(await race((each) => each.heldLosses.add([loss])), 1)).toBe(1);
    await heldLosses.add([loss.sub, other].map((sub) => ({ ...loss, sub, since: now + 1 })));
    expect(await heldLosses.alarms()).toEqual([{ ...alarm, people: 2, since: now, latest: now + 1 }]);

    expect(await heldLosses.confirm({ ...alarm, latest: now })).toBe(1);
    expect(await heldLosses.countPeople()).toEqual(new Map([['corp.test', 1]]));
    await sweep(database, now, now, HOUR);
    expect(await heldLosses.inDomain('corp.test')).toEqual([{ ...loss, state: 'confirmed' }]);
    expect(await heldLosses.remove([loss])).toBe(1);
  });

  test('of snapshots taken at once one counts, and pruning keeps what people still hold', async () => {
    const { accessHistory } = store;
    const holding = { kind: 'role', name: 'staff', via: ['Staff'] };
    const recordOf = (sub, holdings) => ({
      sub,
      domain: 'corp.test',
      username: sub,
      holdings,
      changes: [{ name: 'staff' }],
    });
    const everyone = Array.from({ length: 103 }, (_, index) => recordOf(`Sub-${index}`, [holding]));
    const added = await race((each) => each.accessHistory.add({ at: now, rules: 'first' }, everyone, undefined), 3);
    expect(countOf(added, true)).toBe(1);
    for (const [hours, records] of [
      [1, [recordOf('Sub-0', [])]],
      [48, [recordOf('Sub-1', [])]],
    ]) {
      await accessHistory.add({ at: now + hours * HOUR, rules: 'later' }, records, await accessHistory.latest());
    }
    expect((await accessHistory.current()).size).toBe(103);

    await accessHistory.prune(now + 48 * HOUR, 24 * HOUR);
    const current = await accessHistory.current();
    expect(['Sub-0', 'Sub-1', 'Sub-2'].map((sub) => current.get(sub))).toEqual([
      undefined,
      recordOf('Sub-1', []),
      { ...everyone[2], changes: [] },
    ]);
    expect(await rowsOf('access_records')).toHaveLength(102);
    expect((await accessHistory.snapshots()).map(({ number }) => number)).toEqual([3, 1]);
  });

  test('a closed store refuses, and the process lives', async () => {
    const closed = await openStore(backEnd.config, () => now);
    await closed.close();
    await expect(closed.revokedAccessTokens.has('a')).rejects.toMatchObject({ code: 'store_unavailable' });
    await expect(closed.replays.use('a', now)).rejects.toMatchObject({ code: 'store_unavailable' });
  });
});
