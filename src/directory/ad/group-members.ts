import { ExtensibleFilter, type Filter, NotFilter } from 'ldapts';
import { pacer } from '../waiting.js';
import { searchInBatches } from '../wire/bulk-search.js';
import type { Connection } from '../wire/connection.js';
import type { Entry } from '../wire/entry.js';
import { guidIn, plainDn } from '../wire/extended-dn.js';
import { allOf, anyOf, BULK_BATCH, batches, equal, holding } from '../wire/filters.js';
import type { Scope } from '../wire/scope.js';
import type { Servers } from '../wire/servers.js';

const NAMING = ['objectGUID', 'objectSid', 'sAMAccountName', 'groupType', 'sIDHistory'];
const FOREIGN_PRINCIPAL = /;CN=(S-1-[\d-]+),CN=ForeignSecurityPrincipals,/i;
const HAS_BITS = '1.2.840.113556.1.4.803';
/** Samba would send all members in one message, and reading that holds up the whole process. */
const MEMBERS_AT_ONCE = 4500;

/** A global group holds nobody from another domain. */
export const OPEN_TO_OTHERS: Filter = new NotFilter({
  filter: new ExtensibleFilter({ matchType: 'groupType', rule: HAS_BITS, value: '2' }),
});

/** A GUID, or the SID of someone from another forest. */
export type MemberKey = string;

export interface KnownGroup {
  sid: string | undefined;
  /** All that a role's mapping can go by. */
  naming: string;
  members: readonly MemberKey[];
  /** The members are known by their `memberOf` alone. */
  isHidden: boolean;
}

function namingOf(entry: Entry): string {
  return JSON.stringify([plainDn(entry.dn), ...NAMING.map((attribute) => entry.texts(attribute).toSorted())]);
}

/** The direct members of a domain's groups, as last read. A group that has changed doesn't say whom it has lost. */
export class GroupMembers {
  readonly #groups = new Map<string, KnownGroup>();
  /** One string for each member, however many groups they are in. */
  readonly #keys = new Map<MemberKey, MemberKey>();

  constructor(
    private readonly servers: Servers,
    private readonly scope: Scope,
  ) {}

  get(guid: string): KnownGroup | undefined {
    return this.#groups.get(guid);
  }

  /** The groups that are new, gone or named otherwise. A deletion, or a move of the unit above, marks no group. */
  async outdated(): Promise<string[]> {
    const unseen = new Set(this.#groups.keys());
    const listed = await this.servers.bulk((connection) => connection.searchAll({ ...this.scope, attributes: NAMING }));
    const outdated: string[] = [];
    const pace = pacer();
    for (const entry of listed) {
      const guid = entry.text('objectGUID') ?? '';
      unseen.delete(guid);
      if (this.#groups.get(guid)?.naming !== namingOf(entry)) outdated.push(guid);
      await pace();
    }
    return [...outdated, ...unseen];
  }

  async load(): Promise<void> {
    // Samba has no index on `memberOf`, and a search of the whole domain for all empty groups would hold up sign-ins.
    const root = await this.servers.bulk((connection) => connection.lookup('', ['vendorName']));
    await this.refresh(await this.outdated(), () => {}, !/samba/i.test(root?.text('vendorName') ?? ''));
  }

  /**
   * Reads these groups again, and tells of all who have joined or left, and of each group that differs as a whole.
   * False: one that seemed empty turns out to hide its members, so who has left it is unknown.
   */
  async refresh(
    guids: readonly string[],
    onAffected: (key: MemberKey) => void,
    asksBackLinks = true,
  ): Promise<boolean> {
    const read = new Map(
      await searchInBatches<string, [string, KnownGroup]>(
        (work) => this.servers.bulk(work),
        batches(guids, BULK_BATCH),
        (connection, batch) => this.#read(connection, batch, asksBackLinks),
      ),
    );
    let isComplete = true;
    const pace = pacer();
    for (const guid of guids) {
      const [before, now] = [this.#groups.get(guid), read.get(guid)];
      if (now?.isHidden && before?.members.length === 0) isComplete = false;
      const left = new Set(before?.members);
      for (const key of now?.members ?? []) if (!left.delete(key)) onAffected(key);
      for (const key of left) onAffected(key);
      if (before?.naming !== now?.naming) onAffected(guid);
      if (before?.sid && !now) onAffected(before.sid);
      if (now) this.#groups.set(guid, now);
      else this.#groups.delete(guid);
      await pace();
    }
    return isComplete;
  }

  async #read(connection: Connection, guids: string[], asksBackLinks: boolean): Promise<[string, KnownGroup][]> {
    const filter = allOf(anyOf(guids.map((guid) => holding('objectGUID', guid))), this.scope.filter);
    const attributes = [...NAMING, `member;range=0-${MEMBERS_AT_ONCE - 1}`];
    const entries = await connection.searchExtended({ base: this.scope.base, filter, attributes }, MEMBERS_AT_ONCE);
    const seemEmpty = entries.filter((entry) => entry.bytes('member').length === 0).map(({ dn }) => plainDn(dn));
    const hidden = await this.#byBackLinks(connection, asksBackLinks ? seemEmpty : []);
    const groups: [string, KnownGroup][] = [];
    const pace = pacer();
    for (const entry of entries) {
      const members = hidden.get(plainDn(entry.dn)) ?? [];
      const isHidden = members.length > 0;
      for (const value of entry.bytes('member')) {
        const dn = value.toString();
        const key = FOREIGN_PRINCIPAL.exec(dn)?.[1] ?? guidIn(dn);
        if (key) members.push(this.#shared(key));
        await pace();
      }
      groups.push([
        entry.text('objectGUID') ?? '',
        { sid: entry.text('objectSid'), naming: namingOf(entry), members, isHidden },
      ]);
    }
    return groups;
  }

  /** A group can hide its members from the service account, and still count for them. */
  async #byBackLinks(connection: Connection, dns: string[]): Promise<Map<string, MemberKey[]>> {
    const members = new Map(dns.map((dn): [string, MemberKey[]] => [dn, []]));
    if (dns.length === 0) return members;
    const filter = anyOf(dns.map((dn) => equal('memberOf', dn)));
    const query = { base: this.scope.base, filter, attributes: ['objectGUID', 'memberOf'] };
    const pace = pacer();
    for (const entry of await connection.searchAll(query)) {
      const key = this.#shared(entry.text('objectGUID') ?? '');
      for (const dn of entry.texts('memberOf')) members.get(dn)?.push(key);
      await pace();
    }
    return members;
  }

  #shared(key: MemberKey): MemberKey {
    const known = this.#keys.get(key);
    if (known) return known;
    // A part of a string would keep the whole DN in memory.
    const copy = Buffer.from(key).toString();
    this.#keys.set(copy, copy);
    return copy;
  }
}
