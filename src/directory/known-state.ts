import type { Account, Group } from './directory.js';
import {
  type AccountVersions,
  type Cursors,
  compareVersions,
  hasReached,
  mergeCursors,
  type ReplicaAnswer,
  type ReplicaQuery,
  type Version,
} from './replicas.js';

/** What access depends on. Each replicates by itself, so one answer can be ahead in one and behind in another. */
export interface Values {
  present: boolean;
  disabled: boolean;
  expired: boolean;
  /** When it was set. */
  password: number;
  /** As `packGroups` spells them. */
  groups: string;
  /** A digest of those that role rules read. */
  attributes: string;
}

export type Aspect = keyof Values;

interface Fact<Value> {
  value: Value;
  version?: Version;
  restsOn?: Cursors;
}

/** The newest that any controller has said of a person. It is stored as JSON. */
export interface KnownState {
  /** The URL of the controller that last had news. */
  witness: string;
  facts: { [Each in Aspect]?: Fact<Values[Each]> };
  /** The password has been seen to change, so some controller may still take an older one. */
  hadOtherPassword?: true;
}

export interface Reconciled {
  state: KnownState;
  /** Where the answer says otherwise than what is known, and may be older. */
  behind: Aspect[];
}

/** `S-1-5-21-1-2-3-:513,1104 S-1-5-32-:545`, as a person can be in a thousand groups. */
export function packGroups(groups: readonly Pick<Group, 'id'>[]): string {
  const byDomain = new Map<string, string[]>();
  for (const id of groups.map((group) => group.id).sort()) {
    const domain = id.slice(0, id.lastIndexOf('-') + 1);
    const rids = byDomain.get(domain) ?? [];
    rids.push(id.slice(domain.length));
    byDomain.set(domain, rids);
  }
  return Array.from(byDomain, ([domain, rids]) => `${domain}:${rids}`).join(' ');
}

export function groupIdsOf({ facts }: KnownState): string[] {
  return (facts.groups?.value.split(' ') ?? []).flatMap((part) => {
    const [domain, rids] = part.split(':');
    return rids?.split(',').map((rid) => domain + rid) ?? [];
  });
}

export function accountValues({ disabled, expired, passwordChangedAt }: Account): Partial<Values> {
  return { present: true, disabled, expired, password: passwordChangedAt };
}

export function earlierOf(known: KnownState | undefined): ReplicaQuery['earlier'] {
  if (!known) return undefined;
  const replicas = Object.values(known.facts).flatMap((fact) => Object.keys(fact.restsOn ?? {}));
  const { present, groups } = known.facts;
  return { wasPresent: present?.value !== false, groupIds: groupIdsOf(known), replicas, groupsRestOn: groups?.restsOn };
}

/** Whether an answer has nothing to add. A newer version of the same value is news: it was changed and changed back. */
export function agreesWith({ facts }: KnownState, values: Partial<Values>, versions: AccountVersions = {}): boolean {
  return (
    aspectsOf(values).every((aspect) => facts[aspect]?.value === values[aspect]) &&
    aspectsOf(versions).every((aspect) => compareVersions(versions[aspect], facts[aspect]?.version) <= 0)
  );
}

/** Takes from an answer whatever is at least as new as what is known. */
export function reconcile(
  known: KnownState | undefined,
  values: Partial<Values>,
  answer: Pick<ReplicaAnswer, 'controller' | 'versions' | 'reached' | 'restsOn'>,
): Reconciled {
  const versions: Partial<Record<Aspect, Version>> = answer.versions;
  const restsOn: Partial<Record<Aspect, Cursors>> = answer.restsOn;
  const facts: Partial<Record<Aspect, Fact<unknown>>> = { ...known?.facts };
  const behind: Aspect[] = [];
  for (const aspect of aspectsOf(values)) {
    const earlier = facts[aspect];
    const order = compareVersions(versions[aspect], earlier?.version);
    if (order > 0 || (order === 0 && hasReached(answer.reached, earlier?.restsOn ?? {}))) {
      facts[aspect] = {
        value: values[aspect],
        version: versions[aspect] ?? earlier?.version,
        restsOn: restsOn[aspect] && mergeCursors(earlier?.restsOn ?? {}, restsOn[aspect]),
      };
    } else if (earlier?.value !== values[aspect]) {
      behind.push(aspect);
    }
  }
  if (known && JSON.stringify(facts) === JSON.stringify(known.facts)) return { state: known, behind };
  const password = known?.facts.password;
  const hadOtherPassword = known?.hadOtherPassword ?? (password && password.value !== facts.password?.value);
  const state: KnownState = {
    witness: known && behind.length > 0 ? known.witness : answer.controller,
    facts: facts as KnownState['facts'],
    hadOtherPassword: hadOtherPassword || undefined,
  };
  return { state, behind };
}

function aspectsOf<Keys extends Aspect>(record: Partial<Record<Keys, unknown>>): Keys[] {
  return (Object.keys(record) as Keys[]).filter((aspect) => record[aspect] !== undefined);
}
