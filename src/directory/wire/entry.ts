import { isUtf8 } from 'node:buffer';
import { guidText, sidText } from './identifiers.js';

const SID_ATTRIBUTE = /^(objectsid|sidhistory|tokengroups|msexchmasteraccountsid)$/;
/** Their bytes can be valid text by chance, and one attribute must not change its form from person to person. */
const BINARY_ATTRIBUTE = /guid$|photo$|certificate$|^logonhours$|;binary$/;

const MOST_SPELLINGS = 1000;
const GENERALIZED_TIME = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)?(.*)$/s;
const NONE: readonly Buffer[] = [];

/** A pass over everyone asks for the same few attributes a million times. */
const spellings = new Map<string, { name: string; binary: string }>();

function spellingOf(attribute: string): { name: string; binary: string } {
  const known = spellings.get(attribute);
  if (known) return known;
  const name = attribute.toLowerCase();
  const spelling = { name, binary: `${name};binary` };
  if (spellings.size < MOST_SPELLINGS) spellings.set(attribute, spelling);
  return spelling;
}

function timeOf(text: string): number {
  const parts = GENERALIZED_TIME.exec(text);
  if (!parts) return Date.parse(text);
  const [, year, month, day, hour, minute, second, rest] = parts;
  return Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second ?? '00'}${rest}`);
}

export function isText(value: Buffer): boolean {
  let isAscii = true;
  for (const byte of value) {
    if (byte < 0x20 && byte !== 0x09 && byte !== 0x0a && byte !== 0x0d) return false;
    isAscii &&= byte < 0x80;
  }
  return isAscii || isUtf8(value);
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
    const { name, binary } = spellingOf(attribute);
    return this.#values.get(name) ?? this.#values.get(binary) ?? NONE;
  }

  /** GUIDs and SIDs in their usual form, and other binary values as base64. */
  texts(attribute: string): string[] {
    const { name } = spellingOf(attribute);
    return this.bytes(name).map((value) => printable(name, value));
  }

  text(attribute: string): string | undefined {
    const [value] = this.bytes(attribute);
    return (value && printable(spellingOf(attribute).name, value)) || undefined;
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
    const times: number[] = [];
    for (const value of this.bytes(attribute)) {
      const time = timeOf(value.toString());
      if (Number.isFinite(time)) times.push(time);
    }
    return times;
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
