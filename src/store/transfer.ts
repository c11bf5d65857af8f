import { closeSync, existsSync, openSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import type { PostgresConfig } from '../config/config.js';
import { type Database, placeholders, StoreRefused, type Value } from './database.js';
import { SqliteStoreFile } from './sqlite.js';
import { openDatabase } from './store.js';

const ROWS_AT_ONCE = 500;

/** A consistent copy, made beside a running server. It never overwrites a file. */
export async function backUp(storePath: string, target: string): Promise<void> {
  assertExists(storePath);
  if (existsSync(target)) throw new StoreRefused(`${target} exists already. Choose another name`);
  if (!existsSync(dirname(target))) throw new StoreRefused(`there is no folder ${dirname(target)}. Make it first`);
  closeSync(openSync(target, 'wx', 0o600));
  const source = new SqliteStoreFile(storePath);
  try {
    await source.copyTo(target);
  } catch (error) {
    rmSync(target);
    throw error;
  } finally {
    await source.close();
  }
}

function assertExists(storePath: string): void {
  if (!existsSync(storePath)) throw new StoreRefused(`there is no store at ${storePath}. "gatehouse serve" makes it`);
}

/** Copies every row of a stopped SQLite store into an unused PostgreSQL one, all or nothing. Returns the counts. */
export async function moveStore(storePath: string, config: PostgresConfig): Promise<Record<string, number>> {
  assertExists(storePath);
  const source = new SqliteStoreFile(storePath);
  try {
    // What a running server issued after the copy would be lost.
    source.claim();
    await source.open();
    const target = await openDatabase(config);
    return await copyRows(source, target).finally(() => target.close());
  } finally {
    await source.close();
  }
}

function copyRows(source: Database, target: Database): Promise<Record<string, number>> {
  return source.read((from) =>
    target.write('signing-keys', async (to) => {
      if (await to.get('select kid from signing_keys limit 1')) {
        throw new StoreRefused('the target database is in use already. Move to an empty one');
      }
      const tables = await from.all<{ name: string }>(`select name from sqlite_master where type = 'table'
        and name <> 'schema_version' and name not like 'sqlite%'`);
      const counts: Record<string, number> = {};
      for (const { name } of tables) {
        counts[name] = 0;
        for (let after = 0; ; ) {
          const page = `select rowid as position, * from ${name} where rowid > ? order by rowid limit ${ROWS_AT_ONCE}`;
          const rows = await from.all<{ position: number } & Record<string, Value>>(page, after);
          const last = rows.at(-1);
          if (!last) break;
          const columns = Object.keys(last).filter((column) => column !== 'position');
          const text = `insert into ${name} (${columns.join(', ')}) values ${rows.map(() => `(${placeholders(columns)})`).join(', ')}`;
          await to.run(text, ...rows.flatMap((row) => columns.map((column) => row[column] ?? null)));
          counts[name] += rows.length;
          after = last.position;
        }
      }
      return counts;
    }),
  );
}
