import { createTwoFilesPatch, FILE_HEADERS_ONLY } from 'diff';
import type { Config } from './config.js';
import { type ConfigFiles, parseConfigFiles } from './config-files.js';
import { rawEntries, rawRole, setRoleGroups } from './edit.js';
import { addClient, rawClients, setClientKey } from './edit-clients.js';
import { includePatterns } from './include.js';
import { loadConfig } from './load.js';

/** The work on a config's text that `runTask` can move to another thread. It takes and gives plain data. */
const TASKS = {
  load: (file: string): Config => loadConfig(file, process.env),
  parse: (files: ConfigFiles): Config => parseConfigFiles(files, process.env),
  includePatterns: (text: string, file: string): string[] => includePatterns(text, file, process.env),
  /** With no lines of context, as a neighbour may be a password. */
  diff: (name: string, before: string, after: string): string =>
    createTwoFilesPatch(name, name, before, after, undefined, undefined, {
      context: 0,
      headerOptions: FILE_HEADERS_ONLY,
    }),
  rawRole,
  rawEntries,
  rawClients,
  setRoleGroups,
  addClient,
  setClientKey,
};

export type Tasks = typeof TASKS;

export function perform(name: keyof Tasks, args: unknown[]): unknown {
  return Reflect.apply(TASKS[name], undefined, args);
}
