import { AdminLimitExceededError, type Filter, SizeLimitExceededError } from 'ldapts';
import type { GroupReference, LdapAttributes } from '../../config/config.js';
import type { Group } from '../directory.js';
import { dnKey, isWithin, leafOf } from '../dn.js';
import { canonicalName } from '../names.js';
import type { DirectGroups, GroupGraph, GroupNode } from '../nesting.js';
import { pacer } from '../waiting.js';
import { BatchCache } from '../wire/batch-cache.js';
import type { Entry } from '../wire/entry.js';
import { allOf, anyOf, batches, containing, equal, matching, present } from '../wire/filters.js';
import { findInBatches } from '../wire/group-lookup.js';
import type { Layout } from '../wire/scope.js';
import type { Servers } from '../wire/servers.js';
import { idOf, nameOf } from './naming.js';

export const MEMBERSHIP_ATTRIBUTES: readonly string[] = ['gidNumber'];

export interface Memberships {
  graph: GroupGraph;
  directGroups(person: Entry): DirectGroups;
}

function append(lists: Map<string, string[]>, key: string, value: string): void {
  const list = lists.get(key);
  if (list) list.push(value);
  else lists.set(key, [value]);
}

/** The groups of a plain LDAP directory: by member DN, by `memberUid`, and by a person's `gidNumber`. */
export class LdapGroups {
  readonly #servers: Servers;
  readonly #layout: () => Promise<Layout>;
  readonly #schema: LdapAttributes;
  readonly #memberAttributes: readonly string[];
  readonly #onSharedName: (name: string) => void;
  /** By id and name together, so that a group that takes another's name is found out at once. */
  readonly #uniqueness = new BatchCache((keys) => this.#checkNames(keys));

  constructor(
    servers: Servers,
    layout: () => Promise<Layout>,
    schema: LdapAttributes,
    onSharedName: (name: string) => void,
  ) {
    this.#servers = servers;
    this.#layout = layout;
    this.#schema = schema;
    this.#memberAttributes = [...new Set([schema.member, 'uniqueMember'])];
    this.#onSharedName = onSharedName;
  }

