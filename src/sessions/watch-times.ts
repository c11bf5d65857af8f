import { waitAtMost } from '../directory/waiting.js';
import type { Log } from '../log/log.js';

/** How long this process's rounds for one domain take. */
export class RoundTimes {
  /** Of the round that ended last. */
  lastSeconds: number | undefined;
  overruns = 0;
  readonly #failures: unknown[] = [];

  constructor(private readonly domain: string) {}

  /** It warns as soon as the time is up, since a round that hangs would never be reported at its end. */
  async measure(log: Log, allowedMs: number, round: Promise<'done' | 'left-to-another'>): Promise<void> {
    const startedAt = performance.now();
    const timer = setTimeout(() => {
      this.overruns += 1;
      log.warn(
        { domain: this.domain, allowedSeconds: allowedMs / 1000 },
        'a round of the watch is taking too long, so access may end later than "watch" says',
      );
    }, allowedMs).unref();
    let outcome: Awaited<typeof round> | undefined;
    try {
      outcome = await round;
    } finally {
      clearTimeout(timer);
      if (outcome !== 'left-to-another') this.lastSeconds = (performance.now() - startedAt) / 1000;
    }
  }

  /** Throws the failure of this round, or of an earlier one that failed after its time. */
  async waitInTime(allowedMs: number, round: Promise<void>): Promise<void> {
    await waitAtMost(
      allowedMs,
      round.catch((error: unknown) => this.#failures.push(error)),
    );
    const [failure] = this.#failures.splice(0);
    if (failure !== undefined) throw failure;
  }
}
