import type { GroupReference } from './config.js';
import { countStars } from './patterns.js';
import { BadValue } from './problems.js';
import { readDn } from './shape/ldap-syntax.js';

/** Reads a SID, a DN, `DOMAIN\name` or a bare name. Throws a `BadValue` for anything else. */
export function parseGroupReference(text: string): GroupReference {
  if (/^S-1-\d/i.test(text)) {
    if (/^S-1(?:-\d{1,15}){2,16}$/i.test(text)) return { kind: 'sid', text, sid: text.toUpperCase() };
    throw new BadValue('is not a whole SID', 'Write it as in S-1-5-21-1-2-3-1105.');
  }
  if (/^[A-Za-z][A-Za-z0-9-]*\s*=/.test(text)) {
    if (text.includes('*'))
      throw new BadValue('a DN cannot be a pattern', 'Use a name, such as CORP\\Project*, or write a real * as \\2a.');
    if (!text.includes(','))
      throw new BadValue('is only the start of a DN', "Write the whole DN in single quotes, or just the group's name.");
    return { kind: 'dn', text, dn: readDn(text) };
  }
  const parts = text.split('\\').map((part) => part.trim());
  const [name = '', domain] = parts.toReversed();
  if (parts.length > 2 || parts.includes('')) {
    throw new BadValue('is not a group', 'Write DOMAIN\\name with one backslash; several groups go in a list: [a, b].');
  }
  if (countStars(name) > 1 || domain?.includes('*')) {
    throw new BadValue('a pattern has one *, in the name of the group', 'Write it as in CORP\\Project*.');
  }
  return domain === undefined ? { kind: 'name', text, name } : { kind: 'name', text, domain, name };
}
