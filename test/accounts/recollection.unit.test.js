// A sign-in recalls what is known of a person before it checks the password. A stale controller must not profit from that.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { authenticate } from '../../dist/authentication/authenticate.js';
import { readPerson } from '../../dist/sessions/read-person.js';
import { newId } from '../../dist/store/secrets.js';
import { openStore } from '../../dist/store/store.js';

let now = Date.now();
let folder, store;

beforeAll(async () => {
  folder = await mkdtemp(join(tmpdir(), 'gatehouse-recollection-'));
  store = await openStore({ kind: 'sqlite', path: join(folder, 'store.db') }, () => now);
});

afterAll(async () => {
  await store.close();
  await rm(folder, { recursive: true });
});

/** One person, whose controllers have the history up to some number of writes. `serving` is the one that answers. */
function domainWith(history) {
  const sub = newId();
  const usual = { sub, domain: 'corp.test', netbiosName: 'CORP', accountName: 'ann', groups: [], attributes: {} };
  const at = (writes) => history[writes] && { ...usual, disabled: false, expired: false, ...history[writes] };
  const versions = (writes) =>
    Object.fromEntries(['present', 'disabled', 'expired', 'password'].map((aspect) => [aspect, [writes, 0]]));
  const directory = {
    name: 'corp.test',
    serving: 0,
    health: () => [],
    checkPassword: async () => ({ kind: 'accepted' }),
    read: async () => ({ ...at(directory.serving), versions: versions(directory.serving) }),
    async readReplica() {
      const writes = directory.serving;
      return { controller: `dc${writes}`, identity: at(writes), versions: versions(writes), reached: {}, restsOn: {} };
    },
  };
  const deps = {
    audit: { record: () => {} },
    config: { shield: { enabled: false }, clients: [] },
    domains: { locate: async () => ({ kind: 'found', directory, account: at(directory.serving) }) },
    now: () => now,
    policy: { roles: { attributes: [] } },
    store,
  };
  const learnFrom = (writes) => {
    directory.serving = writes;
    return readPerson(deps, directory, sub);
  };
  const attempt = { typed: 'ann', password: 'right', caller: { address: '::1' }, knowsBrowser: () => false };
  return { directory, deps, at, learnFrom, signIn: () => authenticate(deps, attempt) };
}

test('what another request learns during a slow password check counts', async () => {
  const { directory, learnFrom, signIn } = domainWith([
    { passwordChangedAt: 1 },
    { passwordChangedAt: 1, disabled: true },
  ]);
  await learnFrom(0);
  expect(await signIn()).toMatchObject({ kind: 'accepted' });
  directory.checkPassword = async () => {
    await learnFrom(1);
    directory.serving = 0;
    now += 5000;
    return { kind: 'accepted' };
  };
  expect(await signIn()).toMatchObject({ kind: 'refused', reason: 'disabled' });
});

test('a deletion that the sign-in itself has seen counts after a failover', async () => {
  const history = [{ passwordChangedAt: 1 }, { passwordChangedAt: now }, undefined];
  const { directory, deps, at, learnFrom, signIn } = domainWith(history);
  await learnFrom(0);
  await learnFrom(1);
  expect(await signIn()).toMatchObject({ kind: 'accepted' });
  deps.domains.locate = async () => {
    directory.serving = 2;
    return { kind: 'found', directory, account: at(1) };
  };
  directory.checkPassword = async () => {
    directory.serving = 1;
    return { kind: 'accepted' };
  };
  expect(await signIn()).toMatchObject({ kind: 'refused', reason: 'deleted' });
});

test.each([
  ['disabled', { disabled: true }],
  ['account-expired', { expired: true }],
])('a bind that says %s of a good account counts only if a new read agrees', async (kind, problem) => {
  const good = { passwordChangedAt: 1 };
  const { directory, learnFrom, signIn } = domainWith([{ ...good, ...problem }, good, { ...good, ...problem }]);
  const signInWithFailoverTo = async (writes) => {
    await learnFrom(1);
    directory.checkPassword = async () => {
      directory.serving = writes;
      return { kind };
    };
    return signIn();
  };
  await expect(signInWithFailoverTo(0)).rejects.toThrow(/may be behind/);
  await expect(signInWithFailoverTo(1)).rejects.toThrow(`as ${kind}, and a new read shows it as good`);
  expect(await signInWithFailoverTo(2)).toMatchObject({ kind: 'refused', reason: kind });
});
