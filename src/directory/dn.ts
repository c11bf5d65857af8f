import { foldCase } from './names.js';

interface Assertion {
  type: string;
  value: string;
}

type Rdn = Assertion[];

/** One `type=value`, quoted or not, and the separator after it. */
const ASSERTION = /\s*([\w.-]+)\s*=(?: *"((?:\\.|[^"\\])*)" *|((?:\\.|[^,;+\\])*))([,;+]|$)/gsy;

/** Most DNs: nothing in them is escaped, quoted or padded, so they need no parsing. */
const PLAIN = /^[\w.-]+=[\w.@-]+(?: [\w.@-]+)*(?:,[\w.-]+=[\w.@-]+(?: [\w.@-]+)*)*$/;

function parse(dn: string): Rdn[] | undefined {
  const rdns: Rdn[] = [[]];
  for (const [, type = '', quoted, plain = '', separator] of dn.matchAll(ASSERTION)) {
    rdns.at(-1)?.push({ type, value: unescapeValue(quoted ?? trimUnescaped(plain)) });
    if (separator === '') return rdns;
    if (separator !== '+') rdns.push([]);
  }
  return undefined;
}

function trimUnescaped(value: string): string {
  const tokens = value.match(/\\.|./gs) ?? [];
  const significant = (token: string): boolean => token !== ' ';
  return tokens.slice(tokens.findIndex(significant), tokens.findLastIndex(significant) + 1).join('');
}

function unescapeValue(value: string): string {
  // A run of hex escapes is decoded whole, as one character can take several.
  return value.replace(/((?:\\[\da-f]{2})+)|\\(.)/gis, (_, hex: string | undefined, character: string) =>
    hex ? Buffer.from(hex.replaceAll('\\', ''), 'hex').toString() : character,
  );
}

export function escapeDnValue(value: string): string {
  return value.replace(
    /["+,;<=>\\\0\r\n]|^[ #]| $/g,
    (character) => `\\${character.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
}

function spell(rdns: Rdn[], convert: (text: string) => string): string {
  const spellOne = ({ type, value }: Assertion): string => `${convert(type)}=${escapeDnValue(convert(value))}`;
  return rdns.map((rdn) => rdn.map(spellOne).sort().join('+')).join(',');
}

/** Equal for any two spellings of one DN. Text that is no DN equals only itself, in any letter case. */
export function dnKey(dn: string): string {
  if (PLAIN.test(dn)) return dn.toLowerCase();
  const rdns = parse(dn);
  return rdns ? spell(rdns, foldCase) : foldCase(dn.trim());
}

/** The DN as every server accepts it, or undefined when the text is none. */
export function strictDn(dn: string): string | undefined {
  const rdns = parse(dn);
  return rdns && spell(rdns, (text) => text);
}

/** Whether `dn` is `base` or lies below it. */
export function isWithin(dn: string, base: string): boolean {
  // The usual case, on every refresh: both are as the server spells them, and no comma can be part of a value.
  if (dn.endsWith(`,${base}`) && !/[\\"]/.test(dn)) return true;
  // A key spells a comma inside a value in hex, so each bare comma is a boundary.
  return `,${dnKey(dn)}`.endsWith(`,${dnKey(base)}`);
}

/** The `CN` and the `Ann` of `CN=Ann,OU=Staff`. */
export function leafOf(dn: string): Assertion | undefined {
  return parse(dn)?.[0]?.[0];
}

/** The `Ann` of `CN=Ann,OU=Staff`. */
export function leafValue(dn: string): string | undefined {
  return leafOf(dn)?.value;
}

/** The `corp.example` of `CN=Ann,DC=corp,DC=example`, in lower case. */
export function domainOfDn(dn: string): string {
  const parts = (parse(dn) ?? []).flat();
  const labels = parts.slice(parts.findLastIndex(({ type }) => type.toLowerCase() !== 'dc') + 1);
  return labels.map(({ value }) => value.toLowerCase()).join('.');
}

export function dnOfDomain(dnsName: string): string {
  return dnsName
    .split('.')
    .map((label) => `DC=${escapeDnValue(label)}`)
    .join(',');
}

/** The `OU=Staff` of `CN=Ann,OU=Staff`. Empty at the top. */
export function parentDn(dn: string): string {
  return spell(parse(dn)?.slice(1) ?? [], (text) => text);
}
