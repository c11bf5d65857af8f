import { DirectoryFault } from './faults.js';
export interface QueueLimits {
  /** A function is asked anew whenever a task arrives or ends. */
  running: number | (() => number);
  waiting: number;
  waitMs: number;
}

/** Runs a few tasks at once and holds a bounded number more, in order of arrival. */
export class Queue {
  readonly #limits: QueueLimits;
  readonly #waiting = new Set<() => void>();
  #running = 0;

  constructor(limits: QueueLimits) {
    this.#limits = limits;
  }

  /** `waitMs` can lengthen the wait for this task. */
  async run<T>(task: () => Promise<T>, waitMs = 0): Promise<T> {
    if (this.#waiting.size === 0 && this.#hasRoom()) this.#running += 1;
    else await this.#wait(Math.max(waitMs, this.#limits.waitMs));
    try {
      return await task();
    } finally {
      this.#running -= 1;
      for (const admit of this.#waiting) {
        if (!this.#hasRoom()) break;
        admit();
      }
    }
  }

  #hasRoom(): boolean {
    const { running } = this.#limits;
    return this.#running < (typeof running === 'number' ? running : running());
  }

  #wait(waitMs: number): Promise<void> {
    if (this.#waiting.size >= this.#limits.waiting) throw new DirectoryFault({ code: 'queue-full' });
    return new Promise((resolve, reject) => {
      const admit = (): void => {
        this.#waiting.delete(admit);
        this.#running += 1;
        clearTimeout(timer);
        resolve();
      };
      const timer = setTimeout(() => {
        this.#waiting.delete(admit);
        reject(new DirectoryFault({ code: 'queue-timeout', seconds: waitMs / 1000 }));
      }, waitMs);
      this.#waiting.add(admit);
    });
  }
}
