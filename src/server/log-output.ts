import type { Writable } from 'node:stream';
import { createLog, type Log } from '../log/log.js';

const MAX_WAITING_BYTES = 4 * 1024 * 1024;

/** A log that never stops the server: lines that the output can't take are dropped, and counted once it can. */
export function createServerLog(output: Writable): Log {
  let lost = 0;
  const written = (error?: Error | null): void => {
    if (error) lost += 1;
    if (error || lost === 0 || output.writableLength > 0) return;
    const lines = lost;
    lost = 0;
    log.warn({ lines }, 'log lines were lost, as standard output did not take them');
  };
  // Each failure also reaches `written`. Unheard, the event would end the process.
  output.on('error', () => undefined);
  const log = createLog({
    write: (line) => {
      if (output.writableLength < MAX_WAITING_BYTES) output.write(line, written);
      else lost += 1;
    },
  });
  return log;
}
