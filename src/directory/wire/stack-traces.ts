import type { Readable } from 'node:stream';

/**
 * ldapts tries to decode every value as text, and catches an error for each SID and GUID, whatever it is told of them.
 * Most of that error's cost is its stack trace, so none is taken while the listeners that the socket has by now run.
 */
export function readWithoutStackTraces(socket: Readable): void {
  let limit = Error.stackTraceLimit;
  socket.prependListener('data', () => {
    limit = Error.stackTraceLimit;
    Error.stackTraceLimit = 0;
  });
  socket.on('data', () => {
    Error.stackTraceLimit = limit;
  });
}
