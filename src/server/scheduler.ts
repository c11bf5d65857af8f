import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '../config/config.js';
import type { Directory } from '../directory/directory.js';
import { pacer } from '../directory/waiting.js';
import { KEY_POLL_MS } from '../keys/rotation.js';
import { messageOf } from '../log/log.js';
import { checkMappings, type MappingStatus } from '../policy/mapping-status.js';
import { forAdminWork } from '../services/admin-work.js';
import { ConfigAudit } from '../services/config-audit.js';
import { outageOf } from '../services/outages.js';
import { LogoutOutbox } from '../sessions/logout-outbox.js';
import { periodOf, stopWatching, takeTurn, watchAlarms, watchPeriodMs } from '../sessions/watch.js';
import { protocolOf } from '../web/protocol.js';
import { CLOCK_CHECK_MS, checkClock } from './clock-check.js';
import type { Runtime } from './runtime.js';
import { SNAPSHOT_CHECK_MS, SnapshotSchedule } from './snapshot-schedule.js';

const TICK_MS = 250;
const LOGOUT_MS = 500;

const CLOCK_CHECK = 'the check of the clock';
const SWEEP = 'the sweep';
const SWEEP_MS = 60_000;
const MAPPINGS_MS = 5000;
const GROUP_SCOPES_MS = 300_000;
const HELD_LOSSES_MS = 30_000;
const AUDIT_MS = 5000;

const MAPPING_WARNINGS: Partial<Record<MappingStatus['status'], string>> = {
  'not-found': 'a mapped group was not found, so it grants nothing',
  'unknown-domain': 'a mapped group is in a domain that is not configured, so it grants nothing',
  distribution: 'a mapped group is a distribution group, so it grants nothing',
};

/** The work that no request starts. Each task runs once at a time, and a failure waits for its next turn. */
export class Scheduler {
  private readonly outbox = new LogoutOutbox();
  private readonly snapshots = new SnapshotSchedule();
  private readonly running = new Map<string, Promise<void>>();
  private readonly lastTurn = new Map<string, number>();
  private readonly lastProblem = new Map<string, string>();
  /** The first tick waits too, so that the first requests don't queue behind every task at once. */
  private readonly timer = setInterval(() => this.tick(), TICK_MS);
  private readonly warned = new Set<string>();
  private checkedConfig?: Config;
  private watched: readonly Directory[] = [];
  private stopped = false;

  constructor(
    private readonly runtime: Runtime,
    private readonly configAudit = new ConfigAudit(),
  ) {}

  async stop(): Promise<void> {
    this.stopped = true;
    clearInterval(this.timer);
    this.watched.forEach(stopWatching);
    await this.outbox.stop();
    await Promise.race([Promise.all(this.running.values()), sleep(2000, undefined, { ref: false })]);
  }

