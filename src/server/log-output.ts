import { writeFileSync } from 'node:fs';
import { Duplex, type Writable } from 'node:stream';
import { createLog, type Log } from '../log/log.js';

const MAX_WAITING_BYTES = 4 * 1024 * 1024;

/** A log that never stops the server: lines that the output can't take are dropped, and counted once it can. */
export function createServerLog(output: Writable & { fd?: number }): Log {
  let lost = 0;
  const written = (error?: unknown): void => {
    if (error) lost += 1;
    if (error || lost === 0 || output.writableLength > 0) return;
    const lines = lost;
    lost = 0;
    log.warn({ lines }, 'log lines were lost, as standard output did not take them');
  };
  const toPipe = (line: string): void => {
    if (output.writableLength < MAX_WAITING_BYTES) output.write(line, written);
    else lost += 1;
  };
  // Node's own stream for a file throws on a full disk, and writes nothing ever after.
  const toFile = (line: string): void => {
    try {
      writeFileSync(output.fd ?? 1, line);
      written();
    } catch (error) {
      written(error);
    }
  };
  // Each failure also reaches `written`. Unheard, or in a command's own handler, it would end the process.
  output.removeAllListeners('error').on('error', () => undefined);
  const log = createLog({ write: output instanceof Duplex ? toPipe : toFile });
  return log;
}
