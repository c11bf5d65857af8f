import type { Needs } from '../services/services.js';
import type { Uses } from '../store/access.js';
import type { Counted } from './census.js';

/** For a slow write, and for the clocks of other instances. */
const USE_OVERLAP_MS = 60_000;

/** What one process remembers of the signed-in people of a domain, so that it need not read them all in each round. */
export class Roster {
  /** With the number of the last full pass that had begun when they were seen. */
  readonly #seen = new Map<string, number>();
  readonly #dueAt = new Map<string, number>();
  #passes = 0;
  #askedAt: number;
  #uses: Uses = new Map();

  constructor(now: number) {
    this.#askedAt = now;
  }

  /** Some may have signed out since the last full pass. */
  get subs(): string[] {
    return [...this.#seen.keys()];
  }

  /** Before they are read, or a roll call could miss one who is deleted just after. */
  noteSignedIn(sub: string): void {
    this.#seen.set(sub, this.#passes);
  }

  /** An old time costs one read, and a slow pass must not replace a newer one. */
  noteCounted({ person: { sub }, changesAt }: Counted): void {
    if (changesAt !== undefined) this.#dueAt.set(sub, Math.min(changesAt, this.#dueAt.get(sub) ?? changesAt));
  }

  forget(sub: string): void {
    this.#seen.delete(sub);
    this.#dueAt.delete(sub);
  }

  /** Call the result when the pass has ended. */
  beginFullPass(): () => void {
    this.#passes += 1;
    const pass = this.#passes;
    return () => {
      for (const [sub, seenIn] of this.#seen) if (seenIn < pass) this.forget(sub);
    };
  }

  /** Those whose account or role has run out by now. */
  takeDue(now: number): string[] {
    const due: string[] = [];
    for (const [sub, at] of this.#dueAt) if (at <= now && this.#dueAt.delete(sub)) due.push(sub);
    return due;
  }

  /**
   * Those who have signed in or opened an app since the last call, on any instance. That may have been just before a
   * change and stored just after it, or between joining a group and leaving it, which leaves the group as it was.
   */
  async takeActive({ store, now }: Needs<'now' | 'store.access'>, domain: string): Promise<string[]> {
    const askedAt = now();
    const since = Math.min(this.#askedAt, askedAt) - USE_OVERLAP_MS;
    const uses = await store.access.usesSince(since, domain);
    const active: string[] = [];
    for (const [sub, times] of uses) {
      const known = new Set(this.#uses.get(sub));
      if (times.some((at) => !known.has(at))) active.push(sub);
    }
    this.#askedAt = askedAt;
    this.#uses = uses;
    return active;
  }
}
