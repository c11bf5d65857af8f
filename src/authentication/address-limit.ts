import { networkOf } from '../config/networks.js';
import type { Needs } from '../services/services.js';
import { FAR_AHEAD_MS } from '../store/clock.js';
import type { Failure } from '../store/failure-counts.js';

const TYPOS_PER_PERSON = 2;
const PEOPLE_PER_EXTRA_FAILURE = 50;

/**
 * What one source has failed on lately. An office differs from an attacker in that many different people
 * succeed there, so each of them takes a few failures off the list, and together they raise the limit a little.
 */
export class FailureLimit {
  constructor(
    private readonly deps: Needs<'now' | 'store.rateLimits'>,
    private readonly id: string,
    private readonly limit: number,
    private readonly windowMs: number,
  ) {}

  async isReached(): Promise<boolean> {
    return this.isFull(await this.failures());
  }

  /** For a caller who has made no wrong guess. False: the limit is reached, and `isExempt` doesn't hold. */
  async admit(sub: string | undefined, isExempt: boolean): Promise<boolean> {
    const failures = await this.failures();
    if (!isExempt && (await this.isFull(failures))) return false;
    if (sub !== undefined) await this.forgiveOf(failures, sub);
    return true;
  }

  /** Waits behind the failures that are being counted, so that a right guess can't overtake the wrong ones of a burst. */
  async hasRoomInTurn(): Promise<boolean> {
    // `add` reads this before it takes its turn, so this must too.
    const limit = await this.raisedLimit();
    const count = await this.deps.store.rateLimits.changeFailures(this.id, (stored) => ({
      result: this.current(stored).length,
    }));
    return count < limit;
  }

  /** False: the list is full. The same key counts once. */
  async add(key: string, sub?: string): Promise<boolean> {
    const limit = await this.raisedLimit();
    return this.revise((failures) => {
      const earlier = failures.find((failure) => failure.key === key);
      if (!earlier && failures.length >= limit) return undefined;
      const until = earlier?.until ?? this.deps.now() + this.windowMs;
      return [...failures.filter((failure) => failure !== earlier), { key, sub: sub ?? earlier?.sub, until }];
    });
  }

  /**
   * For a person who has proved who they are. A guess at someone else's account is never forgiven,
   * and typing mistakes only once a window, so that one stolen account buys no further guesses.
   */
  async forgive(sub: string): Promise<void> {
    await this.forgiveOf(await this.failures(), sub);
  }

  private async forgiveOf(before: Failure[], sub: string): Promise<void> {
    const { store, now } = this.deps;
    if (before.length === 0) return;
    const until = now() + this.windowMs;
    const [forgivesTypos] = await Promise.all([
      before.some(isTypo) && store.rateLimits.forgiveOnce(this.id, sub, until),
      store.rateLimits.addSuccess(this.id, sub, until),
    ]);
    if (!forgivesTypos && !before.some((failure) => failure.sub === sub)) return;
    await this.revise((failures) => {
      const typos = forgivesTypos ? failures.filter(isTypo).slice(0, TYPOS_PER_PERSON) : [];
      return failures.filter((failure) => failure.sub !== sub && !typos.includes(failure));
    });
  }

  private async isFull({ length }: Failure[]): Promise<boolean> {
    return length >= this.limit && length >= (await this.raisedLimit());
  }

  private async raisedLimit(): Promise<number> {
    const people = await this.deps.store.rateLimits.countSuccesses(this.id);
    return this.limit + Math.floor(people / PEOPLE_PER_EXTRA_FAILURE);
  }

  private async failures(): Promise<Failure[]> {
    return this.current(await this.deps.store.rateLimits.failures(this.id));
  }

  /** One that was noted while the clock was far ahead would otherwise count until that date. */
  private current(stored: Failure[] = []): Failure[] {
    const now = this.deps.now();
    return stored.filter(({ until }) => until > now && until <= now + this.windowMs + FAR_AHEAD_MS);
  }

  private revise(step: (failures: Failure[]) => Failure[] | undefined): Promise<boolean> {
    return this.deps.store.rateLimits.changeFailures(this.id, (stored) => {
      const state = step(this.current(stored));
      return { result: state !== undefined, next: state && { state, expiresAt: this.deps.now() + this.windowMs } };
    });
  }
}

function isTypo(failure: Failure): boolean {
  return failure.sub === undefined;
}

/** The names on which one address has failed. Undefined: the shield is off. */
export function failedNamesOf(
  deps: Needs<'config' | 'now' | 'store.rateLimits'>,
  address: string,
): FailureLimit | undefined {
  const { enabled, accountsPerAddress, window } = deps.config.shield;
  if (!enabled) return undefined;
  return new FailureLimit(deps, `failed-names ${networkOf(address)}`, accountsPerAddress, window * 1000);
}

const MAX_WRONG_DEVICE_CODES = 10;
export const WRONG_DEVICE_CODE_SECONDS = 600;

/** Someone who is signed in has a count of their own, so that nobody else at their address can use it up. */
export function wrongDeviceCodesOf(
  deps: Needs<'now' | 'store.rateLimits'>,
  address: string,
  sub?: string,
): FailureLimit {
  const id = `wrong-user-codes ${sub === undefined ? networkOf(address) : `of ${sub}`}`;
  return new FailureLimit(deps, id, MAX_WRONG_DEVICE_CODES, WRONG_DEVICE_CODE_SECONDS * 1000);
}
