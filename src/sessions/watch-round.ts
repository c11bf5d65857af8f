import type { Caller } from '../audit/audit.js';
import { type Directory, DirectoryUnavailable, type Identity } from '../directory/directory.js';
import { BULK_BATCH } from '../directory/wire/filters.js';
import { messageOf } from '../log/log.js';
import type { Loss } from '../policy/decide.js';
import type { Needs } from '../services/services.js';
import type { SignedInPerson } from '../store/access.js';
import type { HeldLoss } from '../store/held-losses.js';
import { Census, type CensusDeps, type Counted } from './census.js';
import { endLoss, holdableAs, VANISHED } from './losses.js';
import { type ReadPersonDeps, readPerson } from './read-person.js';
import type { Batch } from './suspects.js';
import { disabledWhileHeld, recoveredAmong } from './watch-findings.js';

export type WatchDeps = Needs<'audit' | 'log' | 'store.clock' | 'store.heldLosses'> & CensusDeps & ReadPersonDeps;

// Half of a domain's reads, so that sign-ins go on while a whole department loses a role.
const READS_AT_ONCE = 8;
/** An alarm is raised after this many have been read, and does not wait for the rest. */
const READS_PER_STEP = 200;
/** Time enough for every instance to load a saved plan. */
export const PLAN_MS: number = 10 * 60_000;

/** A confirmed loss that is not held yet. */
interface NewLoss {
  person: SignedInPerson;
  loss: Loss;
  clientId: string;
  /** As read when the loss was found. Absent: the person has vanished. */
  identity?: Identity;
}

/** One pass over the signed-in people of a domain, or over some suspects. It ends what they have lost, or holds it if they are many. */
export class WatchRound {
  readonly census: Census;
  readonly #problems: unknown[] = [];
  /** By `sub`. */
  readonly #held = new Map<string, HeldLoss[]>();
  /** Those whom the bulk read shows with a loss that is not held yet. */
  #suspected = new Set<string>();
  /** Those of them who are no sign of a mistake: they are disabled, or the bulk read came from a controller that lags. */
  readonly #explained = new Set<string>();
  #news: NewLoss[] = [];
  #settled: HeldLoss[] = [];
  #now = 0;

  /** `refused` are people whom a request has just found with a loss, by `sub`. */
  constructor(
    private readonly deps: WatchDeps,
    private readonly directory: Directory,
    private readonly refused: ReadonlyMap<string, Caller>,
    /** Absent: everyone. */
    private readonly batch?: Pick<Batch, 'subs' | 'othersSuspected'>,
  ) {
    this.census = new Census(deps, directory);
  }

