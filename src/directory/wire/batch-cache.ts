import { LRUCache } from 'lru-cache';

const TTL_MS = 60_000;
const MOST_ENTRIES = 50_000;

/** Values by key, kept for a minute. Misses are loaded together, and shared between concurrent callers. */
export class BatchCache<Value extends object> {
  /** With `max`, each cache would take 2 MB while it is still empty. */
  readonly #values = new LRUCache<string, Value>({ maxSize: MOST_ENTRIES, sizeCalculation: () => 1, ttl: TTL_MS });
  readonly #loading = new Map<string, Promise<ReadonlyMap<string, Value>>>();
  readonly #load: (keys: string[]) => Promise<ReadonlyMap<string, Value>>;

  /** `load` gives a value for every key, or throws. */
  constructor(load: (keys: string[]) => Promise<ReadonlyMap<string, Value>>) {
    this.#load = load;
  }

  /** In the order of `keys`. */
  async get(keys: readonly string[]): Promise<Value[]> {
    const cached = keys.map((key) => this.#values.get(key));
    const missing = keys.filter((_, index) => !cached[index]);
    if (missing.length === 0) return cached.filter((value) => value !== undefined);
    const unasked = missing.filter((key) => !this.#loading.has(key));
    if (unasked.length > 0) {
      const loading = this.#fill(unasked);
      for (const key of unasked) this.#loading.set(key, loading);
    }
    const loaded = await Promise.all(new Set(missing.map((key) => this.#loading.get(key))));
    return keys.flatMap((key, index) => cached[index] ?? loaded.find((values) => values?.has(key))?.get(key) ?? []);
  }

  async #fill(keys: string[]): Promise<ReadonlyMap<string, Value>> {
    try {
      const values = await this.#load(keys);
      for (const [key, value] of values) this.#values.set(key, value);
      return values;
    } finally {
      for (const key of keys) this.#loading.delete(key);
    }
  }
}
