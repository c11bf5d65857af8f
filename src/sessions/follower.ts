import type { Caller } from '../audit/audit.js';
import { type ChangeFeed, type Changes, EVERYONE } from '../directory/changes.js';
import type { Directory } from '../directory/directory.js';
import { sharedRuns } from '../directory/waiting.js';
import type { Policy } from '../policy/policy.js';
import { Census, type Counted, type Walk } from './census.js';
import { Counts } from './counts.js';
import { VANISHED } from './losses.js';
import { Roster } from './roster.js';
import { Suspects } from './suspects.js';
import { findingsAmong, UnresolvedWarnings } from './watch-findings.js';
import { PLAN_MS, type WatchDeps, WatchRound } from './watch-round.js';

/** For what no change shows, such as a right that the service account has lost. */
const NET_MS = 15 * 60_000;
const MOST_DUE = 5000;
const LONGEST_SAMPLE_MS = 4000;
/** They change with a unit above the person, which marks none of the entries below it. */
const PLACE_ATTRIBUTE = /^(distinguishedName|canonicalName|msDS-parentdistname)$/i;

/**
 * The watch of one domain where many are signed in. Bulk reads run side by side, each for the people whom something
 * concerns, and only point at suspects. Short rounds then read those again and act, the most urgent first.
 */
export class Follower {
  /** How long the last full pass took. */
  fullPassMs = 0;
  readonly #roster: Roster;
  readonly #suspects = new Suspects();
  readonly #warnings = new UnresolvedWarnings();
  /** To be read again in the next turn: a round has had them, their read failed, or its answer was open. */
  #unsettled = new Set<string>();
  readonly #counts = new Counts();
  #feed: { source: ChangeFeed | undefined; followsGroups: boolean } | undefined;
  /** The one under which everyone has been read, or is about to be. */
  #policy: Policy | undefined;
  readonly #replaced = new WeakSet<Policy>();
  #needsRollCall = false;
  #hasChangedUnit = false;
  #lastFullPassAt: number | undefined;
  /** While the slow pass runs: the suspects whom a full pass has taken up a second time. */
  #net: Set<string> | undefined;
  #rounds: Promise<void> | undefined;
  #inRound: readonly string[] = [];
  #isStopped = false;
  readonly #problems: unknown[] = [];

  constructor(
    private deps: WatchDeps,
    private readonly directory: Directory,
  ) {
    this.#roster = new Roster(deps.now());
  }

  /** Until the first full pass has ended, a roll call leaves some out. */
  get isStarting(): boolean {
    return this.directory.followChanges !== undefined && this.#lastFullPassAt === undefined;
  }

