import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { expect, onTestFinished, test, vi } from 'vitest';
import { takeTurns } from '../../src/directory/wire/take-turns.js';

test('answers that are slow to parse let other work in, and all arrive in order', async () => {
  let now = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now);
  onTestFinished(() => clock.mockRestore());
  const socket = new PassThrough({ objectMode: true });
  const parts = Array.from({ length: 10 }, (_, index) => index + 1);
  const seen = [];
  socket.on('data', (part) => {
    now += 5;
    if (seen.push(part) === 1) setImmediate(() => seen.push('request'));
  });
  takeTurns(socket);
  for (const part of parts) socket.write(part);
  await once(socket.end(), 'end');
  expect(seen).toEqual([...parts.slice(0, 3), 'request', ...parts.slice(3)]);
});
