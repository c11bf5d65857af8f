import { type Filter, GreaterThanEqualsFilter } from 'ldapts';
import { type Changes, EVERYONE } from '../changes.js';
import type { Warn } from '../directory.js';
import { pacer, waitAtMost } from '../waiting.js';
import type { Connection } from '../wire/connection.js';
import type { Entry } from '../wire/entry.js';
import { allOf } from '../wire/filters.js';
import type { Layout } from '../wire/scope.js';
import type { Servers } from '../wire/servers.js';
import { GroupMembers, type MemberKey } from './group-members.js';
import { highestUsn, replicaOf } from './replica-read.js';

/** Listing more would take about as long as reading everyone. */
const MOST_CHANGES = 20_000;
/** What was written last is read first after a fresh start, as a full pass may take long to get to it. */
const RECENT_CHANGES = 1000;
const GROUPS_WAIT_MS = 2000;
/** Behind a load balancer every call may reach another controller, and reading all groups each time would be in vain. */
const GROUPS_PAUSE_MS = 120_000;

/** By `sAMAccountType`. */
const isPerson = (type: number): boolean => type === 0x30000000;
const isGroup = (type: number): boolean => type >= 0x10000000 && type < 0x30000000;

/** Counts how often the long reads of a domain have gone to another controller, or to one that was restored. */
class Switches {
  static readonly #all = new WeakMap<Servers, Switches>();
  count = 0;
  replica: string | undefined;

  static of(servers: Servers): Switches {
    const known = Switches.#all.get(servers);
    if (known) return known;
    const switches = new Switches();
    Switches.#all.set(servers, switches);
    servers.beforeBulk = async (connection) => {
      const replica = await replicaOf(connection);
      if (replica !== switches.replica) switches.count += 1;
      switches.replica = replica;
    };
    return switches;
  }
}

interface Cursor {
  usn: number;
  replica: string | undefined;
  switches: number;
}

export interface DomainDelta extends Changes {
  /** Those who have joined or left a group, and groups that differ as a whole. */
  members: ReadonlySet<MemberKey>;
}

export interface DomainSource {
  servers: Servers;
  layout(): Promise<Layout>;
  name: string;
  warn: Warn;
}

/**
 * The changes of one domain, by `uSNChanged`. Those numbers are a controller's own, and what one shows as changed
 * another may not have yet. So it starts afresh as soon as any long read has gone to another controller.
 */
export class DomainChanges {
  readonly #servers: Servers;
  readonly #switches: Switches;
  #cursor: Cursor | undefined;
  /** The groups that are being read, or have been, since the cursor was set. */
  #loading: { loaded?: GroupMembers } | undefined;
  #isLoading = false;
  #loads: number[] = [];
  #groups: GroupMembers | undefined;
  readonly #outdated = new Set<string>();

  /** `followed` says which groups to follow: all, none, or those that a filter lets through. */
  constructor(
    private readonly source: DomainSource,
    private readonly followed: boolean | Filter,
  ) {
    this.#servers = source.servers;
    this.#switches = Switches.of(source.servers);
  }

  get groups(): GroupMembers | undefined {
    return this.#groups;
  }

