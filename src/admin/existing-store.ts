import { existsSync, statSync } from 'node:fs';
import type { Config, StoreConfig } from '../config/config.js';
import type { Database } from '../store/database.js';
import { formatOf, STORE_VERSION } from '../store/migrations.js';
import { secretFileOf } from '../store/secret-file.js';

/**
 * Looks into a store without creating or migrating it: a file that root made would lock the service out,
 * and a newer format would stop the server that is running. Undefined: there is no store yet.
 */
export async function peekStore<Result>(
  config: StoreConfig,
  look: (database: Database, format: number) => Promise<Result>,
): Promise<Result | undefined> {
  if (config.kind === 'sqlite' && !statSync(config.path, { throwIfNoEntry: false })?.size) return undefined;
  const database: Database =
    config.kind === 'sqlite'
      ? new (await import('../store/sqlite.js')).SqliteStoreFile(config.path)
      : new (await import('../store/postgres.js')).PostgresDatabase(config);
  try {
    const format = await database.read((sql) => formatOf(database, sql));
    return format === 0 ? undefined : await look(database, format);
  } finally {
    await database.close();
  }
}

/** The secret file that the store relies on, if it is gone. */
export function missingSecretFile({ store, secret }: Config): string | undefined {
  const file = store.kind === 'sqlite' && secret === undefined ? secretFileOf(store.path) : undefined;
  return file === undefined || existsSync(file) ? undefined : file;
}

/** Why the store can't be opened as it is. Undefined: opening it creates and changes nothing. */
export async function storeObstacle(config: Config): Promise<string | undefined> {
  const format = await peekStore(config.store, async (_database, found) => found);
  if (format === undefined) {
    const place = config.store.kind === 'sqlite' ? `at ${config.store.path}` : 'in that database';
    return `there is no store ${place}. Run this where "gatehouse serve" runs, with its config`;
  }
  if (format !== STORE_VERSION) {
    return `the store has format ${format}, and this Gatehouse uses ${STORE_VERSION}. Use the version that the server runs`;
  }
  const missing = missingSecretFile(config);
  return missing && `${missing} is missing. Restore it from a backup`;
}
