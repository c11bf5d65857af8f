import { onTestFinished, vi } from 'vitest';
import { openDomains } from '../../src/directory/domains.js';
import { startRelay } from '../lab/relay.js';
import { eventually } from '../support/gatehouse.js';

/** Opens domains for the length of one test. */
export function open(settings, attributes = [], controllers = undefined) {
  const warnings = [];
  const warn = (message, fields) => warnings.push({ message, ...fields });
  const domains = openDomains([settings].flat(), { attributes, warn, controllers });
  onTestFinished(() => domains.close());

  async function accountOf(user) {
    const located = await domains.locate(user.name);
    if (located.kind !== 'found') throw new Error(`${user.name} is ${located.kind}`);
    return located.account;
  }

  /** The three calls of a sign-in. */
  async function signIn(typed, password) {
    const located = await domains.locate(typed);
    if (located.kind !== 'found') return located;
    const check = await located.directory.checkPassword(located.account, password);
    return check.kind === 'accepted'
      ? { ...check, ...(await located.directory.readInFull(located.account.sub)) }
      : check;
  }

  return { domains, directory: domains.all[0], warnings, accountOf, signIn };
}

export async function relayTo(server, port = 636, options = {}) {
  const relay = await startRelay({ host: server.address, port, ...options });
  onTestFinished(() => relay.stop());
  return relay;
}

/**
 * Shows that `work` waits out no timer longer than `limitMs`, however slow the machine is: such timers stand still
 * meanwhile, so work that needs one never ends. Returns how many shorter ones ran out.
 */
export async function withNoWaitOver(limitMs, work) {
  const original = setTimeout;
  let [holding, ranOut] = [true, 0];
  const spy = vi.spyOn(globalThis, 'setTimeout').mockImplementation((callback, ms, ...args) => {
    const timer = original(() => {
      if (holding && ms > limitMs) return timer.refresh();
      ranOut++;
      return callback(...args);
    }, ms);
    return timer;
  });
  const release = () => {
    holding = false;
    spy.mockRestore();
  };
  onTestFinished(release);
  await work().finally(release);
  return ranOut;
}

export const namesOf = (groups) => groups.map(({ name }) => name).sort();
export const byName = (name) => ({ kind: 'name', text: name, name });
export const byDn = (dn) => ({ kind: 'dn', text: dn, dn });
export const bySid = (sid) => ({ kind: 'sid', text: sid, sid });
export const UNAVAILABLE = { code: 'directory_unavailable' };

/** A feed of the directory's changes that has got past its start, at which it can only say "everyone". */
export async function followed(directory) {
  const feed = directory.followChanges({ followsGroups: true });
  await eventually(async () => !(await feed.next()).isEveryone, 'the feed tells who has changed', 60_000);
  return feed;
}
