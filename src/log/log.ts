import { type DestinationStream, type Logger, pino } from 'pino';

export type Log = Logger;

/** JSON lines. Writes to a file or its descriptor are synchronous. */
export function createLog(destination: number | string | DestinationStream): Log {
  return pino(
    {
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    typeof destination === 'object' ? destination : pino.destination({ dest: destination, sync: true }),
  );
}

/** The message alone: an error's other fields may hold a request or a secret. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
