import type { Caller } from '../audit/audit.js';
import type { Config } from '../config/config.js';
import { compilePolicyInTurns } from '../policy/policy.js';
import type { Needs } from '../services/services.js';
import { Census, type CensusDeps } from '../sessions/census.js';
import { holdableAs, lossKey, VANISHED } from '../sessions/losses.js';
import { watchDomain } from '../sessions/watch.js';
import type { WatchDeps } from '../sessions/watch-round.js';
import type { Alarm, HeldLoss } from '../store/held-losses.js';
import { count } from './wording.js';

const NAMES_SHOWN = 5;

export interface AlarmReport extends Alarm {
  summary: string;
  /** When the first sessions end, unless the cause is put right. */
  endsAt: number;
  /** The first few of the people. */
  examples: string[];
}

export async function listAlarms({ config, store }: Needs<'config' | 'store.heldLosses'>): Promise<AlarmReport[]> {
  const reportOf = async (alarm: Alarm): Promise<AlarmReport> => ({
    ...alarm,
    summary: `${count(alarm.people, 'person', 'people')} of ${alarm.domain} ${whatHappened(alarm)}`,
    endsAt: alarm.since + config.massLoss.hold * 1000,
    examples: await store.heldLosses.namesIn(alarm, NAMES_SHOWN),
  });
  return Promise.all((await store.heldLosses.alarms()).map(reportOf));
}

function whatHappened({ clientId }: Pick<Alarm, 'clientId'>): string {
  return clientId === VANISHED ? 'vanished from the directory' : `lost access to ${clientId}`;
}

/** Resolves to the number of people. Those whom the directory shows again by then keep their sessions. */
export async function confirmAlarm(
  { store, audit }: Needs<'audit' | 'store.heldLosses'>,
  alarm: Pick<Alarm, 'domain' | 'clientId' | 'latest'>,
  actor: string,
  caller?: Caller,
): Promise<number> {
  const people = await store.heldLosses.confirm(alarm);
  if (people === 0) return 0;
  const loss = `${count(people, 'person', 'people')} of ${alarm.domain} ${whatHappened(alarm)}`;
  audit.record({ code: 'admin.loss-confirmed', loss }, caller, { actor, client: alarm.clientId || undefined });
  return people;
}

/** Ends what has been confirmed, without waiting for the watch. */
export async function endConfirmed(deps: WatchDeps, domain: string): Promise<void> {
  const directory = deps.domains.get(domain);
  if (directory) await watchDomain(deps, directory);
}

/** What signed-in people lose by going from one config's roles to another's, and by nothing else. */
export async function plannedLosses(deps: CensusDeps, earlier: Config, next: Config): Promise<HeldLoss[]> {
  const lossesUnder = async (config: Config): Promise<Map<string, HeldLoss>> => {
    const losses = new Map<string, HeldLoss>();
    for (const directory of deps.domains.all) {
      const census = new Census({ ...deps, config, policy: await compilePolicyInTurns(config) }, directory);
      for (const { person, losses: own } of await census.count()) {
        const { sub, username, domain } = person;
        for (const clientId of own.flatMap((loss) => holdableAs(loss) ?? [])) {
          const row = { sub, username, domain, clientId, since: deps.now(), state: 'planned' } as const;
          if (clientId !== VANISHED) losses.set(lossKey(sub, clientId), row);
        }
      }
    }
    return losses;
  };
  const after = await lossesUnder(next);
  if (after.size === 0) return [];
  const before = await lossesUnder(earlier);
  return [...after].filter(([key]) => !before.has(key)).map(([, loss]) => loss);
}
