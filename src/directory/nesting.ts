import type { Group, MembershipLink } from './directory.js';

export interface GroupNode {
  group: Group;
  /** The keys of the groups that this one is directly in. */
  parents: readonly string[];
}

export type GroupGraph = ReadonlyMap<string, GroupNode>;

/** The keys of the groups that a person is directly in. */
export interface DirectGroups {
  listed: readonly string[];
  primary: readonly string[];
}

function reach(direct: DirectGroups, graph: GroupGraph): GroupNode[] {
  const keys = new Set([...direct.primary, ...direct.listed]);
  const nodes = new Map<string, GroupNode>();
  // A Set visits what is added while it is iterated, and each key once: cycles end by themselves.
  for (const key of keys) {
    const node = graph.get(key);
    if (!node || node.group.distribution) continue;
    nodes.set(node.group.id, node);
    for (const parent of node.parents) keys.add(parent);
  }
  return [...nodes.values()];
}

/** Every group that the person is in. A distribution group counts for nothing, and passes nothing on. */
export function groupsAbove(direct: DirectGroups, graph: GroupGraph): Group[] {
  return reach(direct, graph).map((node) => node.group);
}

/** Links into distribution groups are included, to show where a chain breaks. */
export function linksAbove(sub: string, direct: DirectGroups, graph: GroupGraph): MembershipLink[] {
  const linksOf = (member: string, keys: readonly string[], primary: readonly string[]): MembershipLink[] =>
    [...new Set(keys)].flatMap((key) => {
      const group = graph.get(key)?.group;
      return group ? [{ member, group, primary: primary.includes(key) }] : [];
    });
  return [
    ...linksOf(sub, [...direct.primary, ...direct.listed], direct.primary),
    ...reach(direct, graph).flatMap((node) => linksOf(node.group.id, node.parents, [])),
  ];
}
