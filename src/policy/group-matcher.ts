import type { DomainConfig, GroupReference } from '../config/config.js';
import type { AccountStatus, Group } from '../directory/directory.js';
import { dnKey } from '../directory/dn.js';
import { foldCase } from '../directory/names.js';
import { domainOf, hasLabel } from './group-owner.js';

/** A group as the config names it. All that spell it alike share one object. */
export interface MappedGroup {
  reference: GroupReference;
  /** The NetBIOS or DNS name, in lower case, of the only domain whose groups it names. */
  domain?: string;
}

export interface Membership {
  group: Group;
  /** What the `*` of a pattern matched. */
  matched?: string;
}

export type Memberships = ReadonlyMap<MappedGroup, readonly Membership[]>;

/** Finds which of the config's groups a person is in, with work that grows with their groups and not with the config. */
export class GroupMatcher {
  private readonly byText = new Map<string, MappedGroup>();
  private readonly exact = new Map<string, MappedGroup[]>();
  /** With what stands before and after the `*`, folded. */
  private readonly patterns: { mapped: MappedGroup; start: string; end: string }[] = [];
  private readonly exactOfGroup = new WeakMap<Group, readonly MappedGroup[]>();

  constructor(private readonly domains: readonly DomainConfig[]) {}

  add(reference: GroupReference): MappedGroup {
    const known = this.byText.get(reference.text);
    if (known) return known;
    const mapped = { reference, domain: domainOf(reference, this.domains) };
    this.byText.set(reference.text, mapped);
    if (reference.kind === 'name' && reference.name.includes('*')) {
      const [start = '', end = ''] = foldCase(reference.name).split('*');
      this.patterns.push({ mapped, start, end });
    } else {
      append(this.exact, keyOf(reference), mapped);
    }
    return mapped;
  }

  membershipsOf(person: AccountStatus): Memberships {
    const memberships = new Map<MappedGroup, Membership[]>();
    for (const group of person.groups) {
      if (group.distribution) continue;
      const owner = group.owner ?? person;
      for (const mapped of this.exactFor(group)) {
        if (hasLabel(owner, mapped.domain, this.domains)) append(memberships, mapped, { group });
      }
      const name = group.name ?? '';
      const folded = this.patterns.length > 0 ? foldCase(name) : '';
      for (const { mapped, start, end } of this.patterns) {
        if (name.length <= start.length + end.length || !folded.startsWith(start) || !folded.endsWith(end)) continue;
        if (hasLabel(owner, mapped.domain, this.domains))
          append(memberships, mapped, { group, matched: name.slice(start.length, name.length - end.length) });
      }
    }
    return memberships;
  }

  /** Many people share one group's object. All references are added before the first person is matched. */
  private exactFor(group: Group): readonly MappedGroup[] {
    let mapped = this.exactOfGroup.get(group);
    if (!mapped) {
      mapped = keysOf(group).flatMap((key) => this.exact.get(key) ?? []);
      this.exactOfGroup.set(group, mapped);
    }
    return mapped;
  }
}

export function append<Key, Value>(lists: Map<Key, Value[]>, key: Key, value: Value): void {
  const list = lists.get(key);
  if (list) list.push(value);
  else lists.set(key, [value]);
}

function keyOf(reference: GroupReference): string {
  if (reference.kind === 'sid') return `id ${reference.sid.toUpperCase()}`;
  return reference.kind === 'dn' ? `dn ${dnKey(reference.dn)}` : nameKey(reference.name);
}

function keysOf(group: Group): string[] {
  const keys = group.sidInDoubt ? [] : [`id ${group.id}`];
  if (group.dnKey !== undefined) keys.push(`dn ${group.dnKey}`);
  if (group.name !== undefined) keys.push(nameKey(group.name));
  return keys;
}

function nameKey(name: string): string {
  return `name ${foldCase(name)}`;
}
