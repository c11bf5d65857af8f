import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { createServerLog } from '../../dist/server/log-output.js';
import { eventually } from '../support/gatehouse.js';

test('a stalled output holds 4 MB at most, and is then told how many lines it missed', async () => {
  const output = new PassThrough();
  const log = createServerLog(output);
  for (let count = 0; count < 1000; count++) log.info('x'.repeat(10_000));
  expect(output.writableLength).toBeLessThan(4.1 * 2 ** 20);

  const lines = [];
  output.on('data', (chunk) => lines.push(...chunk.toString().trim().split('\n').map(JSON.parse)));
  const notice = await eventually(() => lines.find(({ level }) => level === 'warn'));
  expect(notice.lines + lines.length - 1).toBe(1000);
});
