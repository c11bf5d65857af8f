import { once } from 'node:events';
import { statSync } from 'node:fs';
import { deserialize } from 'node:v8';
import { Worker } from 'node:worker_threads';
import type { Config } from './config.js';
import { type ConfigFiles, readFile, withIncluded } from './config-files.js';
import { readConfigFile } from './files.js';
import { includedPaths, includePatterns } from './include.js';
import { ConfigError } from './problems.js';
import type { TaskAnswer, TaskRequest } from './task-worker.js';
import type { Tasks } from './tasks.js';

/** So much YAML is read in less time than a thread takes to start. */
const SMALL_BYTES = 16 * 1024;
const IDLE_MS = 10_000;

let worker: Worker | undefined;
let idle: NodeJS.Timeout | undefined;
let isTaken = false;
const waiting: (() => void)[] = [];

export function isLarge(bytes: number): boolean {
  return bytes > SMALL_BYTES;
}

/** The YAML parser can't pause, so a task on many `bytes` of it runs on another thread, while requests are served. */
export async function runTask<Name extends keyof Tasks>(
  bytes: number,
  name: Name,
  ...args: Parameters<Tasks[Name]>
): Promise<ReturnType<Tasks[Name]>> {
  if (!isLarge(bytes)) return (await import('./tasks.js')).perform(name, args) as ReturnType<Tasks[Name]>;
  // A reload may take access away, so it goes before the console's work.
  if (isTaken) await new Promise<void>((begin) => (name === 'load' ? waiting.unshift(begin) : waiting.push(begin)));
  isTaken = true;
  const answer = await askWorker({ name, args }).finally(passWorkerOn);
  if ('value' in answer) return deserialize(answer.value);
  throw 'problems' in answer ? new ConfigError(answer.problems) : answer.error;
}

/** As `loadConfig`, for a server that is running. */
export async function loadConfigAside(file: string): Promise<Config> {
  return runTask(sizeWithIncludes(file), 'load', file);
}

/** Throws a `ConfigError` where a file can't be read, or the main one is broken YAML. */
export async function readConfigFiles(file: string): Promise<ConfigFiles> {
  const main = readFile(file);
  return withIncluded(main, await runTask(main.text.length, 'includePatterns', main.text, file));
}

/** What is wrong with the files is left for the loading to say. */
function sizeWithIncludes(file: string): number {
  try {
    const { text } = readConfigFile(file);
    if (isLarge(text.length)) return text.length;
    const included = includedPaths(includePatterns(text, file, process.env), file);
    return included.reduce((sum, path) => sum + statSync(path).size, text.length);
  } catch {
    return 0;
  }
}

async function askWorker(request: TaskRequest): Promise<TaskAnswer> {
  clearTimeout(idle);
  worker ??= new Worker(new URL('./task-worker.js', import.meta.url));
  try {
    worker.ref();
    worker.postMessage(request);
    const [answer] = await once(worker, 'message');
    worker.unref();
    idle = setTimeout(dismissWorker, IDLE_MS).unref();
    return answer;
  } catch (error) {
    dismissWorker();
    throw error;
  }
}

/** It holds as much memory as a small server does. */
function dismissWorker(): void {
  void worker?.terminate();
  worker = undefined;
}

function passWorkerOn(): void {
  const begin = waiting.shift();
  isTaken = begin !== undefined;
  begin?.();
}
