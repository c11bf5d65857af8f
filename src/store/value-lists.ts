import { placeholders, type Value } from './database.js';

const SIZES = [16, 128, 1000, 2000];
export const SHORTEST_LIST: number = Math.min(...SIZES);
export const LONGEST_LIST: number = Math.max(...SIZES);

/** For `in (…)`. The last value is repeated up to one of a few lengths, so that few statements are prepared. */
export function valueList(values: readonly string[]): [text: string, values: Value[]] {
  const length = SIZES.find((size) => size >= values.length) ?? values.length;
  const padded = Array.from({ length }, (_, index) => values[index] ?? values.at(-1) ?? null);
  return [placeholders(padded), padded];
}
