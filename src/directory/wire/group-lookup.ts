import type { Filter } from 'ldapts';
import type { GroupReference } from '../../config/config.js';
import { matchesPattern } from '../../config/patterns.js';
import { isGroupPattern } from '../../config/role-rules.js';
import type { Group } from '../directory.js';
import { dnKey } from '../dn.js';
import { foldCase } from '../names.js';
import { mapInTurns } from '../waiting.js';
import { anyOf, BULK_BATCH, batches } from './filters.js';

/** How one kind of directory is asked for groups. */
export interface GroupSearch {
  /** It may match more than the reference names. Undefined: this directory can have no such group. */
  filterFor(reference: GroupReference): Filter | undefined;
  search(filter: Filter, lane: 'read' | 'bulk'): Promise<Group[]>;
}

/** The groups of each reference, in their order, with one search for each batch of different references. */
export async function findInBatches(
  references: readonly GroupReference[],
  { filterFor, search }: GroupSearch,
): Promise<Group[][]> {
  const distinct = [...new Map(references.map((reference) => [reference.text, reference])).values()];
  const patterns = distinct.filter(isGroupPattern);
  const exact = distinct.filter((reference) => !isGroupPattern(reference));
  // A sign-in asks for a few groups by name, and must not wait behind a long read.
  const lane = patterns.length === 0 && exact.length <= BULK_BATCH ? 'read' : 'bulk';
  const found = new Map<string, Group[]>();
  // Apart, as one pattern can make the server go through all its groups.
  for (const batch of [...batches(exact, BULK_BATCH), ...batches(patterns, BULK_BATCH)]) {
    const filters = batch.flatMap((reference) => filterFor(reference) ?? []);
    if (filters.length === 0) continue;
    const groupsOf = await groupFinder(await search(anyOf(filters), lane));
    await mapInTurns(batch, (reference) => found.set(reference.text, groupsOf(reference)));
  }
  return references.map(({ text }) => found.get(text) ?? []);
}

/** Tells which of these groups a reference names, as a role mapping would. */
export async function groupFinder(groups: readonly Group[]): Promise<(reference: GroupReference) => Group[]> {
  const byKey = new Map<string, Group[]>();
  const names = await mapInTurns(groups, (group) => {
    const name = group.name === undefined ? undefined : foldCase(group.name);
    const keys = [`sid ${group.id}`, group.dnKey && `dn ${group.dnKey}`, name && `name ${name}`];
    for (const key of keys) if (key) byKey.set(key, [...(byKey.get(key) ?? []), group]);
    return name ?? '';
  });
  return (reference) => {
    if (reference.kind === 'sid') return byKey.get(`sid ${reference.sid.toUpperCase()}`) ?? [];
    if (reference.kind === 'dn') return byKey.get(`dn ${dnKey(reference.dn.trim())}`) ?? [];
    const name = foldCase(reference.name);
    if (!name.includes('*')) return byKey.get(`name ${name}`) ?? [];
    return groups.filter((_, index) => matchesPattern(name, names[index] ?? ''));
  };
}
