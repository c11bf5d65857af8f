import { InvalidCredentialsError } from 'ldapts';
import { expect, test } from 'vitest';
import { bindReason } from '../../src/directory/wire/bind-reasons.js';
import { followRanges } from '../../src/directory/wire/connection.js';
import { orderRecords } from '../../src/directory/wire/dns.js';
import { Queue } from '../../src/directory/wire/queue.js';
import { ServiceAccount } from '../../src/directory/wire/service-account.js';

const MINUTE = 60_000;

test('a queue refuses beyond its bounds, and goes on afterwards', async () => {
  const queue = new Queue({ running: 1, waiting: 1, waitMs: 20 });
  let finish;
  const running = queue.run(() => new Promise((resolve) => (finish = resolve)));
  const waiting = queue.run(async () => 'never');
  await expect(queue.run(async () => 'never')).rejects.toThrow(/too many/);
  await expect(waiting).rejects.toThrow(/waited/);
  const next = queue.run(async () => 'next');
  finish('first');
  expect(await Promise.all([running, next])).toEqual(['first', 'next']);
});

test('a queue follows a limit that changes, and keeps the order of arrival', async () => {
  let limit = 1;
  const queue = new Queue({ running: () => limit, waiting: 10, waitMs: MINUTE });
  const finishers = new Map();
  const add = (name) => queue.run(() => new Promise((resolve) => finishers.set(name, resolve)));
  const startedAfter = async (name) => {
    finishers.get(name)();
    await new Promise(setImmediate);
    return [...finishers.keys()].join('');
  };
  for (const name of 'abc') add(name);
  limit = 3;
  for (const name of 'de') add(name);
  expect(await startedAfter('a')).toBe('abcd');
  limit = 1;
  expect(await startedAfter('b')).toBe('abcd');
  expect(await startedAfter('c')).toBe('abcd');
  expect(await startedAfter('d')).toBe('abcde');
});

test('a wrong service password is tried twice, and then ever further apart', async () => {
  let now = 0;
  const tries = [];
  const account = new ServiceAccount({ username: 'svc', password: 'wrong' }, () => now);
  const refusing = {
    async bind() {
      tries.push(now / MINUTE);
      throw new InvalidCredentialsError();
    },
  };
  for (; now < 300 * MINUTE; now += MINUTE) await Promise.allSettled([1, 2, 3].map(() => account.bind(refusing)));
  expect(tries).toEqual([0, 1, 36, 106, 246]);
});

test('SRV records go by priority, and within one by weight', () => {
  const records = [
    { name: 'spare', priority: 10, weight: 1000 },
    { name: 'light', priority: 0, weight: 10 },
    { name: 'heavy', priority: 0, weight: 90 },
  ];
  let seed = 1;
  const random = () => {
    seed = (seed * 48_271) % 2_147_483_647;
    return seed / 2_147_483_647;
  };
  const orders = Array.from({ length: 2000 }, () => orderRecords(records, random).map(({ name }) => name));
  expect(orders.every((order) => order[2] === 'spare')).toBe(true);
  expect(orders.filter(([first]) => first === 'heavy').length / orders.length).toBeCloseTo(0.9, 1);
});

// Samba sends parts only when asked to, so these are in the shape that Microsoft documents.
test('a ranged attribute is followed to its end, and a missing part is an error', async () => {
  const values = Array.from({ length: 3001 }, (_, index) => Buffer.from(`CN=g${index}`));
  const first = { dn: 'CN=a', memberOf: [], 'memberOf;range=0-1499': values.slice(0, 1500) };
  const parts = {
    'memberof;range=1500-*': { dn: 'CN=a', 'memberOf;range=1500-2999': values.slice(1500, 3000) },
    'memberof;range=3000-*': { dn: 'CN=a', 'memberOf;range=3000-*': values[3000] },
  };
  expect((await followRanges(first, async (_, name) => parts[name])).bytes('memberOf')).toEqual(values);
  await expect(followRanges(first, async () => ({ dn: 'CN=a' }))).rejects.toThrow(/changed while/);
});

test("only result 49 is a verdict on an account, and a controller's own fault or an unknown code is none", () => {
  const reasonOf = (code) =>
    bindReason(new InvalidCredentialsError(`AcceptSecurityContext error, data ${code}, v4563`));
  expect(['530', '531', '52e', '52f'].map(reasonOf)).toEqual([
    'logon-hours',
    'workstation',
    'wrong-password',
    'account-restricted',
  ]);
  expect(['51f', 'abc'].map(reasonOf)).toEqual([undefined, undefined]);
  expect(bindReason(new Error('data 533'))).toBeUndefined();
});
