import { isDeepStrictEqual } from 'node:util';
import { isMap, isScalar, isSeq, type YAMLMap } from 'yaml';
import { escapeReferences } from './references.js';
import {
  addItem,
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
import { isTreeMap, type Tree, type TreeMap } from './yaml/tree.js';
import { checkLines, checkMeaning, findPair, readUnexpanded } from './yaml/unexpanded.js';

export type ClientValue = string | string[];

/** Each client as the file spells it, references unexpanded. Throws a `ConfigError` for broken YAML. */
export function rawClients(text: string): TreeMap[] {
  return clientsIn(readUnexpanded(text).tree);
}

/**
 * The text with one key of one client set, or removed. A value that the key has already keeps its references, and any
 * other is taken literally. Throws a `ConfigError` where the change cannot be made without changing something else.
 */
export function setClientKey(text: string, index: number, key: string, value: ClientValue | undefined): string {
  const name = `clients[${index}].${key}`;
  checkLines(name, [value ?? []].flat());
  const { root, tree } = readUnexpanded(text);
  const clients = clientsIn(tree);
  const { [key]: old, ...others } = clients[index] ?? {};
  const oldItems = [old ?? []].flat();
  const written = value && mapValue(value, (item) => (oldItems.includes(item) ? item : escapeReferences(item)));

  const list = isMap(root) ? findPair(root, 'clients')?.value : undefined;
  const node = isSeq(list) ? list.items[index] : list;
  const edited = isMap(node) ? applySplices(text, editKey(text, node, key, oldItems, written)) : text;
  const expected = clients.with(index, written === undefined ? others : { ...others, [key]: written });
  checkMeaning(name, () => means(edited, tree, expected));
  return edited;
}

/** The text with one more client, whose values are taken literally. */
export function addClient(text: string, values: Readonly<Record<string, ClientValue>>): string {
  checkLines('clients', Object.values(values).flat());
  const { root, tree } = readUnexpanded(text);
  const entries = Object.entries(values).map(([key, value]) => [key, mapValue(value, escapeReferences)] as const);
  const pairs = entries.map(([key, value]) => `${key}: ${spell(value)}`);
  const edited = applySplices(text, [insertClient(text, root, pairs)]);
  checkMeaning('clients', () => means(edited, tree, [...clientsIn(tree), Object.fromEntries(entries)]));
  return edited;
}

function editKey(text: string, client: YAMLMap, key: string, old: Tree[], value: ClientValue | undefined): Splice[] {
  const pair = findPair(client, key);
  if (value === undefined) return pair ? removePair(text, client, pair) : [];
  if (!pair) return [addPair(text, client, `${key}: ${spell(value)}`)];
  if (typeof value === 'string' || !isSeq(pair.value)) return [replaceValue(text, pair, spell(value))];
  const entries = value.map((item) => (old.includes(item) ? old.indexOf(item) : yamlScalar(item)));
  return rewriteList(text, pair.value, entries);
}

function insertClient(text: string, root: unknown, pairs: readonly string[]): Splice {
  const inline = `{ ${pairs.join(', ')} }`;
  const block = `- ${pairs.join('\n  ')}`;
  const section = `clients:\n${block.replace(/^/gm, '  ')}`;
  if (!isMap(root)) return appendLines(text, section);
  const pair = findPair(root, 'clients');
  if (!pair) return addPair(text, root, root.flow ? `clients: [${inline}]` : section);
  if (isSeq(pair.value)) return addItem(text, pair.value, pair.value.flow ? inline : block);
  if (isMap(pair.value)) return listAround(text, pair, [inline]);
  const isBare = !root.flow && isScalar(pair.value) && pair.value.value === '';
  return isBare ? addLinesBelow(text, pair, '  ', block) : replaceValue(text, pair, `[${inline}]`);
}

export function clientsIn({ clients }: TreeMap): TreeMap[] {
  return [clients].flat().filter(isTreeMap);
}

function mapValue(value: ClientValue, change: (item: string) => string): ClientValue {
  return typeof value === 'string' ? change(value) : value.map(change);
}

function spell(value: ClientValue): string {
  return typeof value === 'string' ? yamlScalar(value) : `[${value.map(yamlScalar).join(', ')}]`;
}

function means(text: string, before: TreeMap, clients: TreeMap[]): boolean {
  const { tree } = readUnexpanded(text);
  const plain = (rest: TreeMap, list: TreeMap[]): object => ({ ...rest, clients: list.map((each) => ({ ...each })) });
  return isDeepStrictEqual(plain(tree, clientsIn(tree)), plain(before, clients));
}
