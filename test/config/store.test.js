import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { PostgresUrl } from '../../src/config/postgres-url.js';
import { readPostgres } from '../../src/config/shape/store.js';
import { BASE, parse, refusal } from './fixtures.js';

const withStore = (store) => `${BASE}secret: ${'s'.repeat(32)}\nstore: ${JSON.stringify(store)}\n`;

function asTheDriverReads(url) {
  const { host, port, user, password, database } = new pg.Client(String(url));
  return { host, port, user, password, database };
}

test.each([
  'postgres://u:p%40,s@db/gatehouse',
  'postgresql://u:p@ss w%rd@db:5433/x',
  'postgres://u@/gatehouse?host=/var/run/postgresql',
  'postgres://%2Fvar%2Frun%2Fpostgresql/gatehouse',
  'postgres://u@[fd00::1]:5433/a,b?options=-c%20search_path%3Da,b&target_session_attrs=any',
  'postgres://u:p@db/my@db?user=u@server',
  'postgres:///gatehouse',
  'postgres://',
])('%s reaches the driver as it is', (url) => {
  expect(parse(withStore(url)).store).toStrictEqual({ kind: 'postgres', url });
  expect(new PostgresUrl(url).forEachHost().map(String)).toEqual([url]);
});

test.each([
  ['a:5433,b/db?target_session_attrs=read-write', ['a', 5433], ['b', 5432]],
  ['[fd00::1]:5433,[::1],10.0.0.1:1/db', ['fd00::1', 5433], ['::1', 5432], ['10.0.0.1', 1]],
  ['%2Frun%2Fpg%20one,b:6432/db', ['/run/pg one', 5432], ['b', 6432]],
  ['/db?host=a,b&port=5433,5434', ['a', 5433], ['b', 5434]],
  ['a,b/db?port=6432', ['a', 6432], ['b', 6432]],
])('%s names several hosts', (rest, ...hosts) => {
  const { url } = parse(withStore(`postgres://u:p,@s%2F@${rest}`)).store;
  expect(new PostgresUrl(url).forEachHost().map(asTheDriverReads)).toEqual(
    hosts.map(([host, port]) => ({ host, port, user: 'u', password: 'p,@s/', database: 'db' })),
  );
});

test.each([
  ['postgres://u:hunter2@a,/db', /faulty host or port at place 2/],
  ['postgres://u:hunter2@a, b/db', /place 2/],
  ['postgres://u:hunter2@a:99999,b/db', /place 1/],
  ['postgres://u:hunter2@fd00::1,b/db', /place 1/],
  ['postgres://u:12,hunter2/x@a/db', /percent-encode/],
  ['postgres://u:12,hunter2?x@a/db', /percent-encode/],
  ['postgres://u:p@hunter2/x@a/db', /percent-encode/],
  ['postgres://u:123/hunter2@a/db', /percent-encode/],
  ['postgres://u:1,hunter2?x=y@a/db', /percent-encode/],
  ['postgres://u:hunter2@/db?host=a,b,c&port=1,2', /2 ports for 3 hosts/],
  ['postgres://u:hunter2@a,b/db?target_session_attrs=standby', /takes writes/],
  ['postgres://u:hunter2@a/db?sslrootcert=absent.pem', /sslrootcert that does not exist/],
  [{ url: 'data/hunter2.db' }, /store.url: is not a valid PostgreSQL URL/],
  [{ url: 'postgres://u:hunter2@a/db', connections: 0 }, /store.connections: .*from 1 to 1000/],
  [{ connections: 5 }, /store.url: is missing/],
])('%j is refused, and its password is not shown', (store, problem) => {
  const { message } = refusal(withStore(store));
  expect(message).toMatch(problem);
  expect(message).not.toContain('hunter2');
});

test.each([
  ['sslmode=verify-full&application_name=x', []],
  ['sslmod=verify-full', ['the parameter "sslmod" is unknown (did you mean sslmode?)']],
  ['sslmode=verify_full', ['the sslmode "verify_full" is unknown (did you mean verify-full?)']],
  ['password=abc&hunter2', ['a parameter is unknown']],
  ['password=&hunter2=x', ['a parameter is unknown']],
  ['pasword=abc&hunter2=x', ['a parameter is unknown', 'a parameter is unknown']],
  ['hunter=2&cd=@db', ['a parameter is unknown', 'a parameter is unknown']],
  ['hunter2', ['a parameter is unknown']],
  ['%70assword=abc&hunter=2', ['a parameter is unknown', 'a parameter is unknown']],
  ['hunter=2&options=9@db', ['a parameter is unknown']],
  ['user=me@corp&schema=public', ['the parameter "schema" is unknown']],
  ['sslmode=require;password=hunter2', ['the sslmode is unknown']],
  ['user=me;password=abc&hunter=2', ['a parameter is unknown']],
  ['hunter2@db', ['a parameter is unknown']],
  ['schema=public', ['the parameter "schema" is unknown']],
])('%s is accepted, and what has no effect is named', (query, ignored) => {
  expect(new PostgresUrl(parse(withStore(`postgres://db/x?${query}`)).store.url).ignored).toEqual(ignored);
});

test('the block form takes a number of connections, and needs a secret too', () => {
  const store = { url: 'postgres://db/gatehouse', connections: 40 };
  expect(parse(withStore(store)).store).toEqual({ kind: 'postgres', ...store });
  expect(refusal(`${BASE}store: ${JSON.stringify(store)}`).message).toMatch(/needs "secret"/);
});

test('a TLS file lies beside the config, unless the working directory has it', () => {
  const folder = mkdtempSync(join(tmpdir(), 'gatehouse-config-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const name of ['ca.pem', 'package.json']) writeFileSync(join(folder, name), '');
  const { files } = readPostgres('postgres://db/x?sslrootcert=ca.pem&sslcert=package.json', folder);
  expect(files).toEqual({ sslrootcert: join(folder, 'ca.pem') });
});
