import type { Filter } from 'ldapts';
import { type AdGroups, groupOf, LINKED_ATTRIBUTES } from '../ad/groups.js';
import type { ControllerHealth, ForeignMember, Group } from '../directory.js';
import { dnKey, domainOfDn, leafValue } from '../dn.js';
import type { GroupGraph } from '../nesting.js';
import type { Entry } from '../wire/entry.js';
import { allOf, anyOf, BULK_BATCH, batches, equal, holding } from '../wire/filters.js';
import type { Layout } from '../wire/scope.js';
import type { Servers } from '../wire/servers.js';
import { readTopology } from './read-topology.js';
import { domainSidOf, type Topology } from './topology.js';

/** `quick` is for one person who waits, and doesn't find out which of their SIDs or DNs a group holds. */
export type Pace = 'quick' | 'bulk';

export interface Memberships {
  /** For a SID or DN that was asked about, the keys in `graph` of the groups that hold it directly. */
  holders: ReadonlyMap<string, readonly string[]>;
  graph: GroupGraph;
  /** The groups that have one of the SIDs as their own. */
  named: ReadonlyMap<string, Group>;
}

/** What one Active Directory domain knows of other domains and of their people. */
export class ForeignMembers {
  readonly #domain: string;
  readonly #servers: Servers;
  readonly #groups: AdGroups;
  readonly #layout: () => Promise<Layout>;

  constructor(domain: string, servers: Servers, groups: AdGroups, layout: () => Promise<Layout>) {
    this.#domain = domain;
    this.#servers = servers;
    this.#groups = groups;
    this.#layout = layout;
  }

  async topology(): Promise<Topology> {
    const { info } = await this.#layout();
    return this.#servers.read((connection) => readTopology(connection, this.#domain, info));
  }

  /** For following the changes to its groups. */
  access(): { servers: Servers; layout(): Promise<Layout> } {
    return { servers: this.#servers, layout: this.#layout };
  }

  controllers(): ControllerHealth[] {
    return this.#servers.health();
  }

  /** A foreign security principal shows no `memberOf`, so this goes by the groups' `member`. */
  async ofSids(sids: readonly string[], pace: Pace, controller?: string): Promise<Memberships> {
    const clauses = sids.map((sid) => holding('objectSid', sid));
    const entries = await this.#search(clauses, LINKED_ATTRIBUTES, pace, undefined, controller);
    const { holders, graph } = await this.ofDns(
      entries.map(({ dn }) => dn),
      pace,
      controller,
    );
    const groups = entries.filter((entry) => entry.text('groupType')).map(groupOf);
    return {
      holders: new Map(entries.map((entry) => [entry.text('objectSid') ?? '', holders.get(entry.dn) ?? []])),
      graph,
      named: new Map(groups.map((group) => [group.id, group])),
    };
  }

  async ofDns(dns: readonly string[], pace: Pace, controller?: string): Promise<Memberships> {
    const clauses = dns.map((dn) => equal('member', dn));
    const direct = await this.#search(
      clauses,
      LINKED_ATTRIBUTES,
      pace,
      (await this.#layout()).groups.filter,
      controller,
    );
    const listed = direct.flatMap((entry) => entry.texts('memberOf'));
    const lane = pace === 'quick' ? 'read' : 'bulk';
    const graph = new Map(await this.#groups.graphAbove([{ listed, primary: [] }], lane, controller));
    for (const entry of direct) graph.set(entry.dn, { group: groupOf(entry), parents: entry.texts('memberOf') });
    const found = direct.map(({ dn }) => dn);
    const holders = pace === 'quick' ? new Map(dns.map((dn) => [dn, found])) : await this.#holdersAmong(found, dns);
    return { holders, graph, named: new Map() };
  }

  /** The members from other domains of these groups, and of the groups in them. */
  async within(groups: readonly Group[]): Promise<ForeignMember[]> {
    const { info, groups: scope } = await this.#layout();
    const found: ForeignMember[] = [];
    const seen = new Set<string>();
    // A global group holds nobody from elsewhere.
    const isOpen = ({ scope, distribution, dn = '' }: Group): boolean => !!scope && !distribution && !seen.has(dn);
    for (let level = groups.filter(isOpen); level.length > 0; ) {
      const dns = [...new Set(level.map(({ dn = '' }) => dn))];
      for (const dn of dns) seen.add(dn);
      for (const entry of await this.#withMembers(dns)) {
        const group = entry.text('sAMAccountName') ?? entry.dn;
        for (const member of entry.texts('member')) {
          const [domainSid, domain] = [domainSidOf(leafValue(member) ?? ''), domainOfDn(member)];
          if (domain !== domainOfDn(info.baseDn)) found.push({ group, domain });
          else if (domainSid) found.push({ group, domain: domainSid });
        }
      }
      const clauses = dns.map((dn) => equal('memberOf', dn));
      level = (await this.#search(clauses, LINKED_ATTRIBUTES, 'bulk', scope.filter)).map(groupOf).filter(isOpen);
    }
    return found;
  }

  /** Reads each group's members once, however many batches found it. */
  async #holdersAmong(groups: readonly string[], members: readonly string[]): Promise<Map<string, string[]>> {
    const byKey = new Map(members.map((dn): [string, string[]] => [dnKey(dn), []]));
    for (const entry of await this.#withMembers(groups)) {
      for (const member of entry.texts('member')) byKey.get(dnKey(member))?.push(entry.dn);
    }
    return new Map(members.map((dn) => [dn, byKey.get(dnKey(dn)) ?? []]));
  }

  #withMembers(groups: readonly string[]): Promise<Entry[]> {
    const clauses = groups.map((dn) => equal('distinguishedName', dn));
    return this.#search(clauses, ['sAMAccountName', 'member'], 'bulk');
  }

  async #search(
    clauses: Filter[],
    attributes: readonly string[],
    pace: Pace,
    kind?: Filter,
    controller?: string,
  ): Promise<Entry[]> {
    const { info } = await this.#layout();
    const found = new Map<string, Entry>();
    for (const batch of batches(clauses, pace === 'bulk' ? BULK_BATCH : undefined)) {
      const query = { base: info.baseDn, filter: allOf(anyOf(batch), kind), attributes };
      const lane = pace === 'bulk' ? 'bulk' : 'read';
      // Paged, as a few members can be in any number of groups.
      for (const entry of await this.#servers[lane]((connection) => connection.searchAll(query), controller)) {
        found.set(entry.dn, entry);
      }
    }
    return [...found.values()];
  }
}
