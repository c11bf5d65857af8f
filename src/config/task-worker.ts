import { serialize } from 'node:v8';
import { parentPort } from 'node:worker_threads';
import { ConfigError, type ConfigProblem } from './problems.js';
import { perform, type Tasks } from './tasks.js';

export interface TaskRequest {
  name: keyof Tasks;
  args: unknown[];
}

/** The value is serialised by hand, as a message would turn a Buffer into a bare array of bytes. */
export type TaskAnswer = { value: Uint8Array } | { problems: ConfigProblem[] } | { error: unknown };

function answer({ name, args }: TaskRequest): TaskAnswer {
  try {
    return { value: serialize(perform(name, args)) };
  } catch (error) {
    return error instanceof ConfigError ? { problems: error.problems } : { error };
  }
}

parentPort?.on('message', (request: TaskRequest) => parentPort?.postMessage(answer(request)));
