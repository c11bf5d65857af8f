import type { Caller } from '../audit/audit.js';
import type { Config } from '../config/config.js';
import type { Directory } from '../directory/directory.js';
import { sharedRuns, waitAtMost } from '../directory/waiting.js';
import { messageOf } from '../log/log.js';
import type { Policy } from '../policy/policy.js';
import { Follower } from './follower.js';
import { lossKey, VANISHED } from './losses.js';
import { UnresolvedWarnings } from './watch-findings.js';
import { type WatchDeps, WatchRound } from './watch-round.js';
import { RoundTimes } from './watch-times.js';

const ROUND_MS = 10_000;
/** Two, and the second read of those whom they point at. */
const PASSES_PER_ROUND = 2.5;
/** Up to so many sessions and grants, reading everyone takes hardly more calls than asking what has changed. */
const FEW_ROWS = 2000;
/** A request is refused either way. It waits so that, as a rule, the access has ended when the app hears of it. */
const REQUEST_WAITS_MS = 3000;

/** This process's rounds for one domain: one runs at a time, and all who ask meanwhile share the next. */
interface Rounds {
  /** Gives a round that begins after the call. */
  next?: () => Promise<void>;
  /** What that round will work with. */
  upcoming?: { deps: WatchDeps; refused: Map<string, Caller> };
  /** The losses that requests have reported since the last scheduled round, under this policy. */
  reported: { policy?: Policy; keys: Set<string> };
  warnings: UnresolvedWarnings;
  times: RoundTimes;
  /** Takes over from the rounds above, once many are signed in. */
  follower?: Follower;
}

const roundsByDirectory = new WeakMap<Directory, Rounds>();

/** A change just after one round must wait for the next, and then for as long as a round takes. */
export function watchPeriodMs({ watch }: Config): number {
  return watch * 1000 - Math.min(ROUND_MS, (watch * 1000) / 2);
}

/** Where no changes can be followed, a loss takes two full passes. If they don't fit into a round, it begins earlier. */
export function periodOf(config: Config, directory: Directory): number {
  const period = watchPeriodMs(config);
  const passMs = directory.followChanges ? 0 : (roundsOf(directory).follower?.fullPassMs ?? 0);
  return passMs * PASSES_PER_ROUND > config.watch * 1000 - period ? Math.max(period - ROUND_MS, period / 2) : period;
}

/**
 * The scheduled round. `claim` tells whether this instance is the one to make the costly reads.
 * Where many are signed in, this waits only for the time that a round has, and what is left goes on beside the next.
 */
export async function takeTurn(deps: WatchDeps, directory: Directory, claim: () => Promise<boolean>): Promise<void> {
  const rounds = roundsOf(directory);
  const allowedMs = deps.config.watch * 1000 - periodOf(deps.config, directory);
  const prepare = async (): Promise<boolean> => {
    if (!rounds.follower && (await deps.store.access.hasMoreThan(FEW_ROWS)))
      rounds.follower = new Follower(deps, directory);
    // One that doesn't know everyone yet must not keep the roll call from an instance that does.
    return rounds.follower?.isStarting || claim();
  };
  const run = async (isOurs: boolean): Promise<'done' | 'left-to-another'> => {
    if (!rounds.follower && !isOurs) return 'left-to-another';
    await watchDomain(deps, directory, isOurs);
    return 'done';
  };
  // Waiting for the store is part of the round's time.
  const prepared = prepare();
  const round = rounds.times.measure(deps.log, allowedMs, prepared.then(run));
  await Promise.allSettled([prepared]);
  await (rounds.follower ? rounds.times.waitInTime(allowedMs, round) : round);
}

/** For a directory that is out of use: what is under way must not go on under its config. */
export function stopWatching(directory: Directory): void {
  roundsByDirectory.get(directory)?.follower?.stop();
}

export function roundTimesOf(directory: Directory): Pick<RoundTimes, 'lastSeconds' | 'overruns'> {
  return roundsOf(directory).times;
}

/** Ends the access that the signed-in people of one domain have lost, or holds it. An outage ends nothing. */
export function watchDomain(deps: WatchDeps, directory: Directory, isOurs = true): Promise<void> {
  const { reported, follower } = roundsOf(directory);
  reported.keys.clear();
  return follower ? follower.turn(deps, isOurs) : nextRound(deps, directory);
}

/** The same, for the domains that have held losses. */
export async function watchAlarms(deps: WatchDeps): Promise<void> {
  const directories = (await deps.store.heldLosses.domains()).flatMap((name) => deps.domains.get(name) ?? []);
  await Promise.all(directories.map((directory) => watchDomain(deps, directory)));
}

/** For a request that finds someone vanished or without an app's role. Only a round can tell whether they are one of many. */
export async function reportLoss(
  deps: WatchDeps,
  directory: Directory,
  { sub, clientId }: { sub: string; clientId: string },
  caller: Caller,
): Promise<void> {
  const { store, policy, log } = deps;
  const hasAnyToLose = (): Promise<boolean> =>
    store.access.isSignedIn(sub, clientId === VANISHED ? undefined : clientId);
  const rounds = roundsOf(directory);
  if (rounds.reported.policy !== policy) rounds.reported = { policy, keys: new Set() };
  const { keys } = rounds.reported;
  const key = lossKey(sub, clientId);
  if (keys.has(key) || !(await hasAnyToLose())) return;
  if ((await store.heldLosses.find(sub, clientId))?.state === 'held') return;

  const round = rounds.follower?.report(deps, sub, caller) ?? nextRound(deps, directory, { sub, caller });
  const outcome = async (): Promise<void> => {
    await round.catch((error) => log.warn({ reason: messageOf(error), sub }, 'a loss is left to the watch'));
    // What a round has spared for a group that can't be found must not start one with every request.
    if ((await hasAnyToLose()) && !(await store.heldLosses.find(sub, clientId))) keys.add(key);
  };
  await waitAtMost(REQUEST_WAITS_MS, outcome());
}

function roundsOf(directory: Directory): Rounds {
  const rounds = roundsByDirectory.get(directory) ?? {
    reported: { keys: new Set() },
    warnings: new UnresolvedWarnings(),
    times: new RoundTimes(directory.name),
  };
  roundsByDirectory.set(directory, rounds);
  return rounds;
}

function nextRound(deps: WatchDeps, directory: Directory, refusal?: { sub: string; caller: Caller }): Promise<void> {
  const rounds = roundsOf(directory);
  rounds.upcoming = { deps, refused: rounds.upcoming?.refused ?? new Map() };
  if (refusal) rounds.upcoming.refused.set(refusal.sub, refusal.caller);
  rounds.next ??= sharedRuns(async () => {
    const { upcoming } = rounds;
    rounds.upcoming = undefined;
    if (!upcoming) return;
    const round = new WatchRound(upcoming.deps, directory, upcoming.refused);
    await round.run().finally(() => rounds.warnings.note(upcoming.deps.log, round.census));
  });
  return rounds.next();
}
