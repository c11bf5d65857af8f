import { waitAtMost } from '../directory/waiting.js';

/** The bulk reads that are under way. Until they end, it is not known how many share a loss. */
export class Counts {
  readonly #ofSome = new Set<Promise<unknown>>();
  /** At most two: one runs, and one waits for it. */
  readonly #ofEveryone = new Set<Promise<unknown>>();
  #hasSample = false;

  add(read: Promise<unknown>, ofWhom: 'some' | 'everyone'): void {
    const reads = ofWhom === 'some' ? this.#ofSome : this.#ofEveryone;
    const forget = (): void => {
      reads.delete(read);
      if (ofWhom === 'everyone') this.#hasSample = false;
    };
    reads.add(read);
    read.then(forget, forget);
  }

  /** The full pass has counted a page. */
  noteSample(): void {
    this.#hasSample = true;
  }

  async all(): Promise<void> {
    await Promise.all([...this.#ofSome, ...this.#ofEveryone]);
  }

  /** A full pass goes in the order of random ids, so a mistake that hits many shows in its first `sampleMs`. */
  async allButSampled(sampleMs: number, hasSign: () => boolean): Promise<void> {
    const passes = [...this.#ofEveryone];
    const ended = Promise.all(passes);
    const running = (): number => passes.filter((pass) => this.#ofEveryone.has(pass)).length;
    const sampled = async (): Promise<void> => {
      while (running() > 0) {
        const hasBegun = running() === 1 && this.#hasSample;
        await Promise.race([ended, waitAtMost(hasBegun ? sampleMs : sampleMs / 10, ended)]);
        if (hasBegun && !hasSign()) return;
      }
      await ended;
    };
    await Promise.all([...this.#ofSome, sampled()]);
  }
}