  /**
   * Resolves when all that has happened so far is dealt with. Turns may overlap.
   * Every instance follows the changes, and `isOurs` picks the one that makes the costly reads.
   */
  async turn(deps: WatchDeps, isOurs: boolean): Promise<void> {
    this.#adopt(deps);
    this.#startNetIfDue();
    const steps = [this.#followChanges(isOurs), this.#checkActive(), this.#checkUnsettled(), this.#queueHeld()];
    await Promise.all(steps.map((step) => step.catch((error) => this.#problems.push(error))));
    await this.#runRounds();
    const [problem] = this.#problems.splice(0);
    if (problem !== undefined) throw problem;
  }

  /** For someone whom a request has found with a loss that may be held. */
  async report(deps: WatchDeps, sub: string, caller: Caller): Promise<void> {
    this.#adopt(deps);
    const isKnown = (): boolean => this.#suspects.has(sub) || this.#inRound.includes(sub) || this.#unsettled.has(sub);
    if (!this.#suspects.has(sub)) {
      const { isEveryone } = await this.#recount('unexplained');
      // No change explains it, so others may have lost the same unnoticed.
      if (!isEveryone && !isKnown() && (await deps.store.access.isSignedIn(sub))) await this.#lookAtEveryone().counted;
    }
    this.#suspects.addRefused(sub, caller);
    if (this.#suspects.isUncounted(sub))
      await this.#recount('unknown-changes').finally(() => this.#suspects.noteCounted([sub]));
    await this.#runRounds();
  }

  stop(): void {
    this.#isStopped = true;
  }

  /** A request that began before a reload must not bring its config back. */
  #adopt(deps: WatchDeps): void {
    if (this.#replaced.has(deps.policy)) return;
    if (deps.policy !== this.deps.policy) this.#replaced.add(this.deps.policy);
    this.deps = deps;
  }

  async #followChanges(isOurs: boolean): Promise<void> {
    if (!isOurs && !this.directory.followChanges) return;
    const { settled } = await this.#poll();
    await Promise.all([settled, isOurs && this.#needsRollCall && this.#rollCall().then((called) => called.settled)]);
  }

  /** Starts the reads for what has changed, and doesn't wait for them. */
  readonly #poll = sharedRuns(async (): Promise<Changes & Pick<Look, 'settled'>> => {
    const changes = await this.#changes();
    this.#needsRollCall ||= changes.needsRollCall;
    this.#hasChangedUnit ||= changes.hasChangedUnit;
    const { policy } = this.deps;
    const hasMoved = changes.hasChangedUnit && policy.roles.attributes.some((name) => PLACE_ATTRIBUTE.test(name));
    const isEveryone = changes.isEveryone || hasMoved || this.#policy !== policy;
    const changed = this.#lookAt(changes.subs, changes.isEveryone ? 'unknown-changes' : 'changed');
    const looks = [changed, ...(isEveryone ? [this.#lookAtEveryone()] : [])];
    return { ...changes, isEveryone, settled: Promise.all(looks.map(({ settled }) => settled)) };
  });

  async #changes(): Promise<Changes> {
    const followsGroups = this.deps.config.clients.some((client) => client.allow ?? client.deny);
    if (this.#feed?.followsGroups !== followsGroups)
      this.#feed = { source: this.directory.followChanges?.({ followsGroups }), followsGroups };
    try {
      return (await this.#feed.source?.next()) ?? EVERYONE;
    } catch (error) {
      this.#problems.push(error);
      return EVERYONE;
    }
  }

  readonly #rollCall = sharedRuns(async (): Promise<Pick<Look, 'settled'>> => {
    const { store } = this.deps;
    if (!this.#needsRollCall) return { settled: Promise.resolve() };
    [this.#needsRollCall, this.#hasChangedUnit] = [false, false];
    try {
      const absent = new Set(await this.#feed?.source?.rollCall(this.#roster.subs));
      // Of those who are held as vanished, the ones that are back are the news.
      for (const sub of await store.heldLosses.subsOf(this.directory.name, VANISHED))
        if (!absent.delete(sub)) absent.add(sub);
      const look = this.#lookAt([...absent], this.isStarting ? 'unknown-changes' : 'changed');
      return { settled: Promise.all([look.settled, (await this.#poll()).settled]) };
    } catch (error) {
      this.#needsRollCall = true;
      throw error;
    }
  });

  readonly #takeActive = sharedRuns(() => this.#roster.takeActive(this.deps, this.directory.name));

  async #checkActive(): Promise<void> {
    if (!this.directory.followChanges) return;
    const due = this.#lookAt(this.#roster.takeDue(this.deps.now()), 'unexplained');
    await Promise.all([due.settled, this.#lookAt(await this.#takeActive(), 'unexplained').settled]);
  }

  /** They may be many for days, as while a mapped group is missing, so no count waits for this. */
  readonly #checkUnsettled = sharedRuns(async (): Promise<void> => {
    const subs = [...this.#unsettled];
    this.#unsettled = new Set();
    const census = new Census(this.deps, this.directory);
    await this.#settle(this.#sift(census, { subs }), 'unexplained');
    this.#warnings.note(this.deps.log, census);
  });

  async #queueHeld(): Promise<void> {
    const { store, config } = this.deps;
    if (!(await store.heldLosses.domains()).includes(this.directory.name)) return;
    const now = await store.clock.confirmedNow();
    const before = { held: now - config.massLoss.hold * 1000, planned: now - PLAN_MS };
    for (const sub of await store.heldLosses.due(this.directory.name, before, MOST_DUE)) this.#suspects.addHeld(sub);
    await this.#runRounds();
  }

  #startNetIfDue(): void {
    const { now } = this.deps;
    if (this.#net || Math.abs(now() - (this.#lastFullPassAt ?? now())) < NET_MS) return;
    if (!this.directory.followChanges) return;
    this.#net = new Set();
    const pass = this.#fullPass({ pagesAtOnce: 1 }).finally(() => {
      this.#net = undefined;
    });
    void this.#settle(pass, 'unexplained');
  }

  #lookAt(subs: readonly string[], cause: Cause): Look {
    return this.#look(this.#sift(new Census(this.deps, this.directory), { subs }), 'some', cause);
  }

  #lookAtEveryone(): Look {
    this.#policy = this.deps.policy;
    return this.#look(this.#quickFullPass(), 'everyone', 'unknown-changes');
  }

  readonly #quickFullPass = sharedRuns(() =>
    this.#fullPass({ onCounted: () => this.#counts.noteSample() }).catch((error: unknown) => {
      this.#policy = undefined;
      throw error;
    }),
  );

  #look(counted: Promise<string[]>, ofWhom: 'some' | 'everyone', cause: Cause): Look {
    this.#counts.add(counted, ofWhom);
    return { counted, settled: this.#settle(counted, cause) };
  }

  async #fullPass(walk: Walk): Promise<string[]> {
    const census = new Census(this.deps, this.directory);
    const end = this.#roster.beginFullPass();
    const startedAt = this.deps.now();
    const found = await this.#sift(census, walk);
    end();
    this.#lastFullPassAt = startedAt;
    this.fullPassMs = this.deps.now() - startedAt;
    return found;
  }

  /** Resolves to the suspects who wait for a count. The others go to a round as soon as they are found. */
  async #sift(census: Census, walk: Walk): Promise<string[]> {
    const { deps, directory } = this;
    if (walk.subs?.length === 0) return [];
    const found: string[] = [];
    let hasFailed = false;
    const point = async (counted: Counted[], hasHeld: boolean): Promise<void> => {
      if (this.#isStopped) throw new Error('the watch has been stopped');
      for (const each of counted) {
        this.#roster.noteCounted(each);
        if (each.isOpen) this.#unsettled.add(each.person.sub);
      }
      for (const [sub, finding] of await findingsAmong(deps, directory, counted, hasHeld)) {
        if (finding === 'urgent') this.#suspects.addUrgent(sub);
        else if (finding === 'held') this.#suspects.addHeld(sub);
        // The other pages of a failed read still arrive, and nothing would count them.
        else if (hasFailed) this.#unsettled.add(sub);
        else if (!walk.subs && this.#isBeingCounted(sub)) continue;
        else if (this.#suspects.addUncounted(sub, deps.config.massLoss.people)) found.push(sub);
      }
      void this.#runRounds();
    };
    try {
      const hasHeld = (await deps.store.heldLosses.domains()).includes(directory.name);
      await census.walk({ ...walk, onSignedIn: (sub) => this.#roster.noteSignedIn(sub) }, (page) =>
        point(page, hasHeld),
      );
      return found;
    } catch (error) {
      hasFailed = true;
      this.#postpone([...(walk.subs ?? []), ...found], found);
      throw error;
    }
  }

  /**
   * The full pass that counts a suspect finds them again, and must not set off yet another.
   * They may be waiting for the slow pass, though, so while that runs, each is taken up once more.
   */
  #isBeingCounted(sub: string): boolean {
    if (!this.#suspects.isUncounted(sub)) return false;
    if (!this.#net || this.#net.has(sub)) return true;
    this.#net.add(sub);
    return false;
  }

  /** Never rejects. A few may be the first of many, so they wait until all changes so far are counted. */
  async #settle(sift: Promise<string[]>, cause: Cause): Promise<void> {
    let found: string[] = [];
    try {
      found = await sift;
      if (cause === 'changed') this.#suspects.noteExplained(found);
      if (found.some((sub) => this.#suspects.isUncounted(sub))) await this.#recount(cause);
      this.#suspects.noteCounted(found);
    } catch (error) {
      this.#problems.push(error);
      this.#postpone(found, found);
    }
    await this.#runRounds();
  }

  async #recount(cause: Cause): Promise<Changes> {
    const changes = await this.#poll();
    if (this.#hasChangedUnit || cause === 'unexplained') await this.#rollCall();
    const sampleMs = Math.min(LONGEST_SAMPLE_MS, (this.deps.config.watch * 1000) / 4);
    if (cause !== 'changed' || changes.isEveryone) await this.#counts.all();
    else await this.#counts.allButSampled(sampleMs, () => this.#suspects.hasUnexplained);
    return changes;
  }

  #postpone(subs: readonly string[], uncounted: readonly string[]): void {
    this.#suspects.dropUncounted(uncounted);
    for (const sub of subs) this.#unsettled.add(sub);
  }

  /** Never rejects, and resolves when no suspect is ready for a round. */
  #runRounds(): Promise<void> {
    const run = async (): Promise<void> => {
      for (let batch = this.#suspects.take(); batch && !this.#isStopped; batch = this.#suspects.take()) {
        this.#inRound = batch.subs;
        const round = new WatchRound(this.deps, this.directory, batch.refused, batch);
        await round.run().catch((error) => this.#problems.push(error));
        for (const sub of batch.subs) this.#unsettled.add(sub);
      }
      this.#inRound = [];
      this.#rounds = undefined;
    };
    this.#rounds ??= Promise.resolve().then(run);
    return this.#rounds;
  }
}

/**
 * `changed`: a change pointed at these people. `unknown-changes`: it takes a full pass to tell what else has changed.
 * `unexplained`: no change pointed at them, so a loss of theirs may come from one that can't be seen.
 */
type Cause = 'changed' | 'unknown-changes' | 'unexplained';

interface Look {
  /** The bulk read has ended. */
  counted: Promise<unknown>;
  /** Its suspects have had their round too. It never rejects. */
  settled: Promise<unknown>;
}
