import type { Filter } from 'ldapts';
import type { GroupReference } from '../../config/config.js';
import type { Group } from '../directory.js';
import { dnKey, isWithin, strictDn } from '../dn.js';
import type { DirectGroups, GroupGraph, GroupNode } from '../nesting.js';
import { mapInTurns } from '../waiting.js';
import { BatchCache } from '../wire/batch-cache.js';
import { searchInBatches } from '../wire/bulk-search.js';
import type { Entry } from '../wire/entry.js';
import { allOf, anyOf, BULK_BATCH, batches, containing, equal, holding, matching } from '../wire/filters.js';
import { findInBatches } from '../wire/group-lookup.js';
import { sidBytes } from '../wire/identifiers.js';
import type { Layout, Scope } from '../wire/scope.js';
import type { Servers } from '../wire/servers.js';

const SECURITY = 0x80000000;
const DOMAIN_LOCAL = 0x4;
const UNIVERSAL = 0x8;
const ATTRIBUTES = ['objectSid', 'sAMAccountName', 'groupType', 'sIDHistory'];
export const LINKED_ATTRIBUTES = [...ATTRIBUTES, 'memberOf'];

export const MEMBERSHIP_ATTRIBUTES: readonly string[] = ['objectSid', 'primaryGroupID', 'memberOf'];

export type GraphReader = (people: readonly DirectGroups[]) => Promise<GroupGraph>;

export function groupOf(entry: Entry): Group {
  const type = entry.number('groupType') ?? SECURITY;
  const sidHistory = entry.texts('sIDHistory');
  return {
    id: entry.text('objectSid') ?? dnKey(entry.dn),
    name: entry.text('sAMAccountName'),
    dn: entry.dn,
    dnKey: dnKey(entry.dn),
    ...((type & SECURITY) === 0 && { distribution: true }),
    ...((type & (DOMAIN_LOCAL | UNIVERSAL)) !== 0 && { scope: type & DOMAIN_LOCAL ? 'local' : 'universal' }),
    ...(sidHistory.length > 0 && { sidHistory }),
  };
}

/** Keys of the group graph: a DN as the server spells it, or the SID of a primary group. */
export function directGroups(person: Entry): DirectGroups {
  const [sid, rid] = [person.text('objectSid'), person.text('primaryGroupID')];
  return { listed: person.texts('memberOf'), primary: sid && rid ? [sid.replace(/\d+$/, rid)] : [] };
}

function filterFor(reference: GroupReference, scope: Scope): Filter | undefined {
  switch (reference.kind) {
    case 'sid':
      return sidBytes(reference.sid) && holding('objectSid', reference.sid);
    case 'dn': {
      // As a filter, since a look-up of a child domain's DN is answered with a referral.
      const dn = strictDn(reference.dn.trim());
      return dn && isWithin(dn, scope.base) ? equal('distinguishedName', dn) : undefined;
    }
    case 'name':
      return matching('sAMAccountName', reference.name);
  }
}

/** The groups of one Active Directory domain. */
export class AdGroups {
  readonly #servers: Servers;
  readonly #layout: () => Promise<Layout>;
  readonly #bySid = new BatchCache<Group>((sids) => this.#load(sids));

  constructor(servers: Servers, layout: () => Promise<Layout>) {
    this.#servers = servers;
    this.#layout = layout;
  }

  bySid(sids: readonly string[]): Promise<Group[]> {
    return this.#bySid.get(sids);
  }

  /** Past the cache, from one controller: the one that serves may not have a new group yet. */
  async bySidAt(controller: string, sids: string[]): Promise<Group[]> {
    return [...(await this.#load(sids, controller)).values()];
  }

  async find(references: readonly GroupReference[]): Promise<Group[][]> {
    const { groups } = await this.#layout();
    return findInBatches(references, {
      filterFor: (reference) => filterFor(reference, groups),
      search: async (filter, lane) => {
        const query = { ...groups, filter: allOf(filter, groups.filter), attributes: ATTRIBUTES };
        return mapInTurns(await this.#servers[lane]((connection) => connection.searchAll(query)), groupOf);
      },
    });
  }

  async search(text: string, limit: number): Promise<Group[]> {
    const { groups } = await this.#layout();
    const filter = allOf(containing(['sAMAccountName', 'cn', 'displayName'], text), groups.filter);
    const entries = await this.#servers.bulk((connection) =>
      connection.search({ base: groups.base, filter, attributes: ATTRIBUTES }, limit),
    );
    return entries.slice(0, limit).map(groupOf);
  }

  /** The groups above these people, a level at a time. It follows `memberOf`, so a group's size costs nothing. */
  graphAbove(
    people: readonly DirectGroups[],
    lane: 'read' | 'bulk' = 'bulk',
    controller?: string,
  ): Promise<GroupGraph> {
    return this.graphReader(lane, controller)(people);
  }

  /** `graphAbove` for some people after others. The graph grows, and no group is asked for twice. */
  graphReader(lane: 'read' | 'bulk' = 'bulk', controller?: string): GraphReader {
    const graph = new Map<string, GroupNode>();
    const asked = new Set<string>();
    const extend = async (people: readonly DirectGroups[]): Promise<GroupGraph> => {
      let level = new Set<string>();
      const want = (keys: readonly string[]): void => {
        for (const key of keys) if (!asked.has(key) && !graph.has(key)) level.add(key);
      };
      await mapInTurns(people, ({ listed, primary }) => want([...listed, ...primary]));
      while (level.size > 0) {
        for (const key of level) asked.add(key);
        const nodes = await this.#nodesOf(level, lane, controller);
        for (const node of nodes) graph.set(node.group.dn ?? '', node).set(node.group.id, node);
        level = new Set();
        for (const { group, parents } of nodes) if (!group.distribution) want(parents);
      }
      return graph;
    };
    let last: Promise<GroupGraph> = Promise.resolve(graph);
    return (people) => {
      last = last.then(() => extend(people));
      return last;
    };
  }

  async #nodesOf(keys: Iterable<string>, lane: 'read' | 'bulk', controller?: string): Promise<GroupNode[]> {
    const { groups } = await this.#layout();
    return searchInBatches<string, GroupNode>(
      (work) => this.#servers[lane](work, controller),
      batches(keys, BULK_BATCH),
      async (connection, batch) => {
        const clauses = batch.map((key) =>
          sidBytes(key) ? holding('objectSid', key) : equal('distinguishedName', key),
        );
        const query = { ...groups, filter: allOf(anyOf(clauses), groups.filter), attributes: LINKED_ATTRIBUTES };
        const entries = await connection.search(query);
        return entries.map((entry) => ({ group: groupOf(entry), parents: entry.texts('memberOf') }));
      },
    );
  }

  async #load(sids: string[], controller?: string): Promise<Map<string, Group>> {
    const { groups } = await this.#layout();
    // A SID that isn't found here is another domain's, or a hidden group's, and still counts by its SID.
    const found = new Map(sids.map((id): [string, Group] => [id, { id }]));
    for (const batch of batches(sids)) {
      const filter = allOf(anyOf(batch.map((sid) => holding('objectSid', sid))), groups.filter);
      const query = { base: groups.base, filter, attributes: ATTRIBUTES };
      for (const entry of await this.#servers.read((connection) => connection.search(query), controller)) {
        const group = groupOf(entry);
        found.set(group.id, group);
      }
    }
    return found;
  }
}
