import { isDeepStrictEqual } from 'node:util';
import { isMap, isScalar, isSeq } from 'yaml';
import { clientsIn } from './edit-clients.js';
import { escapeReferences } from './references.js';
import {
  addLinesBelow,
  addPair,
  appendLines,
  applySplices,
  listAround,
  removePair,
  replaceValue,
  rewriteList,
  type Splice,
  yamlScalar,
} from './yaml/splice.js';
import { scalarText } from './yaml/syntax.js';
import { isTreeMap, type Tree, type TreeMap } from './yaml/tree.js';
import { checkLines, checkMeaning, findPair, readUnexpanded } from './yaml/unexpanded.js';

export { readConfigText, type WriteOutcome, writeConfigText } from './saving.js';

interface Unexpanded {
  root: unknown;
  /** Each role's groups and rules. */
  roles: Map<string, Tree[]>;
  rest: TreeMap;
}

/** A role's groups and rules as the file spells them. Undefined: the file lacks the role. */
export function rawRole(text: string, role: string): Tree[] | undefined {
  return readRoles(text).roles.get(role);
}

/** All the roles and clients of a file as it spells them, from one reading. */
export function rawEntries(text: string): { roles: Map<string, Tree[]>; clients: TreeMap[] } {
  const { roles, rest } = readRoles(text);
  return { roles, clients: clientsIn(rest) };
}

/** Each role's groups as the file spells them, references unexpanded. Throws a `ConfigError` for broken YAML. */
export function rawRoleGroups(text: string): { role: string; groups: string[] }[] {
  return [...readRoles(text).roles].map(([role, entries]) => ({
    role,
    groups: entries.filter((entry) => typeof entry === 'string'),
  }));
}

/**
 * The text with this role's groups replaced and its rules kept; a role with neither is removed. An entry that
 * `rawRoleGroups` gives for this role keeps its references, and any other is taken literally.
 * Throws a `ConfigError` where the change cannot be made without changing something else.
 */
export function setRoleGroups(text: string, role: string, groups: readonly string[]): string {
  checkLines(`roles.${role}`, [role, ...groups]);
  const before = readRoles(text);
  const old = before.roles.get(role);
  const written: Tree[] = [...new Set(groups.map((group) => (old?.includes(group) ? group : escapeReferences(group))))];
  for (const [index, entry] of (old ?? []).entries()) if (isTreeMap(entry)) written.splice(index, 0, entry);
  if (written.length === 0 ? old === undefined : isDeepStrictEqual(written, old)) return text;

  const expected = new Map(before.roles);
  if (written.length === 0) expected.delete(role);
  else expected.set(role, written);
  const edited = applySplices(text, editRoot(text, before.root, role, old ?? [], written));
  checkMeaning(`roles.${role}`, () => {
    const after = readRoles(edited);
    return isDeepStrictEqual(after.roles, expected) && isDeepStrictEqual(after.rest, before.rest);
  });
  return edited;
}

function editRoot(text: string, root: unknown, role: string, before: Tree[], written: Tree[]): Splice[] {
  const list = `[${written
    .filter((entry) => typeof entry === 'string')
    .map(yamlScalar)
    .join(', ')}]`;
  const line = `${yamlScalar(role)}: ${list}`;
  if (!isMap(root)) return [appendLines(text, `roles:\n  ${line}`)];
  const section = findPair(root, 'roles');
  if (!section) return [addPair(text, root, root.flow ? `roles: { ${line} }` : `roles:\n  ${line}`)];
  const roles = section.value;
  if (!isMap(roles)) {
    const bare = !root.flow && isScalar(roles) && roles.value === '';
    return [bare ? addLinesBelow(text, section, '  ', line) : replaceValue(text, section, `{ ${line} }`)];
  }
  const pair = findPair(roles, role);
  if (!pair) return [addPair(text, roles, line)];
  if (written.length === 0) return removePair(text, roles, pair);
  if (isMap(pair.value))
    return [listAround(text, pair, written.filter((entry) => typeof entry === 'string').map(yamlScalar))];
  if (!isSeq(pair.value)) return [replaceValue(text, pair, list)];
  const old: (Tree | undefined)[] = pair.value.items.map((item, index) =>
    isScalar(item) ? scalarText(item) : isTreeMap(before[index]) ? before[index] : null,
  );
  const entries = written.map((entry) => (old.includes(entry) ? old.indexOf(entry) : yamlScalar(String(entry))));
  return rewriteList(text, pair.value, entries);
}

function readRoles(text: string): Unexpanded {
  const { root, tree } = readUnexpanded(text);
  const { roles, ...rest } = tree;
  const entries = Object.entries(isTreeMap(roles) ? roles : {}).map(([role, groups]): [string, Tree[]] => [
    role,
    (Array.isArray(groups) ? groups : [groups]).filter((entry) => typeof entry === 'string' || isTreeMap(entry)),
  ]);
  return { root, roles: new Map(entries), rest };
}
