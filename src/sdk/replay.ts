import { createHash } from 'node:crypto';
import { DPOP_WINDOW } from './dpop.js';

/** The DPoP proofs that this process has accepted. Times are in seconds since the epoch. */
export class ReplayCache {
  readonly #capacity: number;
  readonly #seen = new Map<string, { issuedAt: number; seenAt: number }>();
  /** A proof this old may have been dropped for lack of room, and so can't be told from a replay. */
  #horizon = 0;

  constructor(capacity = 100_000) {
    this.#capacity = capacity;
  }

  /** Records a proof, and says whether it is new. */
  admit(id: string, issuedAt: number): boolean {
    const key = createHash('sha256').update(id).digest('base64url');
    if (issuedAt <= this.#horizon || this.#seen.has(key)) return false;
    const now = Date.now() / 1000;
    this.#makeRoom(now);
    this.#seen.set(key, { issuedAt, seenAt: now });
    return true;
  }

  #makeRoom(now: number): void {
    for (const [key, { issuedAt, seenAt }] of this.#seen) {
      if (now <= issuedAt + DPOP_WINDOW) {
        if (this.#seen.size < this.#capacity) return;
        // Capped by our own clock, so that one caller's post-dated proofs can't shut out everyone else's.
        this.#horizon = Math.max(this.#horizon, Math.min(issuedAt, seenAt));
      }
      this.#seen.delete(key);
    }
  }
}
