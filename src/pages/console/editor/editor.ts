import type { EventOf } from '../../../audit/events.js';
import type { Config } from '../../../config/config.js';
import type { ConfigFile, ConfigFiles } from '../../../config/config-files.js';
import type { Tree, TreeMap } from '../../../config/yaml/tree.js';
import type { EditorDraft } from '../../../store/editor-drafts.js';
import type { AdminRequest } from '../guard.js';

/** The config as the files give it, which is a moment ahead of the running one after a save. */
export interface Source {
  files: ConfigFiles;
  config: Config;
  /** What each of the files spells, with its references unexpanded. */
  spellings: { file: ConfigFile; roles: Map<string, Tree[]>; clients: TreeMap[] }[];
}

/** A draft, worked into the text of its file. */
export interface Edit {
  text: string;
  /** What changes, in words and with no secret. Each gets an audit event of its own, as a long one would be cut. */
  steps: string[];
  /** A role's groups, as the text spells them. */
  groups?: string[];
  /** The text holds the hash that it was given. */
  makesSecret?: boolean;
  /** The lines that go hold a stored secret. */
  dropsSecret?: boolean;
}

/** What differs between the editor of roles and that of apps. */
export interface Editor {
  /** Also the parameter and the form field that name the entry. */
  kind: 'role' | 'app';
  tab: string;
  /** Of the page that lists the entries. The editor's own lie below it. */
  path: string;
  /** The fields of its form. */
  fields: readonly string[];
  /** The entry as its file spells it. Undefined: no file has it. */
  find(
    source: Source,
    draft: Pick<EditorDraft, 'name' | 'fields'>,
  ): { file: ConfigFile; spelling: unknown } | undefined;
  /** The fields before anything is typed. Undefined: there is nothing to edit. */
  open(request: AdminRequest, source: Source, name: string): Record<string, string> | undefined;
  /** What the editor's view needs, beside the draft. */
  viewData(request: AdminRequest, source: Source, draft: EditorDraft): Promise<object> | object;
  /** What the file says of the entry, for an admin whose draft began before that. */
  describeCurrent(source: Source, draft: EditorDraft): string;
  /** Throws a `ConfigError` where the text can't be changed so. */
  edit(source: Source, file: ConfigFile, draft: EditorDraft, secretHash: string): Promise<Edit>;
  /** What the entry would be, for a plan whose diff can't be shown. */
  describeResult(draft: EditorDraft, edit: Edit, config: Config): string;
  nameOf(draft: EditorDraft): string;
  savedEvent(name: string, step: string): EventOf<'admin'>;
  downloadedEvent(name: string, steps: readonly string[]): EventOf<'admin'>;
}

/** The lines of a field, each once. */
export function linesOf(text = ''): string[] {
  return [...new Set(text.split(/\r\n?|\n/).map((line) => line.trim()))].filter(Boolean);
}

export function stepsBetween(before: readonly string[], after: readonly string[]): string[] {
  return [
    ...after.filter((item) => !before.includes(item)).map((item) => `added ${item}`),
    ...before.filter((item) => !after.includes(item)).map((item) => `removed ${item}`),
  ];
}

export const SAVED = 'Saved. The change applies within a few seconds.';
