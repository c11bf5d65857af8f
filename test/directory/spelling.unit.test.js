import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { dnKey, escapeDnValue, isWithin, leafValue, strictDn } from '../../src/directory/dn.js';
import { canonicalName, matchesGroupName, parseTypedName } from '../../src/directory/names.js';
import { guidBytes, guidText, sidBytes, sidText } from '../../src/directory/wire/identifiers.js';

function holds(...args) {
  const check = args.pop();
  fc.assert(
    fc.property(...args, (...values) => void check(...values)),
    { seed: 4514, numRuns: 500 },
  );
}

const awkward = fc.string({ unit: fc.constantFrom(...'aB2c ,+"\\<>;=#()*\0\néÖ李😀'), minLength: 1 });
const anyText = fc.oneof(awkward, fc.string({ unit: 'binary' }));
const inHex = (value) => Buffer.from(value).toString('hex').replace(/../g, '\\$&');

describe('DNs', () => {
  test.each([
    ['CN=Ann (Ext),OU=Sales\\, EU,DC=corp', ' cn = ann (ext) , ou=SALES\\2c eu ; dc=Corp '],
    ['CN=Zoë,DC=x', 'cn=ZO\\c3\\8b,dc=x'],
    ['CN="Doe, J",DC=x', 'CN=Doe\\, J,DC=x'],
    ['cn=a+uid=b,dc=x', 'UID=B + CN=A,dc=x'],
    ['CN=ΟΔΟΣ,DC=x', 'cn=οδοσ,dc=x'],
  ])('%s is %s', (one, other) => expect(dnKey(one)).toBe(dnKey(other)));

  test.each([
    ['CN=Desk,DC=x', 'CN=Des\u212a,DC=x'],
    ['CN=Zoë,DC=x', 'cn=zoe\u0308,dc=x'],
    ['CN=a\\,OU=b,DC=x', 'CN=a,OU=b,DC=x'],
    ['CN=a\\ ,DC=x', 'CN=a,DC=x'],
    ['CN=a\\+OU=b,DC=x', 'CN=a+OU=b,DC=x'],
  ])('%s is not %s', (one, other) => expect(dnKey(one)).not.toBe(dnKey(other)));

  test('a DN with nothing to escape has the key of its padded spelling', () => {
    holds(fc.string({ unit: fc.constantFrom(...'aZ2_.@- ,=') }), (text) => {
      const dn = `CN=${text},DC=x`;
      if (strictDn(dn)) expect(dnKey(dn)).toBe(dnKey(` ${dn}`));
    });
  });

  test('any text has a key, which is its own key', () => {
    holds(anyText, fc.constantFrom('', 'cn='), (text, start) => {
      const key = dnKey(start + text);
      expect(dnKey(key)).toBe(key);
    });
  });

  test('a value survives escaping, however it is escaped', () => {
    holds(awkward, (value) => {
      const dn = `CN=${escapeDnValue(value)},DC=x`;
      expect(leafValue(strictDn(dn))).toBe(value);
      expect(dnKey(`cn = ${inHex(value.toUpperCase())} , dc=X`)).toBe(dnKey(dn));
    });
  });

  test('no value can make an entry seem to be under another base', () => {
    holds(awkward, (value) => {
      expect(isWithin(`CN=${escapeDnValue(value)},OU=Staff,DC=x`, 'ou=staff, dc=x')).toBe(true);
      expect(isWithin(`CN=${escapeDnValue(`${value},OU=Staff`)},DC=x`, 'OU=Staff,DC=x')).toBe(false);
      expect(isWithin(`CN=${escapeDnValue(value)}\\,OU=Staff,DC=x`, 'OU=Staff,DC=x')).toBe(false);
      expect(isWithin(`CN=${escapeDnValue(value)},OU=NoStaff,DC=x`, 'Staff,DC=x')).toBe(false);
    });
  });
});

describe('names', () => {
  test('the canonical form is stable, and ignores case, form and outer spaces', () => {
    holds(anyText, (text) => expect(canonicalName(canonicalName(text))).toBe(canonicalName(text)));
    holds(awkward, (text) =>
      expect(canonicalName(` ${text.toUpperCase().normalize('NFD')}\t`)).toBe(canonicalName(text)),
    );
  });

  test('no accepted name has an empty part or a control character', () => {
    holds(anyText, fc.constantFrom('', '\\', '@'), anyText, (...parts) => {
      for (const part of Object.values(parseTypedName(parts.join('')) ?? {})) expect(part).toMatch(/^\P{Cc}+$/u);
    });
  });

  test('the star of a pattern stands for one character or more', () => {
    expect(['ABA', 'abba', 'AB-ba'].map((name) => matchesGroupName('ab*ba', name))).toEqual([false, false, true]);
  });
});

describe('identifiers', () => {
  test('known values', () => {
    expect(guidText(Buffer.from('33221100554477668899aabbccddeeff', 'hex'))).toBe(
      '00112233-4455-6677-8899-aabbccddeeff',
    );
    expect(sidText(Buffer.from('01020000000000052000000021020000', 'hex'))).toBe('S-1-5-32-545');
    expect([sidBytes('S-1-5-4294967296'), sidBytes('S-1'), guidBytes('0011')]).toEqual([
      undefined,
      undefined,
      undefined,
    ]);
  });

  test('GUIDs and SIDs survive the round trip', () => {
    holds(fc.uint8Array({ minLength: 16, maxLength: 16 }), (bytes) => {
      expect(guidBytes(guidText(Buffer.from(bytes)))).toEqual(Buffer.from(bytes));
    });
    holds(fc.array(fc.integer({ min: 0, max: 2 ** 32 - 1 }), { maxLength: 15 }), (parts) => {
      const sid = ['S-1-5', ...parts].join('-');
      expect(sidText(sidBytes(sid))).toBe(sid);
    });
  });
});
