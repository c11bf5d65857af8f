import type { Filter } from 'ldapts';
import type { ChangeFeed, Changes } from '../changes.js';
import { DirectoryUnavailable } from '../directory.js';
import type { LinkedDomain } from '../trusts/linked-domain.js';
import { domainSidOf } from '../trusts/topology.js';
import { drainTogether, pacer } from '../waiting.js';
import { searchInBatches } from '../wire/bulk-search.js';
import type { Entry } from '../wire/entry.js';
import { anyOf, BULK_BATCH, batches, equal, holding } from '../wire/filters.js';
import { sidBytes } from '../wire/identifiers.js';
import { DomainChanges, type DomainDelta, type DomainSource } from './domain-changes.js';
import { type MemberKey, OPEN_TO_OTHERS } from './group-members.js';

/** A controller sends no more in one answer. A primary group with that many is most likely everyone's. */
const MOST_HOLDERS = 1000;
const CALLED_AT_ONCE = 5000;

export interface FeedSource extends DomainSource {
  /** All the listed Active Directory domains, where there are several. */
  linked: readonly LinkedDomain[];
  presentAmong(subs: readonly string[]): Promise<string[]>;
}

/** The people of one Active Directory domain whom changes concern, in that domain or in the groups of another. */
export class AdChangeFeed implements ChangeFeed {
  readonly #home: DomainChanges;
  readonly #abroad = new Map<LinkedDomain, DomainChanges>();
  readonly #topologies = new Map<LinkedDomain, string>();
  /** Taken from the domains, and not yet handed on. */
  #deltas: DomainDelta[] = [];
  #isInDoubt = false;
  #domainSid: string | undefined;

  constructor(
    private readonly source: FeedSource,
    followsGroups: boolean,
  ) {
    this.#home = new DomainChanges(source, followsGroups);
    for (const domain of followsGroups ? source.linked : []) {
      const changes = domain.name === source.name ? this.#home : this.#changesOf(domain);
      this.#abroad.set(domain, changes);
    }
  }

  async next(): Promise<Changes> {
    const [home, ...others] = await Promise.allSettled([
      this.#home.next().then((delta) => this.#deltas.push(delta)),
      ...[...this.#abroad].map(([domain, changes]) => this.#followAbroad(domain, changes)),
    ]);
    for (const outcome of [home, ...others]) if (outcome.status === 'rejected') throw outcome.reason;
    const deltas = this.#deltas;
    const isEveryone = this.#isInDoubt || deltas.some((delta) => delta.isEveryone);
    const below = isEveryone ? undefined : await this.#below(deltas.flatMap(({ members }) => [...members]));
    this.#deltas = [];
    this.#isInDoubt = false;
    return {
      subs: [...deltas.flatMap(({ subs }) => subs), ...(below ?? [])],
      isEveryone: below === undefined,
      needsRollCall: deltas.some((delta) => delta.needsRollCall),
      hasChangedUnit: deltas.some((delta) => delta.hasChangedUnit),
    };
  }

  async rollCall(subs: readonly string[]): Promise<string[]> {
    const abroad = [...this.#abroad].filter(([, changes]) => changes !== this.#home);
    const [absent] = await Promise.all([
      this.#absentAmong(subs),
      this.#home.rollCallOfGroups(),
      ...abroad.map(async ([domain, changes]) => {
        const outcome = await domain.ask(() => changes.rollCallOfGroups(), false);
        // Its groups are all read again once it is back.
        if (outcome instanceof DirectoryUnavailable) this.#abroad.set(domain, this.#changesOf(domain));
      }),
    ]);
    return absent;
  }

  async #absentAmong(subs: readonly string[]): Promise<string[]> {
    const absent: string[] = [];
    await drainTogether(2, batches(subs, CALLED_AT_ONCE), async (part) => {
      const present = new Set(await this.source.presentAmong(part));
      absent.push(...part.filter((sub) => !present.has(sub)));
    });
    return absent;
  }

  #changesOf({ name, source }: LinkedDomain): DomainChanges {
    return new DomainChanges({ ...source.access(), name, warn: this.source.warn }, OPEN_TO_OTHERS);
  }

  /** A domain that is down keeps its cursor, and is caught up with later. */
  async #followAbroad(domain: LinkedDomain, changes: DomainChanges): Promise<void> {
    const follow = async (): Promise<void> => {
      const topology = JSON.stringify(await domain.topology());
      this.#isInDoubt ||= this.#topologies.get(domain) !== topology;
      this.#topologies.set(domain, topology);
      if (changes !== this.#home) this.#deltas.push({ ...(await changes.next()), subs: [] });
    };
    const hasFailed = (await domain.ask(follow, false)) instanceof DirectoryUnavailable;
    this.#isInDoubt ||= hasFailed && domain.source.controllers().some(({ state }) => state === 'up');
  }

  /** Those who are these members, or in them at any depth. Undefined: they are too many to list. */
  async #below(members: readonly MemberKey[]): Promise<string[] | undefined> {
    const domains = [this.#home, ...this.#abroad.values()];
    const people: string[] = [];
    const seen = new Set<MemberKey>();
    const pace = pacer();
    for (let keys = [...members]; keys.length > 0; ) {
      const sids: string[] = [];
      for (let key = keys.pop(); key !== undefined; key = keys.pop()) {
        await pace();
        if (seen.has(key)) continue;
        seen.add(key);
        const group = domains.map(({ groups }) => groups?.get(key)).find(Boolean);
        if (!group) (key.startsWith('S-') ? sids : people).push(key);
        for (const member of group?.members ?? []) keys.push(member);
        if (group?.sid) keys.push(group.sid);
      }
      const holders = await this.#holdersOf(sids);
      if (!holders) return undefined;
      keys = holders.flatMap((entry) => entry.text('objectGUID') ?? []);
    }
    return people;
  }

  /** Who in this domain has one of these SIDs: as their own, as a former one, or as their primary group's. */
  async #holdersOf(sids: string[]): Promise<Entry[] | undefined> {
    if (sids.length === 0) return [];
    const { servers } = this.source;
    const { baseDn: base } = (await this.source.layout()).info;
    this.#domainSid ??= (await servers.bulk((connection) => connection.lookup(base, ['objectSid'])))?.text('objectSid');
    const clausesOf = (sid: string): Filter[] => {
      const mayBeOurs = this.#domainSid === undefined || domainSidOf(sid) === this.#domainSid;
      const primary = mayBeOurs ? [equal('primaryGroupID', sid.slice(sid.lastIndexOf('-') + 1))] : [];
      return [holding('objectSid', sid), equal('sIDHistory', sidBytes(sid) ?? sid), ...primary];
    };
    let isCutShort = false;
    const holders = await searchInBatches<string, Entry>(
      (work) => servers.bulk(work),
      batches(sids, BULK_BATCH),
      async (connection, batch) => {
        const query = { base, filter: anyOf(batch.flatMap(clausesOf)), attributes: ['objectGUID'] };
        const found = await connection.search(query, MOST_HOLDERS);
        isCutShort ||= found.length >= MOST_HOLDERS;
        return found;
      },
    );
    return isCutShort ? undefined : holders;
  }
}