  /** One search for each level of nesting. */
  async above(person: Entry): Promise<Group[]> {
    const listing = (dn: string): Filter => anyOf(this.#memberAttributes.map((attribute) => equal(attribute, dn)));
    const gid = person.text('gidNumber');
    const own = [listing(person.dn), equal('memberUid', nameOf(person, this.#schema.username) ?? '')];
    if (gid) own.push(allOf(equal('objectClass', 'posixGroup'), equal('gidNumber', gid)));

    const found = new Map<string, Entry>();
    for (let level = own; level.length > 0; ) {
      const fresh: Entry[] = [];
      for (const batch of batches(level)) {
        for (const entry of await this.#listing(anyOf(batch))) {
          if (!found.has(entry.dn)) fresh.push(entry);
          found.set(entry.dn, entry);
        }
      }
      level = fresh.map((entry) => listing(entry.dn));
    }
    return this.#named([...found.values()]);
  }

  /** Reads every group with its members, as a person's entry doesn't say which groups they are in. */
  async memberships(): Promise<Memberships> {
    const extra = [...this.#memberAttributes, 'memberUid', 'gidNumber', 'objectClass'];
    const entries = await this.#search('bulk', undefined, extra);
    const signedIn = this.#holdersByName(entries);
    const byDn = new Map<string, string[]>();
    const byUid = new Map<string, string[]>();
    const byGid = new Map<string, string[]>();
    const keys = new Map<string, string>();
    const keyOf = (dn: string): string => keys.get(dn) ?? (keys.set(dn, dnKey(dn)).get(dn) as string);
    const pace = pacer();
    for (const entry of entries) {
      for (const name of this.#memberAttributes) {
        for (const dn of entry.bytes(name)) {
          append(byDn, keyOf(dn.toString()), entry.dn);
          await pace();
        }
      }
      for (const uid of entry.texts('memberUid')) append(byUid, uid, entry.dn);
      if (!entry.texts('objectClass').some((name) => name.toLowerCase() === 'posixgroup')) continue;
      for (const gid of entry.texts('gidNumber')) append(byGid, gid, entry.dn);
    }

    const graph = new Map<string, GroupNode>();
    for (const entry of entries) {
      const { name, ...unnamed } = this.#groupOf(entry);
      const isUnique = name !== undefined && signedIn.get(canonicalName(name))?.length === 1;
      graph.set(entry.dn, {
        group: isUnique ? { ...unnamed, name } : unnamed,
        parents: byDn.get(keyOf(entry.dn)) ?? [],
      });
      await pace();
    }
    const directGroups = (person: Entry): DirectGroups => ({
      listed: [
        ...(byDn.get(keyOf(person.dn)) ?? []),
        ...(byUid.get(nameOf(person, this.#schema.username) ?? '') ?? []),
      ],
      primary: byGid.get(person.text('gidNumber') ?? '') ?? [],
    });
    return { graph, directGroups };
  }

  async find(references: readonly GroupReference[]): Promise<Group[][]> {
    const { groups } = await this.#layout();
    return findInBatches(references, {
      filterFor: (reference) => {
        if (reference.kind === 'sid') return undefined;
        if (reference.kind === 'name') return matching(this.#schema.groupName, reference.name);
        // Not every server can search by DN, but an entry holds the first part of its DN as an attribute.
        const dn = reference.dn.trim();
        const leaf = isWithin(dn, groups.base) ? leafOf(dn) : undefined;
        return leaf && equal(leaf.type, leaf.value);
      },
      search: async (filter, lane) => this.#named(await this.#search(lane, filter)),
    });
  }

  async search(text: string, limit: number): Promise<Group[]> {
    const { groups } = await this.#layout();
    const filter = allOf(containing([this.#schema.groupName, 'cn', 'displayName'], text), groups.filter);
    const query = { base: groups.base, filter, attributes: this.#attributes() };
    return this.#named(await this.#servers.bulk((connection) => connection.search(query, limit)));
  }

  #attributes(): string[] {
    return [this.#schema.id, this.#schema.groupName];
  }

  async #search(lane: 'read' | 'bulk', filter: Filter | undefined, extra: string[] = []): Promise<Entry[]> {
    const { groups } = await this.#layout();
    const query = { ...groups, filter: allOf(filter, groups.filter), attributes: [...this.#attributes(), ...extra] };
    return this.#servers[lane]((connection) => connection.searchAll(query));
  }

  /** OpenLDAP's dynamic groups match a filter on their members only in a search that is not paged. */
  async #listing(members: Filter): Promise<Entry[]> {
    const { groups } = await this.#layout();
    const query = { base: groups.base, filter: allOf(members, groups.filter), attributes: this.#attributes() };
    return this.#servers.read(async (connection) => {
      try {
        return await connection.search(query);
      } catch (error) {
        if (!(error instanceof SizeLimitExceededError || error instanceof AdminLimitExceededError)) throw error;
        const dynamic = allOf(query.filter, anyOf([present('memberURL'), present('labeledURI')]));
        return [...(await connection.searchAll(query)), ...(await connection.search({ ...query, filter: dynamic }))];
      }
    });
  }

  #groupOf(entry: Entry): Group {
    const key = dnKey(entry.dn);
    const id = idOf(entry, this.#schema.id);
    // An id that looked like a SID would match a mapping meant for a group of Active Directory.
    return {
      id: id && !/^S-\d/i.test(id) ? id : key,
      name: nameOf(entry, this.#schema.groupName),
      dn: entry.dn,
      dnKey: key,
    };
  }

  /** Anyone who may make a group could otherwise give themselves a role, by reusing a name in another unit. */
  async #named(entries: Entry[]): Promise<Group[]> {
    const groups = entries.map((entry) => this.#groupOf(entry));
    const checks = await this.#uniqueness.get(groups.map(({ id, name = '' }) => `${name}\0${id}`));
    return groups.map(({ name, ...unnamed }, index) => (checks[index]?.unique ? { ...unnamed, name } : unnamed));
  }

  async #checkNames(keys: string[]): Promise<Map<string, { unique: boolean }>> {
    const checks = new Map<string, { unique: boolean }>();
    for (const batch of batches(keys)) {
      const names = batch.map((key) => key.slice(0, key.indexOf('\0')));
      const filter = anyOf(names.map((name) => equal(this.#schema.groupName, name)));
      const signedIn = this.#holdersByName(await this.#search('read', filter));
      for (const [index, key] of batch.entries()) {
        const name = names[index] ?? '';
        const ids = signedIn.get(canonicalName(name)) ?? [];
        if (ids.length > 1) this.#onSharedName(name);
        checks.set(key, { unique: ids.length === 1 && key === `${name}\0${ids[0]}` });
      }
    }
    return checks;
  }

  #holdersByName(entries: Entry[]): Map<string, string[]> {
    const signedIn = new Map<string, string[]>();
    for (const { id, name } of entries.map((entry) => this.#groupOf(entry))) {
      if (name) append(signedIn, canonicalName(name), id);
    }
    return signedIn;
  }
}
