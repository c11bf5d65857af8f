import {
  AndFilter,
  EqualityFilter,
  type Filter,
  FilterParser,
  LessThanEqualsFilter,
  NotFilter,
  OrFilter,
  PresenceFilter,
  SubstringFilter,
} from 'ldapts';
import { DirectoryFault } from './faults.js';
import { guidBytes, sidBytes } from './identifiers.js';

// Filters are built as objects and never as text, so no value needs escaping and none can inject a clause.

const BATCH = 250;

/** For work that nobody waits for. A server's time over a search grows with the square of its size. */
export const BULK_BATCH = 100;

export function equal(attribute: string, value: string | Buffer): Filter {
  return new EqualityFilter({ attribute, value });
}

export function present(attribute: string): Filter {
  return new PresenceFilter({ attribute });
}

/** As a negation, which no index serves. With `>=`, a server may list the whole range before it looks at other clauses. */
export function above(attribute: string, value: number): Filter {
  return new NotFilter({ filter: new LessThanEqualsFilter({ attribute, value: String(value) }) });
}

export function allOf(...filters: (Filter | undefined)[]): Filter {
  return new AndFilter({ filters: filters.filter((filter) => filter !== undefined) });
}

export function anyOf(filters: Filter[]): Filter {
  return new OrFilter({ filters });
}

/** Some directories hold an accented letter as two code points, and don't take it as equal to one. */
export function named(attribute: string, name: string): Filter {
  const forms = new Set([name.normalize('NFC'), name.normalize('NFD')]);
  return anyOf([...forms].map((form) => equal(attribute, form)));
}

/** Matches a value as `Entry.texts` prints it. */
export function holding(attribute: string, value: string): Filter {
  const name = attribute.toLowerCase();
  if (name === 'objectguid') return equal(attribute, guidBytes(value) ?? value);
  if (name === 'objectsid') return equal(attribute, sidBytes(value) ?? value);
  const bytes = Buffer.from(value, 'base64');
  return equal(attribute, name.endsWith('guid') && bytes.length === 16 && value.endsWith('==') ? bytes : value);
}

/** `pattern` may hold one `*`. */
export function matching(attribute: string, pattern: string): Filter {
  const [initial = '', final] = pattern.split('*');
  if (final === undefined) return equal(attribute, pattern);
  return initial || final ? new SubstringFilter({ attribute, initial, final }) : present(attribute);
}

/** In any of the attributes. Servers differ in which letters beyond ASCII they fold, so the usual spellings are all sent. */
export function containing(attributes: readonly string[], text: string): Filter {
  if (!text) return anyOf(attributes.map(present));
  const lower = text.toLowerCase();
  const capitalised = lower.replace(/(?<![\p{L}\p{M}])\p{L}/gu, (letter) => letter.toUpperCase());
  const cases = /^[ -~]*$/.test(text) ? [text] : [text, lower, text.toUpperCase(), capitalised];
  const forms = [...new Set(cases.flatMap((each) => [each.normalize('NFC'), each.normalize('NFD')]))];
  return anyOf(attributes.flatMap((attribute) => forms.map((form) => new SubstringFilter({ attribute, any: [form] }))));
}

/** A filter from the config. Throws an error that names the setting. */
export function configuredFilter(setting: string, text: string | undefined): Filter | undefined {
  if (text === undefined) return undefined;
  // ldapts reads each escaped byte as a character, which breaks any letter that is not ASCII.
  const decoded = text
    .trim()
    .replace(/(?:\\[89a-f][\da-f])+/gi, (run) => Buffer.from(run.replaceAll('\\', ''), 'hex').toString());
  try {
    return FilterParser.parseString(decoded);
  } catch (cause) {
    throw new DirectoryFault({ code: 'invalid-filter', setting, message: (cause as Error).message }, { cause });
  }
}

/** Splits values so that a search for one batch stays below every server's default size limit. */
export function batches<T>(values: Iterable<T>, size = BATCH): T[][] {
  const all = [...values];
  return Array.from({ length: Math.ceil(all.length / size) }, (_, at) => all.slice(at * size, (at + 1) * size));
}
