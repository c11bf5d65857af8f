import { setTimeout as sleep } from 'node:timers/promises';

/** How long callers wait for a renewal while the old value would still do. */
const PATIENCE_MS = 1000;

/** Times are in ms since the epoch. */
export interface Lease<T> {
  value: T;
  renewAt: number;
  expiresAt: number;
}

/** A fetched value that callers share. Between `renewAt` and `expiresAt`, a slow or failed renewal harms nobody. */
export class Renewable<T> {
  readonly #fetch: () => Promise<Lease<T>>;
  #lease: Lease<T> | undefined;
  #renewal: { result: Promise<T>; startedAt: number } | undefined;

  constructor(fetch: () => Promise<Lease<T>>) {
    this.#fetch = fetch;
  }

  async get(): Promise<T> {
    const lease = this.#lease;
    if (lease && Date.now() < lease.renewAt) return lease.value;
    const renewed = this.renew();
    if (!lease || Date.now() >= lease.expiresAt) return renewed;

    const settled = renewed.catch(() => {});
    const patience = PATIENCE_MS - (performance.now() - (this.#renewal?.startedAt ?? 0));
    if (patience > 0) await Promise.race([settled, sleep(patience, undefined, { ref: false })]);
    return this.#lease && Date.now() < this.#lease.expiresAt ? this.#lease.value : renewed;
  }

  /** Joins the renewal that is under way, or starts one. */
  renew(): Promise<T> {
    this.#renewal ??= {
      startedAt: performance.now(),
      result: this.#fetch()
        .then((lease) => {
          this.#lease = lease;
          return lease.value;
        })
        .finally(() => {
          this.#renewal = undefined;
        }),
    };
    return this.#renewal.result;
  }

  /** Puts off the next renewal, though never past the expiry. */
  postpone(ms: number): void {
    if (this.#lease)
      this.#lease.renewAt = Math.min(Math.max(this.#lease.renewAt, Date.now() + ms), this.#lease.expiresAt);
  }

  /** Forgets `value`, unless another has already taken its place. */
  discard(value: T): void {
    if (this.#lease?.value === value) this.#lease = undefined;
  }
}
