import { LRUCache } from 'lru-cache';
import type { ExpiringRecords, RecordChange } from './expiring-records.js';
import type { ExpiringSets } from './expiring-sets.js';

export interface Failure {
  key: string;
  /** The account that was guessed at. Absent: what was typed matched nothing. */
  sub?: string;
  until: number;
}

/** What each source, such as an address, has failed on, and who has succeeded there. */
export class RateLimits {
  constructor(
    private readonly records: ExpiringRecords,
    private readonly sets: ExpiringSets,
  ) {}

  failures(source: string): Promise<Failure[] | undefined> {
    return this.records.get(source);
  }

  changeFailures<Result>(
    source: string,
    step: (failures: Failure[] | undefined) => RecordChange<Failure[], Result>,
  ): Promise<Result> {
    return this.records.change(source, step);
  }

  async addSuccess(source: string, sub: string, expiresAt: number): Promise<void> {
    await this.sets.add(`people ${source}`, sub, expiresAt);
  }

  /** Each person counts once. */
  countSuccesses(source: string): Promise<number> {
    return this.sets.count(`people ${source}`);
  }

  /** False: this person has been forgiven there already. */
  forgiveOnce(source: string, sub: string, expiresAt: number): Promise<boolean> {
    return this.sets.add(`forgiven ${source}`, sub, expiresAt);
  }
}

export interface LockoutCount {
  failures: number;
  /** Every wrong password so far. It never goes down, and so shows how many came after a given moment. */
  totalFailures?: number;
  lastFailureAt: number;
  /** Guesses that are on their way, with the time at which each is given up. Any of them may yet fail. */
  pending: Record<string, number>;
  clearedAt: number;
  /** A guess got no answer, and the directory may have counted it. Its count as read until this time may be short. */
  unansweredAt?: number;
  /** The help desk has let any browser go on up to this many failures, for a while. */
  eased?: { limit: number; until: number };
  passwordChangedAt: number;
}

/** The lockout shield's count of each person's wrong passwords. */
export class LockoutCounts {
  /** What this instance last saw. It is only a guess at what is stored, which saves a change from reading that first. */
  private readonly seen = new LRUCache<string, LockoutCount>({ max: 1000 });

  constructor(private readonly records: ExpiringRecords) {}

  /** Lets the next `change` take one round trip. */
  async readAhead(sub: string): Promise<void> {
    this.seen.set(sub, await this.get(sub));
  }

  get(sub: string): Promise<LockoutCount | undefined> {
    return this.records.get(`shield ${sub}`);
  }

  /** `step` may run twice, and must leave the count that it is given as it is. */
  async change<Result>(
    sub: string,
    step: (count: LockoutCount | undefined) => RecordChange<LockoutCount, Result>,
  ): Promise<Result> {
    const id = `shield ${sub}`;
    const stepAndNote = (count: LockoutCount | undefined): RecordChange<LockoutCount, Result> => {
      const change = step(count);
      if (change.next) this.seen.set(sub, change.next.state);
      return change;
    };
    const guess = this.seen.get(sub);
    const { result, next } = stepAndNote(guess);
    if (next && (await this.records.swap(id, guess, next))) return result;
    return this.records.change(id, stepAndNote);
  }
}

/** Each person's tries at a second factor's code. One counts from before it is checked, until it proves right. */
export class CodeAttempts {
  constructor(private readonly sets: ExpiringSets) {}

  /** False: the person has none left. */
  reserve(sub: string, attempt: string, limit: number, expiresAt: number): Promise<boolean> {
    return this.sets.addWithin(limit, attemptsBucket(sub), attempt, expiresAt);
  }

  release(sub: string, attempt: string): Promise<void> {
    return this.sets.remove(attemptsBucket(sub), attempt);
  }

  clear(sub: string): Promise<void> {
    return this.sets.remove(attemptsBucket(sub));
  }
}

function attemptsBucket(sub: string): string {
  return `wrong-codes ${sub}`;
}
