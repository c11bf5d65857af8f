import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Steps } from '../config/steps.js';

/** Resolves when `work` settles either way, or after `ms`. Leaves no timer behind. */
export async function waitAtMost(ms: number, work: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  const timeUp = new Promise<void>((resolve) => {
    timer = setTimeout(resolve, Math.max(ms, 0));
  });
  await Promise.race([work.catch(() => {}), timeUp]);
  clearTimeout(timer);
}

const TURN_MS = 4;

/** For long work on the thread that serves requests: await it at each step, and requests get their turns. */
export function pacer(): () => Promise<void> | undefined {
  let since = performance.now();
  const pause = async (): Promise<void> => {
    await nextTurn();
    since = performance.now();
  };
  return () => (performance.now() - since < TURN_MS ? undefined : pause());
}

export async function inTurns<Result>(steps: Steps<Result>): Promise<Result> {
  const pace = pacer();
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
    const pause = pace();
    if (pause) await pause;
  }
}

export async function mapInTurns<Item, Result>(
  items: readonly Item[],
  convert: (item: Item, index: number) => Result,
): Promise<Result[]> {
  const pace = pacer();
  const results: Result[] = [];
  for (const [index, item] of items.entries()) {
    results.push(convert(item, index));
    await pace();
  }
  return results;
}
