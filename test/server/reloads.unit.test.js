import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Reloads } from '../../src/server/reload.js';

test('reloads run one at a time, those that wait become one, and none begins after a stop', async () => {
  const begun = [];
  const reloads = new Reloads((load) => new Promise((end) => begun.push({ version: load(), end })));
  const versions = () => nextTurn().then(() => begun.map(({ version }) => version));
  reloads.request(() => 1);
  expect(await versions()).toEqual([1]);

  const waiting = [2, 3].map((version) => reloads.request(() => version));
  expect(await versions()).toEqual([1]);
  begun[0].end();
  expect(await versions()).toEqual([1, 3]);

  reloads.request(() => 4);
  const stopped = reloads.stop();
  begun[1].end();
  await Promise.all([...waiting, stopped]);
  expect(await versions()).toEqual([1, 3]);
});