  async next(): Promise<DomainDelta> {
    const { baseDn } = (await this.source.layout()).info;
    const from = this.#cursor?.usn ?? 0;
    const { reached, entries } = await this.#servers.bulk((connection) => this.#changedSince(connection, baseDn));
    const { usn } = reached;
    const members = new Set<MemberKey>();
    if (!entries) {
      this.#cursor = reached;
      this.#groups = undefined;
      this.#loading = undefined;
      const [subs] = await Promise.all([this.#recentPeople(baseDn, usn), this.#loadGroups()]);
      this.#groups = this.#loaded;
      return { ...EVERYONE, subs, members };
    }

    const subs: string[] = [];
    const numbers = new Set<number>();
    let hasChangedUnit = false;
    const pace = pacer();
    for (const entry of entries) {
      const [guid = '', type] = [entry.text('objectGUID'), entry.number('sAMAccountType')];
      const number = entry.number('uSNChanged') ?? 0;
      if (number > from && number <= usn) numbers.add(number);
      if (type === undefined) hasChangedUnit ||= isUnit(entry);
      else if (isPerson(type)) subs.push(guid);
      else if (isGroup(type) && this.followed) this.#outdated.add(guid);
      await pace();
    }
    // Who left a group before it was read is unknown.
    const lacksGroups = this.followed !== false && !this.#groups;
    if (lacksGroups) await this.#loadGroups();
    this.#groups = this.#loaded;
    const isEveryone = !(await this.#refreshGroups(members)) || lacksGroups;
    if (this.#cursor) this.#cursor.usn = usn;
    // Each write takes a number. Where each is on an entry that can be seen, nothing was deleted or hidden.
    const needsRollCall = hasChangedUnit || numbers.size < usn - from;
    return { subs, members, isEveryone, needsRollCall, hasChangedUnit };
  }

  /** What it finds is in the next changes. */
  async rollCallOfGroups(): Promise<void> {
    for (const guid of (await this.#groups?.outdated()) ?? []) this.#outdated.add(guid);
  }

  get #loaded(): GroupMembers | undefined {
    return this.#loading?.loaded;
  }

  /** The number is read first, so that a write in between is seen twice rather than never. No entries: start afresh. */
  async #changedSince(connection: Connection, base: string): Promise<{ reached: Cursor; entries?: Entry[] }> {
    // The connection's own: a read that runs beside this one may have gone to another controller.
    const replica = await replicaOf(connection);
    const usn = await highestUsn(connection);
    const [cursor, reached] = [this.#cursor, { usn, replica, switches: this.#switches.count }];
    const isSameController =
      replica !== undefined && cursor?.replica === replica && cursor.switches === reached.switches;
    if (!cursor || !isSameController || usn === 0 || usn < cursor.usn || usn > cursor.usn + MOST_CHANGES)
      return { reached };
    if (usn === cursor.usn) return { reached, entries: [] };
    const attributes = ['objectGUID', 'uSNChanged', 'sAMAccountType', 'objectClass'];
    return { reached, entries: await connection.searchAll({ base, filter: changedAfter(cursor.usn), attributes }) };
  }

  /** The full pass covers them too, so a failure loses nothing. */
  async #recentPeople(base: string, usn: number): Promise<string[]> {
    if (usn === 0) return [];
    const filter = changedAfter(Math.max(usn - RECENT_CHANGES, 0));
    const query = { base, filter, attributes: ['objectGUID', 'sAMAccountType'] };
    const entries = await this.#servers.bulk((connection) => connection.searchAll(query)).catch(() => []);
    return entries.flatMap(
      (entry) => (isPerson(entry.number('sAMAccountType') ?? 0) && entry.text('objectGUID')) || [],
    );
  }

  /** False: more may be affected. */
  async #refreshGroups(affected: Set<MemberKey>): Promise<boolean> {
    if (!this.#groups || this.#outdated.size === 0) return true;
    const guids = [...this.#outdated];
    this.#outdated.clear();
    return this.#groups
      .refresh(guids, (key) => affected.add(key))
      .catch((error: unknown) => {
        for (const guid of guids) this.#outdated.add(guid);
        throw error;
      });
  }

  /** It goes on in the background, as changes to people must not wait for it. */
  async #loadGroups(): Promise<void> {
    if (this.followed === false || this.#isLoading || this.#loaded) return;
    const { groups: scope } = await this.source.layout();
    this.#loads = this.#loads.filter((at) => at > performance.now() - GROUPS_PAUSE_MS);
    if (this.#loads.length >= 2) return;
    this.#loads.push(performance.now());
    const filter = this.followed === true ? scope.filter : allOf(scope.filter, this.followed);
    const groups = new GroupMembers(this.#servers, { base: scope.base, filter });
    const loading: { loaded?: GroupMembers } = {};
    const load = async (): Promise<void> => {
      await groups.load();
      loading.loaded = groups;
    };
    this.#loading = loading;
    this.#isLoading = true;
    const done = load()
      .catch((error: unknown) => {
        const fields = { domain: this.source.name, reason: error instanceof Error ? error.message : String(error) };
        this.source.warn("the groups' members can't be read, so the watch reads everyone in each round", fields);
      })
      .finally(() => {
        this.#isLoading = false;
      });
    await waitAtMost(GROUPS_WAIT_MS, done);
  }
}

function changedAfter(usn: number): Filter {
  return new GreaterThanEqualsFilter({ attribute: 'uSNChanged', value: String(usn + 1) });
}

/** Records in DNS, and the entries of computers' printers and keys, change all day and hold no people. */
function isUnit(entry: Entry): boolean {
  const classes = entry.texts('objectClass');
  return classes.length === 0 || classes.some((name) => /^(organization|container$|domain|builtinDomain$)/i.test(name));
}
