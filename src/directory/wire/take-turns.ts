import type { Readable } from 'node:stream';

const TURN_MS = 8;

/** When the first long answer of this turn of the event loop came in. */
let turnBeganAt: number | undefined;

/**
 * Long answers that arrive on many connections at once would all be parsed before any request is served.
 * This leaves the rest for the next turn of the event loop. Call the result when the answer is complete.
 */
export function takeTurns(socket: Readable): () => void {
  const onData = (): void => {
    if (turnBeganAt === undefined) {
      turnBeganAt = performance.now();
      setImmediate(() => {
        turnBeganAt = undefined;
      });
    } else if (performance.now() - turnBeganAt > TURN_MS) {
      socket.pause();
      setImmediate(() => socket.resume());
    }
  };
  socket.on('data', onData);
  return () => socket.off('data', onData);
}
