// Asks a server again and again, from a thread of its own, so that the benchmark's work is in no wait.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Agent, get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';

const PAUSE_MS = 2;

/**
 * `take()` resolves to what was seen since the last call: the longest wait, the most processor time that the serving
 * thread used within one wait, and the number of failures. A wait includes the pause before it, so none goes unseen.
 */
export function startProber(url, pid) {
  const worker = new Worker(new URL(import.meta.url), { workerData: { url, pid } });
  return {
    async take() {
      worker.postMessage('take');
      return (await once(worker, 'message'))[0];
    },
    stop: () => worker.terminate(),
  };
}

async function probe({ url, pid }) {
  const agent = new Agent({ keepAlive: true });
  const ask = () =>
    new Promise((resolve) => {
      const read = (response) => response.resume().on('end', () => resolve(response.statusCode === 200));
      get(url, { agent }, read).on('error', () => resolve(false));
    });
  const busyMs = () => Number(readFileSync(`/proc/${pid}/task/${pid}/schedstat`, 'utf8').split(' ')[0]) / 1e6;
  let isWanted = false;
  parentPort.on('message', () => {
    isWanted = true;
  });
  for (;;) {
    const seen = { waitMs: 0, busyMs: 0, failures: 0 };
    do {
      const [began, busyBefore] = [performance.now(), busyMs()];
      await sleep(PAUSE_MS);
      if (!(await ask())) seen.failures += 1;
      seen.waitMs = Math.max(seen.waitMs, performance.now() - began);
      seen.busyMs = Math.max(seen.busyMs, busyMs() - busyBefore);
    } while (!isWanted);
    isWanted = false;
    parentPort.postMessage(seen);
  }
}

if (!isMainThread) await probe(workerData);
