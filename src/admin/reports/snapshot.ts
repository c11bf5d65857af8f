import { isDeepStrictEqual } from 'node:util';
import type { Identity } from '../../directory/directory.js';
import { mapInTurns, pacer } from '../../directory/waiting.js';
import { uniqueName } from '../../policy/claims.js';
import { attributesFor, domainsFor } from '../../services/domains.js';
import type { Needs } from '../../services/services.js';
import type { AccessRecord, LatestSnapshot } from '../../store/access-history.js';
import { storedControllers } from '../stored-controllers.js';
import { count } from '../wording.js';
import { type AccessRules, accessRulesOf } from './access-rules.js';
import { Causes, type Comparison } from './causes.js';
import { accessRetentionMs } from './changes.js';
import { type Progress, type ReportDeps, readEveryone } from './everyone.js';
import { accessUnder, without } from './holdings.js';

export type SnapshotDeps = ReportDeps & Needs<'log' | 'now' | 'store.accessHistory' | 'store.clock'>;

export interface SnapshotResult {
  at: number;
  /** How many accounts were read. */
  read: number;
  /** How many of them have a role or an app. */
  withAccess: number;
  /** The first has nothing to be compared with, and so no changes. */
  first: boolean;
  gained: number;
  lost: number;
}

/** Nothing was recorded, and another try may work. */
export class SnapshotRefused extends Error {}

/** So many of the people who lose something are read one by one, as a sign-in would read them. */
const LOSSES_CHECKED = 25;

/** Records how access differs from the snapshot before. It records nothing unless every domain was read in full. */
export async function takeSnapshot(deps: SnapshotDeps, progress?: Progress): Promise<SnapshotResult> {
  const { config, store } = deps;
  const earlier = await store.accessHistory.latest();
  const roles = earlier ? (JSON.parse(earlier.rules) as AccessRules).roles : [];
  // The earlier rules may read an attribute that the config has dropped.
  const both = { ...config, roles: [...config.roles, ...roles] };
  const readsMore = attributesFor(both).length > attributesFor(config).length;
  const domains = readsMore ? domainsFor(both, deps.log, storedControllers(config)) : deps.domains;
  try {
    const result = await record({ ...deps, domains }, earlier, progress);
    await store.accessHistory.prune(await store.clock.confirmedNow(), accessRetentionMs(config));
    return result;
  } finally {
    if (readsMore) await domains.close();
  }
}

export function summarizeSnapshot({ read, withAccess, first, gained, lost }: SnapshotResult): string {
  const changes = first
    ? 'This is the first snapshot, so changes are known from now on.'
    : `Since the snapshot before: ${count(gained, 'gain')} and ${count(lost, 'loss', 'losses')}.`;
  return `Recorded the access of ${count(withAccess, 'person', 'people')}, of ${count(read, 'account')}. ${changes}`;
}

async function record(
  deps: SnapshotDeps,
  earlier: LatestSnapshot | undefined,
  progress?: Progress,
): Promise<SnapshotResult> {
  const at = deps.now();
  const everyone = await readEveryone(deps, progress);
  const comparisons = await compareAll(deps, everyone, await deps.store.accessHistory.current(), at);
  await confirmLosses(deps, comparisons, at);

  const causes = earlier && new Causes(deps, JSON.parse(earlier.rules), earlier.at);
  const records: AccessRecord[] = [];
  const pace = pacer();
  for (const [sub, comparison] of comparisons) {
    await pace();
    const { domain, identity, before, after } = comparison;
    const holdings = after?.holdings ?? [];
    const username = identity ? uniqueName(identity) : (before?.username ?? sub);
    const isSame = isDeepStrictEqual(holdings, before?.holdings ?? []);
    if (isSame && (holdings.length === 0 || username === before?.username)) continue;
    records.push({ sub, domain, username, holdings, changes: (await causes?.changesOf(comparison)) ?? [] });
  }
  const rules = JSON.stringify(accessRulesOf(deps.config));
  if (!(await deps.store.accessHistory.add({ at, rules }, records, earlier))) {
    throw new SnapshotRefused('another snapshot was recorded meanwhile, so this one was not');
  }
  const changes = records.flatMap((each) => each.changes);
  const gained = changes.filter(({ change }) => change === 'gained').length;
  const withAccess = [...comparisons.values()].filter(({ after }) => after?.holdings.length).length;
  return { at, read: everyone.length, withAccess, first: !earlier, gained, lost: changes.length - gained };
}

async function compareAll(
  deps: ReportDeps,
  everyone: readonly Identity[],
  stored: ReadonlyMap<string, AccessRecord>,
  now: number,
): Promise<Map<string, Comparison>> {
  const comparisons = new Map<string, Comparison>();
  for (const [sub, before] of stored) {
    if (before.holdings.length > 0) comparisons.set(sub, { domain: before.domain, before });
  }
  const pace = pacer();
  for (const identity of everyone) {
    await pace();
    const { sub, domain } = identity;
    const before = comparisons.get(sub)?.before;
    comparisons.set(sub, { domain, identity, before, after: await accessUnder(deps, identity, now) });
  }
  return comparisons;
}

/**
 * A list can lack people or groups with no error: an entry moves between two pages, or `memberOf` is hidden from the
 * service account. If a sample shows that, everyone who would lose something is read by themselves.
 */
async function confirmLosses(deps: ReportDeps, comparisons: Map<string, Comparison>, now: number): Promise<void> {
  const lostBy = ({ before, after }: Comparison): number =>
    without(before?.holdings ?? [], after?.holdings ?? []).length;
  const isConfirmed = async ([sub, listed]: [string, Comparison]): Promise<boolean> => {
    const identity = await deps.domains.get(listed.domain)?.read(sub);
    const read = { ...listed, identity, after: identity && (await accessUnder(deps, identity, now)) };
    if (lostBy(read) >= lostBy(listed)) return true;
    comparisons.set(sub, read);
    return false;
  };
  const losers = (await mapInTurns([...comparisons], (entry) => (lostBy(entry[1]) > 0 ? [entry] : []))).flat();
  const missing = losers.filter(([, { identity }]) => !identity);
  for (const suspects of [missing, losers.filter(([, { identity }]) => identity)]) {
    const stride = Math.ceil(suspects.length / LOSSES_CHECKED);
    const inSample = (index: number): boolean => index % stride === 0;
    let isListSound = true;
    for (const suspect of suspects.filter((_, index) => inSample(index))) {
      if (!(await isConfirmed(suspect))) isListSound = false;
    }
    if (!isListSound) for (const suspect of suspects.filter((_, index) => !inSample(index))) await isConfirmed(suspect);
  }
}
