import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { Scheduler } from '../../dist/server/scheduler.js';

const MINUTE = 60_000;

beforeEach(() => void vi.useFakeTimers({ now: 0 }));
afterEach(() => void vi.useRealTimers());

/** Its other tasks fail for want of services, which the scheduler only logs. */
function startInstance(kind, acquire) {
  const site = {
    now: Date.now,
    log: { info() {}, warn() {} },
    config: { store: { kind }, audit: { retention: 1 }, watch: 30 },
    domains: { all: [] },
    policy: { resources: {} },
    store: { sweep: vi.fn(async () => {}), leases: { acquire }, grants: { takeBackUnanswered: async () => {} } },
    audit: { flush: async () => {} },
  };
  const scheduler = new Scheduler({ site, refreshKeys: async () => {} }, { catchUp: async () => {} });
  vi.spyOn(scheduler.snapshots, 'check').mockResolvedValue();
  Object.assign(site.domains, { forAdmins: () => site.domains });
  Object.assign(site.store, { forAdmins: () => site.store });
  Object.assign(site.policy, { roles: { rules: [] } });
  onTestFinished(() => scheduler.stop());
  return site.store.sweep;
}

test('on PostgreSQL, one instance sweeps each minute', async () => {
  const taken = new Set();
  const acquire = async (job, turn) => taken.size < taken.add(`${job} ${turn}`).size;
  const sweeps = [startInstance('postgres', acquire), startInstance('postgres', acquire)];
  await vi.advanceTimersByTimeAsync(2.5 * MINUTE);
  expect(sweeps.flatMap(({ mock }) => mock.calls)).toHaveLength(3);
});

test.each([
  ['sqlite', 2],
  ['postgres', 1],
])('a %s store that is too full for a lease is swept all the same', async (kind, times) => {
  const sweep = startInstance(kind, () => Promise.reject(new Error('full')));
  await vi.advanceTimersByTimeAsync(1.5 * MINUTE);
  expect(sweep).toHaveBeenCalledTimes(times);
});
