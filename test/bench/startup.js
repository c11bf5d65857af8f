// From the start of the process to the first 200 of /readyz, and the resident memory once it has settled.
import { setTimeout as sleep } from 'node:timers/promises';
import { prepareGatehouse } from './gatehouse.js';
import { median } from './measure.js';
import { section, under } from './report.js';
import { TARGETS } from './targets.js';

const SETTLE_MS = 2000;

/** A first start makes the store and the signing key. A restart finds them. */
export async function measureStartup({ domain, postgres, rounds }) {
  const first = [];
  const again = [];
  let idleMb;
  for (let round = 1; round <= rounds; round++) {
    const gatehouse = await prepareGatehouse(domain, { postgres });
    try {
      first.push(await gatehouse.start());
      await gatehouse.halt();
      again.push(await gatehouse.start());
      if (round === rounds) idleMb = await sleep(SETTLE_MS).then(gatehouse.residentMb);
    } finally {
      await gatehouse.stop();
    }
  }
  const rows = section('Gatehouse process', [
    ['ready at first start, ms', under(median(first), TARGETS.readyMs)],
    ['ready at restart, ms', under(median(again), TARGETS.readyMs)],
    ['idle, MB', under(idleMb, TARGETS.idleMb)],
  ]);
  return { rows };
}
