import { existsSync, linkSync, mkdirSync, readFileSync, statSync, unlinkSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Config } from '../config/config.js';
import { StoreRefused } from './database.js';
import { Sealer } from './sealer.js';
import { newId, newSecret } from './secrets.js';

export function secretFileOf(storePath: string): string {
  return `${storePath}.secret`;
}

/** A secret file beside the store still opens what it sealed after the config gets a `secret`. */
export function openSealer(config: Config): Sealer {
  const path = config.store.kind === 'sqlite' ? config.store.path : undefined;
  const file = path === undefined ? undefined : secretFileOf(path);
  const isUsed = path !== undefined && existsSync(path) && statSync(path).size > 0;
  if (config.secret === undefined && file !== undefined && !existsSync(file)) {
    if (isUsed && config.previousSecrets.length === 0) {
      throw new StoreRefused(`the store exists, but its secret doesn't. Restore ${file}, or set "secret".`);
    }
    createSecretFile(file);
  }
  const kept = file !== undefined && existsSync(file) ? readFileSync(file, 'utf8').trim() : '';
  const current = config.secret ?? kept;
  if (current === '') throw new StoreRefused(`${file} is empty. Restore it from a backup, or set "secret".`);
  const earlier = [...config.previousSecrets, kept].filter((secret) => secret !== '' && secret !== current);
  return new Sealer([current, ...earlier]);
}

/** A link appears whole or not at all, so two processes that start at once end up with the same secret. */
function createSecretFile(file: string): void {
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  const draft = `${file}.${newId()}`;
  writeFileSync(draft, `${newSecret()}\n`, { mode: 0o600, flush: true });
  try {
    linkSync(draft, file);
  } catch (error) {
    if (!existsSync(file)) throw error;
  } finally {
    unlinkSync(draft);
  }
}
