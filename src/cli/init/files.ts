import { lstatSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, parse } from 'node:path';
import { loadConfig } from '../../config/load.js';
import { packagePath } from '../../config/package-path.js';
import { WrongCall } from '../output.js';

export interface NewFile {
  path: string;
  text: string;
  mode?: number;
}

const SCHEMA = 'gatehouse.schema.json';

export function assertAbsent(file: string): void {
  if (exists(file)) throw new WrongCall(`${file} exists, and init overwrites nothing. Name another file with --config`);
}

/** A free path beside the config, with a name that needs no quoting in it. */
export function besideConfig(configFile: string, ending: string): string {
  const stem = parse(configFile).name.replace(/^[^a-z]+|[^\w-]/gi, '') || 'gatehouse';
  for (let attempt = 1; ; attempt++) {
    const path = join(dirname(configFile), `${stem}${attempt > 1 ? `-${attempt}` : ''}${ending}`);
    if (!exists(path) && path !== configFile) return path;
  }
}

/** A copy, so that editors find it wherever the folder goes. One that is there already is left alone. */
export function schemaBeside(configFile: string): { name: string; files: NewFile[] } {
  const path = join(dirname(configFile), SCHEMA);
  const text = readFileSync(packagePath(`config/${SCHEMA}`), 'utf8');
  return { name: basename(path), files: exists(path) ? [] : [{ path, text }] };
}

/** All of them and a config that loads, or none. */
export function writeAll(configFile: string, files: readonly NewFile[]): void {
  const written: string[] = [];
  try {
    mkdirSync(dirname(configFile), { recursive: true });
    for (const { path, text, mode } of files) {
      writeFileSync(path, text, { flag: 'wx', mode });
      written.push(path);
    }
    loadConfig(configFile, process.env);
  } catch (error) {
    for (const path of written) rmSync(path);
    throw error;
  }
}

/** A link that leads nowhere counts too. */
function exists(path: string): boolean {
  return lstatSync(path, { throwIfNoEntry: false }) !== undefined;
}
