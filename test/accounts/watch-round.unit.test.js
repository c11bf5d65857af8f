// A count of many people takes several calls, and the directory can change between them.
import { expect, test } from 'vitest';
import { WatchRound } from '../../src/sessions/watch-round.js';

const EVERYONE = Array.from({ length: 500 }, (_, index) => `p${index}`);
const healthy = (sub) => ({ sub, password: 'valid', passwordChangedAt: 0, groups: [] });

/** Each count misses the first so many people. A single read finds nobody. */
async function roundWith(...missing) {
  const [ended, held] = [[], []];
  const signedIn = EVERYONE.map((sub) => ({ sub, domain: 'corp', passwordTimes: new Set([0]), clientIds: new Set() }));
  const deps = {
    config: { clients: [], massLoss: { people: 5, hold: 900 } },
    policy: { roles: { attributes: [], forget() {} }, exclusions: { lookUp: async () => {} } },
    now: Date.now,
    log: { error() {} },
    audit: { record() {} },
    store: {
      access: {
        signedInAfter: async () => ({ signedIn }),
        end: async (sub) => ({ sessions: ended.push(sub), grants: 0 }),
      },
      heldLosses: { inDomain: async () => [], add: async (rows) => held.push(...rows), remove: async () => 0 },
    },
  };
  const readStatuses = async (subs) => subs.slice(missing.shift()).map(healthy);
  await new WatchRound(deps, { name: 'corp', readStatuses, read: async () => undefined }, new Map()).run();
  return { ended: ended.length, held: held.length };
}

test.for([
  ['a few leavers are ended', [4, 4], { ended: 4, held: 0 }],
  ['the first of many are held', [2, 300], { ended: 0, held: 2 }],
  ['those who are back by the second count are spared', [2, 0], { ended: 0, held: 0 }],
  ['many are held to the last one', [401], { ended: 0, held: 401 }],
])('%s', async ([, missing, outcome]) => {
  expect(await roundWith(...missing)).toEqual(outcome);
});
