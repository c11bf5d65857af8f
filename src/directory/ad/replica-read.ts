import type { Filter } from 'ldapts';
import { isGuid } from '../../config/shape/ldap-syntax.js';
import { parentDn } from '../dn.js';
import { type Cursors, mergeCursors, type ReplicaAnswer, type ReplicaQuery } from '../replicas.js';
import type { Connection } from '../wire/connection.js';
import type { Entry } from '../wire/entry.js';
import { above, allOf, anyOf, batches, holding } from '../wire/filters.js';
import { assertBase, isInScope, type Layout } from '../wire/scope.js';
import { isDisabled } from './account.js';
import {
  ATTRIBUTE_IDS,
  cursorsOf,
  METADATA,
  replicaId,
  stampsOf,
  UP_TO_DATE_VECTOR,
  versionsOf,
} from './replication-data.js';

/** A sign-in writes these, and no decision that ends access reads them. */
const WRITTEN_BY_SIGN_IN: readonly number[] = [ATTRIBUTE_IDS.lastLogonTimestamp, ATTRIBUTE_IDS.lockoutTime];
const PLACE: readonly number[] = [ATTRIBUTE_IDS.objectClass, ATTRIBUTE_IDS.name];

/** A controller gets a new `invocationId` only when it is restored, which no connection outlives. */
const replicas = new WeakMap<Connection, string | undefined>();

export interface PersonQuery extends ReplicaQuery {
  sub: string;
  attributes: readonly string[];
  /** `users.filter`, as the config spells it. */
  filterText: string | undefined;
}

export type ReplicaEntry = Omit<ReplicaAnswer, 'identity'> & { entry: Entry | undefined };

export async function replicaOf(connection: Connection): Promise<string | undefined> {
  if (!replicas.has(connection)) {
    const settings = (await connection.lookup('', ['dsServiceName']))?.text('dsServiceName');
    const [id] = (settings && (await connection.lookup(settings, ['invocationId']))?.bytes('invocationId')) || [];
    replicas.set(connection, id && replicaId(id));
  }
  return replicas.get(connection);
}

/**
 * The order matters. What the controller has reached is read before the person, and what the answer rests on after,
 * so a change in between can only make the answer count for less.
 */
export async function readReplicaEntry(
  connection: Connection,
  layout: Layout,
  query: PersonQuery,
): Promise<ReplicaEntry> {
  const { people, info } = layout;
  const { earlier, filterText } = query;
  const self = await replicaOf(connection);
  const own = (usn: number): Cursors => (self !== undefined && usn > 0 ? { [self]: usn } : {});
  const needsVector = earlier?.replicas.some((replica) => replica !== self);
  const vector = needsVector ? cursorsOf(await connection.lookup(info.baseDn, [UP_TO_DATE_VECTOR])) : {};
  const common = { controller: connection.url, reached: { ...vector, ...own(Number.MAX_SAFE_INTEGER) } };

  const lookUp = async (attributes: string[], filter?: Filter): Promise<Entry | undefined> =>
    isGuid(query.sub) ? connection.lookup(`<GUID=${query.sub}>`, [...attributes, METADATA], filter) : undefined;
  const entry = await lookUp([...query.attributes, 'objectSid'], people.filter);
  if (!entry || !isInScope(entry.dn, people)) {
    await assertBase(connection, people);
    const outside = entry ?? (await lookUp(['userAccountControl']));
    // A tombstone can't be read, so nothing says which change it was.
    const present = earlier?.wasPresent === false ? {} : own(await highestUsn(connection));
    return {
      ...common,
      entry: undefined,
      disabled: outside?.text('userAccountControl') === undefined ? undefined : isDisabled(outside),
      versions: outside ? versionsOf(outside) : {},
      restsOn: { present, groups: {}, attributes: {} },
    };
  }

  const presenceRestsOnGroups = /memberOf/i.test(filterText ?? '');
  const knownUsn = self === undefined || presenceRestsOnGroups ? undefined : earlier?.groupsRestOn?.[self];
  const groups = own(await lastGroupChange(connection, layout, entry, query, knownUsn));
  const attributes = originsOf(entry, (attribute) => !WRITTEN_BY_SIGN_IN.includes(attribute));
  const present = mergeCursors(
    originsOf(entry, (attribute) => PLACE.includes(attribute)),
    earlier ? {} : await movesOfParents(connection, layout, entry),
    earlier?.wasPresent === false ? own(await highestUsn(connection)) : {},
    filterText ? attributes : {},
    presenceRestsOnGroups ? groups : {},
  );
  const restsOn = { present, groups, attributes };
  return { ...common, entry, disabled: isDisabled(entry), versions: versionsOf(entry), restsOn };
}

function originsOf(entry: Entry, isWanted: (attribute: number) => boolean): Cursors {
  return mergeCursors(...stampsOf(entry, isWanted).map(({ origin }) => origin));
}

export async function highestUsn(connection: Connection): Promise<number> {
  return (await connection.lookup('', ['highestCommittedUSN']))?.number('highestCommittedUSN') ?? 0;
}

/**
 * A membership has no readable version. It is no newer than the last change to its group on this controller.
 * Changes up to `knownUsn` may be left out, so that a sign-in gets back none of its groups while none has changed.
 */
async function lastGroupChange(
  connection: Connection,
  { groups }: Layout,
  person: Entry,
  { earlier, allGroups }: ReplicaQuery,
  knownUsn: number | undefined,
): Promise<number> {
  const domainPrefix = person.text('objectSid')?.replace(/\d+$/, '') ?? 'S-1-5-21-';
  const [before, now] = [new Set(earlier?.groupIds), new Set(person.texts('tokenGroups'))];
  const left = [...before].filter((sid) => !now.has(sid) && sid.startsWith(domainPrefix));
  const held = [...now].filter((sid) => allGroups || !before.has(sid));
  const changedAt = new Map<string | undefined, number>();
  // A group that was left must show, or it would pass for deleted.
  const isNews = knownUsn && left.length === 0 ? above('uSNChanged', knownUsn) : undefined;
  for (const batch of batches([...left, ...held])) {
    const filter = allOf(anyOf(batch.map((sid) => holding('objectSid', sid))), isNews);
    const found = await connection.search({ base: groups.base, filter, attributes: ['objectSid', 'uSNChanged'] });
    for (const group of found) changedAt.set(group.text('objectSid'), group.number('uSNChanged') ?? 0);
  }
  const isOneDeleted = left.some((sid) => !changedAt.has(sid));
  return isOneDeleted ? highestUsn(connection) : Math.max(0, ...changedAt.values());
}

/** Moving a unit into `users.base` changes none of the people in it. */
async function movesOfParents(connection: Connection, { people, info }: Layout, person: Entry): Promise<Cursors> {
  if (isInScope(info.baseDn, people)) return {};
  const isBelowBase = (dn: string): boolean => isInScope(parentDn(dn), people);
  const moves: Cursors[] = [];
  for (let dn = parentDn(person.dn); isBelowBase(dn); dn = parentDn(dn)) {
    const unit = await connection.lookup(dn, [METADATA]);
    if (unit) moves.push(originsOf(unit, (attribute) => attribute === ATTRIBUTE_IDS.name));
  }
  return mergeCursors(...moves);
}
