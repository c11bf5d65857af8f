import { existsSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { z } from 'zod';
import type { PostgresConfig, StoreConfig } from '../config.js';
import { INVALID_URL, PostgresUrl } from '../postgres-url.js';
import { BadValue } from '../problems.js';
import { textAs, wholeNumber } from './values.js';

const TLS_FILES = ['sslrootcert', 'sslcert', 'sslkey'];

export function storeShape(folder: string) {
  const block = z.strictObject({
    url: textAs((value) => readPostgres(value, folder)).describe('The postgres:// URL.'),
    connections: wholeNumber(1, 1000)
      .optional()
      .describe('How many connections each instance may open for requests. Absent: 25.'),
  });
  return z.union([textAs((value) => readStore(value, folder)), block]);
}

export function assembleStore(store: z.output<ReturnType<typeof storeShape>>): StoreConfig {
  if ('kind' in store) return store;
  const { url, ...rest } = store;
  return { ...url, ...rest };
}

function readStore(text: string, folder: string): StoreConfig {
  if (/^postgres(?:ql)?:\/\//i.test(text)) return readPostgres(text, folder);
  if (/^\w{2,}:|^:memory:$|:\/\/|\b(?:host|password)=/i.test(text)) {
    throw new BadValue(
      'is neither a file nor a PostgreSQL URL',
      'Write the path of a SQLite file, or postgres://user:password@host/database.',
    );
  }
  return { kind: 'sqlite', path: resolve(folder, text) };
}

export function readPostgres(text: string, folder: string): PostgresConfig {
  const url = new PostgresUrl(text);
  // PostgreSQL allows a user with no host, for a socket; a URL does not.
  const parses = (each: PostgresUrl): boolean => URL.canParse(String(each).replace('@/', '@localhost/'));
  if (text.includes('#') || !url.forEachHost().every(parses)) throw new BadValue(...INVALID_URL);
  const files = TLS_FILES.flatMap((name) => besideConfig(name, url.parameter(name), folder));
  return { kind: 'postgres', url: text, ...(files.length > 0 && { files: Object.fromEntries(files) }) };
}

/** A file that the driver finds by itself, from the working directory, is left to it. */
function besideConfig(name: string, written: string | undefined, folder: string): [string, string][] {
  if (written === undefined || existsSync(written)) return [];
  const path = resolve(folder, written);
  if (!isMissing(path)) return [[name, path]];
  throw new BadValue(
    `names a file in ${name} that does not exist`,
    `Give the path of the PEM file. A relative one starts at ${folder}.`,
  );
}

/** A key in a folder that only the service may enter is not missing. */
function isMissing(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false }) === undefined;
  } catch {
    return false;
  }
}
