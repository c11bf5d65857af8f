import { type Logger, pino } from 'pino';

export type Log = Logger;

/** JSON lines on standard output. Writes are synchronous, so that no answered request lacks its audit line. */
export function createLog(destination: number | string = 1): Log {
  return pino(
    {
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    pino.destination({ dest: destination, sync: true }),
  );
}

/** The message alone: an error's other fields may hold a request or a secret. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
