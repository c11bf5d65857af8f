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

/** Works on a few items at once. After a failure no further item is begun. */
export async function drainTogether<Item>(
  atOnce: number,
  items: Iterable<Item> | AsyncIterable<Item>,
  work: (item: Item) => Promise<void>,
): Promise<void> {
  // A generator is closed for all of its readers when one of them throws.
  const shared = (async function* (): AsyncGenerator<Item> {
    yield* items;
  })();
  const drain = async (): Promise<void> => {
    for await (const item of shared) await work(item);
  };
  await Promise.all(Array.from({ length: atOnce }, drain));
}

/** Runs tasks in the order of their arrival, each when the one before has ended in either way. */
export function oneAtATime(): <Result>(task: () => Promise<Result>) => Promise<Result> {
  let last: Promise<unknown> = Promise.resolve();
  return (task) => {
    const result = last.then(task);
    last = result.catch(() => undefined);
    return result;
  };
}

/** Each call gets a run of `work` that begins after it. One runs at a time, and all who ask meanwhile share the next. */
export function sharedRuns<Result>(work: () => Promise<Result>): () => Promise<Result> {
  const inTurn = oneAtATime();
  let next: Promise<Result> | undefined;
  return () =>
    (next ??= inTurn(() => {
      next = undefined;
      return work();
    }));
}
