import { drainTogether } from '../waiting.js';
import type { Connection } from './connection.js';
import { batches } from './filters.js';
import type { Work } from './servers.js';

/** A connection is tested before each use, which takes as long at a distance as a search does. */
const MOST_BATCHES_PER_USE = 5;
const CONNECTIONS = 4;

/** Searches a batch a call, on a few connections at once. The results are in the order of the batches. */
export async function searchInBatches<Item, Result>(
  lend: (work: Work<Result[]>) => Promise<Result[]>,
  all: readonly Item[][],
  search: (connection: Connection, batch: Item[]) => Promise<Result[]>,
): Promise<Result[]> {
  const perUse = Math.min(Math.ceil(all.length / CONNECTIONS) || 1, MOST_BATCHES_PER_USE);
  const results: Result[][] = [];
  await drainTogether(CONNECTIONS, batches(all, perUse).entries(), async ([index, share]) => {
    results[index] = await lend(async (connection) => {
      const found: Result[][] = [];
      for (const batch of share) found.push(await search(connection, batch));
      return found.flat();
    });
  });
  return results.flat();
}
