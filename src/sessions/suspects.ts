import type { Caller } from '../audit/audit.js';

/** Few enough for a round to end in seconds, so that someone who is disabled meanwhile waits no longer. */
const PER_ROUND = 48;

export interface Batch {
  subs: string[];
  refused: Map<string, Caller>;
  /** How many more wait with a loss that may be held. */
  othersSuspected: number;
}

/** Those whom a bulk read or a request has pointed at, until a round has read them again. */
export class Suspects {
  readonly #refused = new Map<string, Caller>();
  /** Their loss takes effect at once. */
  readonly #urgent = new Set<string>();
  /** Their loss may be held, and it is not yet known how many share it. True: a change pointed at them. */
  readonly #uncounted = new Map<string, boolean>();
  readonly #counted = new Set<string>();
  /** Their loss is held already, and is over or due. */
  readonly #held = new Set<string>();

  has(sub: string): boolean {
    return this.#urgent.has(sub) || this.#uncounted.has(sub) || this.#counted.has(sub) || this.#held.has(sub);
  }

  addUrgent(sub: string): void {
    this.#urgent.add(sub);
  }

  addHeld(sub: string): void {
    this.#held.add(sub);
  }

  /** False: they are counted already. Once they are `many`, no count is waited for. */
  addUncounted(sub: string, many: number): boolean {
    if (this.#counted.has(sub)) return false;
    if (!this.#uncounted.has(sub)) this.#uncounted.set(sub, false);
    if (this.#uncounted.size + this.#counted.size >= many) this.noteCounted([...this.#uncounted.keys()]);
    return true;
  }

  isUncounted(sub: string): boolean {
    return this.#uncounted.has(sub);
  }

  noteExplained(subs: readonly string[]): void {
    for (const sub of subs) if (this.#uncounted.has(sub)) this.#uncounted.set(sub, true);
  }

  get hasUnexplained(): boolean {
    return [...this.#uncounted.values()].includes(false);
  }

  noteCounted(subs: readonly string[]): void {
    for (const sub of subs) if (this.#uncounted.delete(sub)) this.#counted.add(sub);
  }

  dropUncounted(subs: readonly string[]): void {
    for (const sub of subs) this.#uncounted.delete(sub);
  }

  /** A request waits for them, so they go first. */
  addRefused(sub: string, caller: Caller): void {
    this.#refused.set(sub, caller);
  }

  /** Undefined: nobody is ready for a round. */
  take(): Batch | undefined {
    const subs = new Set<string>();
    for (const queue of [this.#refused.keys(), this.#urgent, this.#counted, this.#held]) {
      for (const sub of queue) {
        if (subs.size === PER_ROUND) break;
        if (queue === this.#urgent || !this.#uncounted.has(sub)) subs.add(sub);
      }
    }
    if (subs.size === 0) return undefined;
    const refused = new Map([...this.#refused].filter(([sub]) => subs.has(sub)));
    for (const queue of [this.#refused, this.#urgent, this.#uncounted, this.#counted, this.#held]) {
      for (const sub of subs) queue.delete(sub);
    }
    return { subs: [...subs], refused, othersSuspected: this.#uncounted.size + this.#counted.size };
  }
}
