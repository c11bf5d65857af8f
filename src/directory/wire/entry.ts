import { isUtf8 } from 'node:buffer';
import { guidText, sidText } from './identifiers.js';

const SID_ATTRIBUTE = /^(objectsid|sidhistory|tokengroups|msexchmasteraccountsid)$/;
/** Their bytes can be valid text by chance, and one attribute must not change its form from person to person. */
const BINARY_ATTRIBUTE = /guid$|photo$|certificate$|^logonhours$|;binary$/;

export function isText(value: Buffer): boolean {
  return isUtf8(value) && !value.some((byte) => byte < 0x20 && byte !== 0x09 && byte !== 0x0a && byte !== 0x0d);
}

function printable(attribute: string, value: Buffer): string {
  if (attribute === 'objectguid') return guidText(value) ?? value.toString('base64');
  if (SID_ATTRIBUTE.test(attribute)) return sidText(value) ?? value.toString('base64');
  // Some GUIDs, such as FreeIPA's, are stored as text.
  const binary = BINARY_ATTRIBUTE.test(attribute) && !(attribute.endsWith('guid') && value.length !== 16);
  return value.toString(binary || !isText(value) ? 'base64' : 'utf8');
}

/** A search result. Attribute names are taken in any letter case. */
export class Entry {
  readonly #values: ReadonlyMap<string, readonly Buffer[]>;

  constructor(
    readonly dn: string,
    valuesByLowerCaseName: ReadonlyMap<string, readonly Buffer[]>,
  ) {
    this.#values = valuesByLowerCaseName;
  }

  bytes(attribute: string): readonly Buffer[] {
    const name = attribute.toLowerCase();
    return this.#values.get(name) ?? this.#values.get(`${name};binary`) ?? [];
  }

  /** GUIDs and SIDs in their usual form, and other binary values as base64. */
  texts(attribute: string): string[] {
    const name = attribute.toLowerCase();
    return this.bytes(name).map((value) => printable(name, value));
  }

  text(attribute: string): string | undefined {
    const [value] = this.bytes(attribute);
    return (value && printable(attribute.toLowerCase(), value)) || undefined;
  }

  integer(attribute: string): bigint | undefined {
    const digits = this.#digits(attribute);
    return digits === undefined ? undefined : BigInt(digits);
  }

  number(attribute: string): number | undefined {
    const digits = this.#digits(attribute);
    return digits === undefined ? undefined : Number(digits);
  }

  /** A generalized time, such as `20240131120000.5Z`, in ms since the epoch. */
  times(attribute: string): number[] {
    return this.texts(attribute)
      .map((text) => text.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)?/, '$1-$2-$3T$4:$5:$6').replace(/:Z$/, 'Z'))
      .map((text) => Date.parse(text))
      .filter(Number.isFinite);
  }

  /** Those of the attributes that have a value, by lower-case name. */
  pick(attributes: readonly string[]): Record<string, string[]> {
    const pairs = attributes.map((name): [string, string[]] => [name.toLowerCase(), this.texts(name)]);
    return Object.fromEntries(pairs.filter(([, values]) => values.length > 0));
  }

  #digits(attribute: string): string | undefined {
    const text = this.bytes(attribute)[0]?.toString('latin1');
    return text !== undefined && /^-?\d+$/.test(text) ? text : undefined;
  }
}
