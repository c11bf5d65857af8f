import { readFileSync } from 'node:fs';
import { type Document, isMap, isScalar, LineCounter, parseDocument } from 'yaml';
import { z } from 'zod';
import { canonicalName, parseTypedName } from '../names.js';

const text = z.string({ error: (issue) => (issue.input === undefined ? 'is missing' : 'must be text') });
const filled = text.min(1, 'must not be empty');
const flag = z.stringbool({ error: 'must be true or false' }).default(false);
const list = z.preprocess(
  (value) => (typeof value === 'string' ? [value].filter(Boolean) : value),
  z.array(filled, 'must be a list'),
);

function mapOf<Value extends z.ZodType>(value: Value): z.ZodType<Record<string, z.output<Value>>> {
  return z.record(z.string(), value, {
    error: (issue) => (issue.input === undefined ? 'is missing' : 'must be a map'),
  });
}

function fields<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === 'unrecognized_keys' ? `is not a key here; use ${Object.keys(shape).join(', ')}` : 'must be a map',
  });
}

const userSchema = fields({
  password: filled,
  id: filled.optional(),
  name: filled.optional(),
  givenName: filled.optional(),
  familyName: filled.optional(),
  email: filled.optional(),
  groups: list.default([]),
  attributes: mapOf(list).default({}),
  disabled: flag,
  expired: flag,
  locked: flag,
  mustChangePassword: flag,
});
const groupSchema = z.preprocess((value) => value || {}, fields({ groups: list.default([]) }));
const contentsSchema = fields({
  users: mapOf(userSchema),
  groups: z.preprocess((value) => value || {}, mapOf(groupSchema)).default({}),
});

export type FileUser = z.output<typeof userSchema>;
export type FileContents = z.output<typeof contentsSchema>;
export type ParsedFile = { kind: 'valid'; contents: FileContents } | { kind: 'invalid'; problems: string[] };

interface Problem {
  path: readonly PropertyKey[];
  message: string;
}

export function readDirectoryFile(path: string): string {
  const bytes = readFileSync(path);
  return new TextDecoder(bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf-16le' : 'utf-8').decode(bytes);
}

export function unreadable(path: string, error: unknown): string {
  return `${path}: cannot be read (${(error as NodeJS.ErrnoException).code})`;
}

export function parseDirectoryFile(path: string, source: string): ParsedFile {
  const lineCounter = new LineCounter();
  // The failsafe schema leaves every value as text, so that a password of 007 stays 007.
  const document = parseDocument(source, { lineCounter, schema: 'failsafe', prettyErrors: false });
  const at = (offset: number): string => `${path}:${lineCounter.linePos(offset).line}`;

  // The parser's own messages can quote the line, and with it a password.
  const syntax = [...document.errors, ...document.warnings].map(
    (error) => `${at(error.pos[0])}: not valid YAML (${error.code.toLowerCase().replaceAll('_', ' ')})`,
  );
  if (syntax.length > 0) return { kind: 'invalid', problems: syntax };

  let value: unknown;
  try {
    value = document.toJS();
  } catch {
    return { kind: 'invalid', problems: [`${at(0)}: an alias leads nowhere; quote any value that starts with *`] };
  }
  const result = contentsSchema.safeParse(value);
  const problems = result.success ? clashes(result.data) : result.error.issues.flatMap(problemsOf);
  if (result.success && problems.length === 0) return { kind: 'valid', contents: result.data };
  return {
    kind: 'invalid',
    problems: problems.map(
      ({ path: keys, message }) => `${at(offsetOf(document, keys))}: ${keys.join('.') || 'the file'} ${message}`,
    ),
  };
}

/** Everything wrong with a `kind: file` directory, each as `file:line: problem`. */
export function checkDirectoryFile(path: string): string[] {
  let source: string;
  try {
    source = readDirectoryFile(path);
  } catch (error) {
    return [unreadable(path, error)];
  }
  const parsed = parseDirectoryFile(path, source);
  return parsed.kind === 'invalid' ? parsed.problems : [];
}

function problemsOf(issue: z.core.$ZodIssue): Problem[] {
  if (issue.code !== 'unrecognized_keys') return [issue];
  return issue.keys.map((key) => ({ path: [...issue.path, key], message: issue.message }));
}

function clashes({ users, groups }: FileContents): Problem[] {
  const problems: Problem[] = [];
  const seen = new Map<string, string>();
  const once = (kind: string, value: string, path: string[]): void => {
    const key = `${kind} ${canonicalName(value)}`;
    if (seen.has(key)) problems.push({ path, message: `repeats the ${kind} of ${seen.get(key)}` });
    else seen.set(key, path.slice(0, 2).join('.'));
  };
  for (const [name, user] of Object.entries(users)) {
    if (parseTypedName(name)?.kind !== 'bare') {
      problems.push({ path: ['users', name], message: 'must be a plain account name, with no @ or \\' });
    }
    once('account name', name, ['users', name]);
    if (user.id) once('id', user.id, ['users', name, 'id']);
  }
  for (const name of Object.keys(groups)) once('group name', name, ['groups', name]);
  return problems;
}

/** Where the deepest key of `path` that the file has stands. */
function offsetOf(document: Document, path: readonly PropertyKey[]): number {
  let node: unknown = document.contents;
  let offset = 0;
  for (const step of path) {
    const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && key.value === step) : undefined;
    if (!pair || !isScalar(pair.key)) break;
    offset = pair.key.range?.[0] ?? offset;
    node = pair.value;
  }
  return offset;
}
