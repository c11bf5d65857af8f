// The lab's other servers, each checked with an ordinary client.
import { Resolver } from 'node:dns/promises';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { launchBrowser } from './browser.js';
import { startDns } from './dns.js';
import { accepts } from './ports.js';
import { startPostgres } from './postgres.js';
import { startRelay } from './relay.js';
import { startSlapd } from './slapd.js';
import { run } from './workspace.js';

describe('slapd', () => {
  let ldap;
  beforeAll(async () => {
    ldap = await startSlapd();
  });
  afterAll(() => ldap?.stop());

  const asService = (tool, ...args) =>
    run(
      tool,
      ['-x', '-ZZ', '-H', ldap.startTlsUrl, '-D', ldap.service.username, '-w', ldap.service.password, ...args],
      {
        env: { ...process.env, LDAPTLS_CACERT: ldap.caFile },
      },
    );

  test('lets the service account read over StartTLS, and not write', async () => {
    const user = await ldap.addUser();
    expect(await asService('ldapsearch', '-b', user.dn, 'entryUUID')).toContain(user.sub);
    await expect(asService('ldapdelete', user.dn)).rejects.toThrow(/Insufficient access/);
  });

  test.each([
    ['disable', 'enable'],
    ['expire', 'unexpire'],
    ['lock', 'unlock'],
    ['expirePassword', 'setPassword'],
  ])('refuses a bind between %s and %s', async (block, unblock) => {
    const user = await ldap.addUser();
    await ldap[block](user);
    expect(await ldap.canBind(user, user.password)).toBe(false);
    await ldap[unblock](user);
    expect(await ldap.canBind(user, user.password)).toBe(true);
  });

  test("follows a person's own policy, and asks for a new password", async () => {
    const user = await ldap.addUser();
    await ldap.addPasswordPolicy({ appliesTo: user, lockoutThreshold: 2 });
    await ldap.requirePasswordChange(user);
    await ldap.lock(user);
    expect(await ldap.badPasswordCount(user)).toBe(2);
    expect((await ldap.read(user, ['pwdReset'])).pwdReset).toBe('TRUE');
  });

  test('keeps memberships over a rename and a move', async () => {
    const user = await ldap.addUser();
    const [group, posix] = [await ldap.addGroup(), await ldap.addGroup({ posix: true })];
    await ldap.addMember(group, user);
    await ldap.rename(user);
    await ldap.move(user, await ldap.addOu());
    await ldap.addMember(posix, user);
    await ldap.setPrimaryGroup(user, posix);
    expect(await asService('ldapsearch', '-b', ldap.baseDn, `(member=${user.dn})`)).toContain(group.name);
    expect((await ldap.read(posix)).memberUid).toBe(user.name);
    await ldap.removeMember(group, user);
    expect((await ldap.read(group)).member).toBe('');
  });

  test('leaves nothing behind', async () => {
    const own = await startSlapd();
    await own.stop();
    expect([await accepts(own.address, own.port), existsSync(own.dir)]).toEqual([false, false]);
  });
});

test('PostgreSQL keeps its data over a pause', async () => {
  const postgres = await startPostgres();
  onTestFinished(postgres.stop);
  const url = await postgres.createDatabase();
  const query = async (sql) => {
    const client = new pg.Client(url);
    await client.connect();
    return client.query(sql).finally(() => client.end());
  };
  await query('create table kept as select 7 as n');
  await postgres.pause();
  await expect(query('select 1')).rejects.toThrow(/ECONNREFUSED/);
  await postgres.resume();
  expect((await query('select n from kept')).rows).toEqual([{ n: 7 }]);
});

test('the DNS server answers SRV and A, and denies other names', async () => {
  const dns = await startDns();
  onTestFinished(dns.stop);
  dns.setSrv('_ldap._tcp.corp.test', [{ target: 'dc1.corp.test', port: 389, priority: 1, weight: 5 }]);
  dns.setA('dc1.corp.test', '127.0.0.9');
  const resolver = new Resolver();
  resolver.setServers([dns.server]);
  expect(await resolver.resolveSrv('_ldap._tcp.corp.test')).toMatchObject([{ name: 'dc1.corp.test', weight: 5 }]);
  expect(await resolver.resolve4('DC1.corp.test')).toEqual(['127.0.0.9']);
  await expect(resolver.resolve4('dc2.corp.test')).rejects.toMatchObject({ code: 'ENOTFOUND' });
});

test('the relay makes each of its faults, and recovers', async () => {
  const echo = net.createServer((socket) => socket.on('error', () => {}).pipe(socket)).listen(0, '127.0.0.1');
  await once(echo, 'listening');
  const relay = await startRelay({ host: '127.0.0.1', port: echo.address().port });
  onTestFinished(() => relay.stop().then(() => echo.close()));
  const connect = () => net.connect(relay.port, relay.host).on('error', () => {});
  const ask = (socket, patience = 10_000) => {
    socket.write('hi');
    return Promise.race([once(socket, 'data').then(String, ({ code }) => code), sleep(patience, 'silence')]);
  };

  const first = connect();
  expect(await ask(first)).toBe('hi');
  expect([relay.connections, String(relay.sent()), String(relay.received())]).toEqual([1, 'hi', 'hi']);
  relay.dropExisting();
  const second = connect();
  expect([await ask(first, 200), await ask(second)]).toEqual(['silence', 'hi']);
  relay.resetExisting();
  expect(await ask(second)).toMatch(/ECONNRESET|EPIPE/);
  await relay.stall();
  expect(await ask(connect(), 200)).toBe('silence');
  await relay.refuse();
  expect(await ask(connect())).toBe('ECONNREFUSED');
  await relay.pass();
  expect(await ask(connect())).toBe('hi');
});

test.each([false, true])('Chromium runs a page (persistent: %s)', async (persistent) => {
  const browser = await launchBrowser({ persistent });
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  await page.setContent('<script>document.title = 6 * 7</script>');
  expect(await page.title()).toBe('42');
});
