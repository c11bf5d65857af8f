import { setFlagsFromString } from 'node:v8';

const GROWTH_PERCENT = 30;

/**
 * On a machine with much memory, V8 lets the heap grow to four times what is in use before it collects. This bounds the
 * garbage, and sets no limit on what is in use. `NODE_OPTIONS` doesn't take the option, and one given to `node` wins.
 */
export function limitHeapGrowth(): void {
  if (process.execArgv.some((option) => /^--heap.growing.percent/.test(option))) return;
  setFlagsFromString(`--heap-growing-percent=${GROWTH_PERCENT}`);
}