  private tick(): void {
    const { site } = this.runtime;
    const { audit, config, store } = site;
    // A jump begins a new turn, so even a short one is seen.
    this.every(CLOCK_CHECK_MS, CLOCK_CHECK, () => checkClock(site));
    this.every(KEY_POLL_MS, 'the check for changed keys', () => this.runtime.refreshKeys());
    this.every(TICK_MS, 'taking back unanswered refreshes', () => store.grants.takeBackUnanswered());
    // What an outage held up would otherwise wait for the next event.
    this.every(AUDIT_MS, 'the audit trail', () => audit.flush());
    this.every(AUDIT_MS, 'the audit of the config', () => this.configAudit.catchUp(site));
    this.every(SNAPSHOT_CHECK_MS, 'the check for a snapshot to take', () => this.snapshots.check(forAdminWork(site)));
    this.every(LOGOUT_MS, 'the check for logouts to deliver', () =>
      this.outbox.dispatch(site, (client) => protocolOf(site.protocols, client)?.logoutChannel?.(site, client)),
    );
    this.every(SWEEP_MS, SWEEP, async (turn) => {
      if (config.store.kind === 'postgres' && !(await this.claimSweep(turn))) return;
      // It goes by the store's time, which a check that began on this tick is about to move on.
      await this.running.get(CLOCK_CHECK);
      await store.sweep(config.audit.retention * 1000);
    });
    if (config !== this.checkedConfig)
      this.every(MAPPINGS_MS, 'the check of the mappings', () => this.warnOfMappings());
    if (site.policy.resources.mayHaveTrusts) {
      this.every(GROUP_SCOPES_MS, 'the check of the groups’ scopes', async () =>
        site.policy.resources.noteScopes(await checkMappings(config, site.domains.forAdmins())),
      );
    }

    // However long `watch` is, an alarm must end when its cause or its time is over.
    if (watchPeriodMs(config) > HELD_LOSSES_MS)
      this.every(HELD_LOSSES_MS, 'the check of the alarms', () => watchAlarms(site));
    if (site.domains.all !== this.watched) this.watched.forEach(stopWatching);
    this.watched = site.domains.all;
    for (const directory of site.domains.all) {
      const name = `the watch of ${directory.name}`;
      const period = periodOf(config, directory);
      this.every(period, name, async (turn) => {
        // An instance whose last round failed claims no turn, or it would keep the watch from those that can do it.
        // Each controller in use gets a round, as one that lags shows no leaver.
        const controller = directory.health().find(({ state }) => state !== 'down')?.url;
        const lease = `${directory.name} ${controller} ${period} ${turn}`;
        const claim = async (): Promise<boolean> =>
          this.lastProblem.has(name) || store.leases.acquire('watch', lease, site.now() + 2 * period);
        await takeTurn(site, directory, claim);
      });
    }
  }

  /** Turns are counted from the epoch, so that all instances number them alike. */
  private every(periodMs: number, name: string, task: (turn: number) => Promise<void>): void {
    const { log, now } = this.runtime.site;
    const turn = Math.floor(now() / periodMs);
    if (this.running.has(name) || this.lastTurn.get(name) === turn) return;
    this.lastTurn.set(name, turn);
    const run = task(turn).then(
      () => {
        if (this.lastProblem.delete(name)) log.info(`${name} works again`);
      },
      (error) => {
        // A task that outlasts the drain finds the store and the directories closed.
        if (this.stopped) return;
        const reason = messageOf(error);
        const fault = error instanceof AggregateError ? error.errors.find((each) => !outageOf(each)) : error;
        const stack = fault instanceof Error && !outageOf(fault) ? fault.stack : undefined;
        if (this.lastProblem.get(name) !== reason)
          log.warn({ reason, stack }, `${name} failed, and will be tried again`);
        this.lastProblem.set(name, reason);
      },
    );
    this.running.set(
      name,
      run.finally(() => this.running.delete(name)),
    );
  }

  /** One instance sweeps for all. After a failure it claims no turn, as a full disk takes no lease either. */
  private async claimSweep(turn: number): Promise<boolean> {
    const { now, store } = this.runtime.site;
    return this.lastProblem.has(SWEEP) || store.leases.acquire('sweep', String(turn), now() + 2 * SWEEP_MS);
  }

  private async warnOfMappings(): Promise<void> {
    const { config, domains, log, policy } = this.runtime.site;
    const mappings = await checkMappings(config, domains.forAdmins());
    policy.resources.noteScopes(mappings);
    const pace = pacer();
    for (const { role, reference, status } of mappings) {
      await pace();
      const warning = MAPPING_WARNINGS[status];
      const key = `${role} ${reference.text} ${status}`;
      if (warning && !this.warned.has(key)) log.warn({ role, group: reference.text }, warning);
      this.warned.add(key);
    }
    const unchecked = mappings.find(({ status }) => status === 'unchecked');
    if (unchecked) throw new Error(unchecked.problem);
    this.checkedConfig = config;
    this.warned.clear();
    this.lastTurn.delete('the check of the mappings');
  }
}