  async run(): Promise<void> {
    const { store, config } = this.deps;
    // Before the count, or a loss that another instance is just ending would look new.
    const subs = this.batch?.subs;
    const held = await (subs ? store.heldLosses.among(subs) : store.heldLosses.inDomain(this.directory.name));
    for (const row of held) this.#held.set(row.sub, [...this.#heldOf(row.sub), row]);
    if (held.length > 0) this.#now = await store.clock.confirmedNow();
    const counted = await this.census.count({ subs }, (sub) => this.#held.has(sub) || this.refused.has(sub));
    this.#suspected = this.#withNewLosses(counted);
    const signedIn = new Set(counted.map(({ person }) => person.sub));
    this.#settled = held.filter(
      (row) => !signedIn.has(row.sub) || (row.state === 'planned' && row.since + PLAN_MS < this.#now),
    );

    const disabled = new Set(
      await disabledWhileHeld(this.directory, held).catch((error) => void this.#problems.push(error)),
    );
    const isUrgent = ({ person, losses }: Counted): number =>
      Number(disabled.has(person.sub) || losses.some((loss) => holdableAs(loss) === undefined));
    const suspects = counted
      .filter((each) => disabled.has(each.person.sub) || this.#needsReading(each))
      .sort((a, b) => isUrgent(b) - isUrgent(a));
    let isMany = false;
    while (suspects.length > 0) {
      await this.#each(suspects.splice(0, READS_PER_STEP), (suspect) => this.#confirm(suspect));
      isMany ||= new Set(this.#news.map(({ person }) => person.sub)).size >= config.massLoss.people;
      if (isMany) await this.#hold(this.#news.splice(0));
    }
    await this.#release(held);
    if (this.#news.length > 0) await this.#settleFew(held);

    const [problem] = this.#problems;
    if (problem === undefined) return;
    const summary = `${this.#problems.length} signed-in people went unchecked: ${messageOf(problem)}`;
    throw new AggregateError(this.#problems, summary);
  }

  #heldOf(sub: string): HeldLoss[] {
    return this.#held.get(sub) ?? [];
  }

  #rowOf(sub: string, loss: Loss): HeldLoss | undefined {
    return this.#heldOf(sub).find(({ clientId }) => clientId === holdableAs(loss));
  }

  #isDue({ state, since }: HeldLoss): boolean {
    return state !== 'held' || since + this.deps.config.massLoss.hold * 1000 <= this.#now;
  }

  #withNewLosses(counted: readonly Counted[]): Set<string> {
    const hasNew = ({ person, losses }: Counted): boolean =>
      losses.some((loss) => holdableAs(loss) !== undefined && !this.#rowOf(person.sub, loss));
    return new Set(counted.filter(hasNew).map(({ person }) => person.sub));
  }

  #recovered({ person, losses }: Counted): HeldLoss[] {
    return recoveredAmong(this.#heldOf(person.sub), losses.map(holdableAs));
  }

  #needsReading(counted: Counted): boolean {
    const { sub } = counted.person;
    const isWaiting = (row: HeldLoss | undefined): boolean => row !== undefined && !this.#isDue(row);
    return (
      this.refused.has(sub) ||
      this.#recovered(counted).length > 0 ||
      counted.losses.some((loss) => !isWaiting(this.#rowOf(sub, loss)))
    );
  }

  /** The bulk read only points at people. The same read as a refresh makes decides. */
  async #confirm({ person, losses: suspected }: Counted): Promise<void> {
    const { sub } = person;
    const reading = await readPerson(this.deps, this.directory, sub).catch((error: unknown) => {
      if (error instanceof DirectoryUnavailable && error.problem.code === 'controller-behind') this.#explained.add(sub);
      throw error;
    });
    if (reading.isLagging || reading.absence === 'disabled') this.#explained.add(sub);
    const losses = await this.census.lossesIn(person, reading);
    this.#settled.push(...this.#recovered({ person, losses }));
    // A controller that does not show this loss has not shown how many share it, either.
    const isUncounted = reading.isLagging && suspected.length === 0;
    for (const loss of losses) {
      const clientId = holdableAs(loss);
      const row = this.#rowOf(sub, loss);
      const found = { person, loss, identity: reading.identity };
      if (clientId === undefined) {
        await this.#end(person, loss);
      } else if (isUncounted || (reading.absence && reading.isRecalled)) {
        return;
      } else if (!row) {
        this.#news.push({ ...found, clientId });
      } else if (row.state === 'held') {
        if (this.#isDue(row) && (await this.#endIfConfirmed({ ...found, clientId }))) this.#settled.push(row);
      } else {
        // An admin has confirmed or planned it.
        await this.#end(person, loss);
        this.#settled.push(row);
      }
    }
  }

  /** Few were confirmed. They may still be the first or the last of many. */
  async #settleFew(held: readonly HeldLoss[]): Promise<void> {
    const { people } = this.deps.config.massLoss;
    const unexplained = (subs: Set<string>): string[] => [...subs].filter((sub) => !this.#explained.has(sub));
    const others = this.batch?.othersSuspected ?? 0;
    if (unexplained(this.#suspected).length + others >= people) return this.#hold(this.#news);
    if (!this.batch && this.census.signedIn > BULK_BATCH) {
      // The count took several calls, and a mistake may have been made just before the last.
      const again = this.#withNewLosses(await this.census.count());
      if (unexplained(again).length >= people) return this.#hold(this.#news);
      // Or it has been put right meanwhile.
      this.#news = this.#news.filter(({ person }) => again.has(person.sub) || !this.#suspected.has(person.sub));
    }
    const alarms = await this.#alarmsThatWait(held);
    await this.#hold(this.#news.filter(({ clientId }) => alarms.has(clientId)));
    const alone = this.#news.filter(({ clientId }) => !alarms.has(clientId));
    await this.#each(alone, (each) => this.#endIfConfirmed(each));
  }

  /** By app. */
  async #alarmsThatWait(held: readonly HeldLoss[]): Promise<Set<string>> {
    const { store, config } = this.deps;
    if (!this.batch) {
      const settled = new Set(this.#settled);
      return new Set(held.filter((row) => !settled.has(row) && !this.#isDue(row)).map(({ clientId }) => clientId));
    }
    const alarms = (await store.heldLosses.alarms()).filter(({ domain }) => domain === this.directory.name);
    const dueSince = alarms.length > 0 ? (await store.clock.confirmedNow()) - config.massLoss.hold * 1000 : 0;
    return new Set(alarms.filter(({ latest }) => latest > dueSince).map(({ clientId }) => clientId));
  }

  async #hold(news: readonly NewLoss[]): Promise<void> {
    const { store, log, config, now } = this.deps;
    const common = { domain: this.directory.name, since: now(), state: 'held' } as const;
    for (const clientId of new Set(news.map((each) => each.clientId))) {
      const rows = news
        .filter((each) => each.clientId === clientId)
        .map(({ person: { sub, username } }) => ({ ...common, sub, username, clientId }));
      const people = await store.heldLosses.add(rows);
      if (people === 0) continue;
      const endsAt = new Date(common.since + config.massLoss.hold * 1000).toISOString();
      log.error(
        { alarm: 'mass-loss', domain: common.domain, client: clientId || undefined, people, endsAt },
        `many people ${clientId === VANISHED ? 'have vanished from the directory' : 'have lost the role for an app'} ` +
          'at once; they are refused, and their sessions are kept until endsAt or "gatehouse alarms confirm"',
      );
    }
  }

  async #release(held: readonly HeldLoss[]): Promise<void> {
    const { store, log } = this.deps;
    const domain = this.directory.name;
    if ((await store.heldLosses.remove(this.#settled)) === 0 || held.every(({ state }) => state === 'planned')) return;
    if (!(await store.heldLosses.countPeople()).has(domain))
      log.info({ alarm: 'mass-loss', domain }, 'the alarm is over');
  }

  /** A trusting domain's controller may be behind. What its others don't confirm is left to a later round. */
  async #endIfConfirmed({ person, loss, clientId, identity }: NewLoss): Promise<boolean> {
    const noteProblem = (error: unknown): void => void this.#problems.push(error);
    if (identity && !(await this.census.standsAbroad(person, identity, clientId).catch(noteProblem))) return false;
    await this.#end(person, loss);
    return true;
  }

  #end(person: SignedInPerson, loss: Loss): Promise<void> {
    return endLoss(this.deps, person, loss, this.refused.get(person.sub));
  }

  /** One that fails keeps none of the others from its turn. */
  async #each<Item>(items: Item[], work: (item: Item) => Promise<unknown>): Promise<void> {
    const drain = async (): Promise<void> => {
      for (let item = items.shift(); item; item = items.shift()) {
        await work(item).catch((error) => this.#problems.push(error));
      }
    };
    await Promise.all(Array.from({ length: READS_AT_ONCE }, drain));
  }
}
