import type { Config } from './config.js';
import { includedPaths } from './include.js';
import { parseConfig } from './load.js';
import { ConfigError } from './problems.js';
import { readConfigText } from './saving.js';

export interface ConfigFile {
  path: string;
  text: string;
  version: string;
}

/** The main file, and then those that it includes, in the order in which their entries stand in the config. */
export type ConfigFiles = readonly [ConfigFile, ...ConfigFile[]];

export function readFile(path: string): ConfigFile {
  return { path, ...readConfigText(path) };
}

export function withIncluded(main: ConfigFile, patterns: readonly string[]): ConfigFiles {
  return [main, ...includedPaths(patterns, main.path).map(readFile)];
}

export function sizeOf(files: ConfigFiles): number {
  return files.reduce((sum, { text }) => sum + text.length, 0);
}

/** Throws a `ConfigError` with all that is wrong. */
export function parseConfigFiles([main, ...included]: ConfigFiles, env: NodeJS.ProcessEnv): Config {
  return parseConfig(main.text, main.path, env, new Map(included.map(({ path, text }) => [path, text])));
}

export function withText([main, ...included]: ConfigFiles, path: string, text: string): ConfigFiles {
  const update = (file: ConfigFile): ConfigFile => (file.path === path ? { ...file, text } : file);
  return [update(main), ...included.map(update)];
}

/** Whether each file on disk is still as it was read. */
export function areCurrent(files: ConfigFiles): boolean {
  try {
    return files.every(({ path, version }) => readConfigText(path).version === version);
  } catch (error) {
    if (error instanceof ConfigError) return false;
    throw error;
  }
}
