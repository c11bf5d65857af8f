import { isScalar, type Scalar, type YAMLMap, type YAMLSeq } from 'yaml';
import { BadValue } from '../problems.js';

/** Refuses a value that is valid YAML, but not what its author meant. */
export function checkScalar(node: Scalar): void {
  if (node.tag && node.tag !== 'tag:yaml.org,2002:str') {
    throw new BadValue('YAML reads a value that starts with ! as a tag', 'Put the value in single quotes.');
  }
  if (
    node.type === 'QUOTE_DOUBLE' &&
    node.srcToken &&
    'source' in node.srcToken &&
    losesBackslash(node.srcToken.source)
  ) {
    throw new BadValue(
      'in double quotes a backslash starts an escape (\\n becomes a newline), so this is not the text that it looks like',
      "Use single quotes or none, as in 'CORP\\name', or double the backslash.",
    );
  }
  if (node.type === 'PLAIN' && /^[“„‘]/.test(String(node.value))) {
    throw new BadValue('this value starts with a curly quote, which YAML takes as text', "Use straight quotes: '…'.");
  }
}

export function checkList({ flow, items }: YAMLSeq): void {
  if (flow && items.some((item, index) => isBareRdn(item) && isBareRdn(items[index + 1]))) {
    throw new BadValue(
      'inside [ ], YAML splits a DN at its commas',
      "Put each DN in single quotes, as in ['CN=HR,OU=Groups,DC=corp,DC=example'].",
    );
  }
}

/** A key with no colon is the tail of a value, perhaps of a password, so the message must not name it. */
export function checkMap({ flow, items }: YAMLMap): void {
  if (flow && items.some(({ value }) => value === null)) {
    throw new BadValue(
      'inside { }, YAML splits a value at its commas, and one piece here is no "key: value"',
      "Put a space after each colon, and quote a value that holds a comma or a brace, as in { base: 'OU=Staff,DC=corp' }.",
    );
  }
}

function isBareRdn(node: unknown): boolean {
  return isScalar(node) && node.type === 'PLAIN' && /^[A-Za-z]+ *=/.test(String(node.value));
}

/** The escapes that JSON writers use for visible text are meant; any other was a backslash. */
function losesBackslash(source: string): boolean {
  return [...source.matchAll(/\\(u[0-9a-fA-F]{4}|.)/gs)].some(([, code = '']) =>
    code.length === 1
      ? !'\\"/\r\n'.includes(code)
      : /[\p{Cc}\p{Zl}\p{Zp}]/u.test(String.fromCharCode(Number.parseInt(code.slice(1), 16))),
  );
}
