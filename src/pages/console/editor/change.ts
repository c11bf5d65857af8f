import { accessSync, constants, realpathSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Config } from '../../../config/config.js';
import { type ConfigFile, sizeOf, withText } from '../../../config/config-files.js';
import { ConfigError } from '../../../config/problems.js';
import { runTask } from '../../../config/run-task.js';
import type { EditorDraft } from '../../../store/editor-drafts.js';
import type { Edit, Editor, Source } from './editor.js';
import { fileName, type ShownProblem, showProblems } from './source.js';

/** An edit that gives a valid config, and is not yet saved. */
export interface Change extends Edit {
  source: Source;
  /** As it is without the change. */
  file: ConfigFile;
  config: Config;
  /** Absent where the changed lines also hold a secret, as in a file of one line. */
  diff?: string;
}

const SECRET_KEY = /(?:^-|[\s{,"'])(?:password|secret|clientSecret|previousSecrets)["']?\s*:\s*\S/;

/** The file in which the entry stands, else the one that the admin chose, else the main one. */
export function fileOf(editor: Editor, source: Source, draft: EditorDraft): ConfigFile {
  const { files, config } = source;
  const home = draft.name === '' ? undefined : editor.find(source, draft)?.file;
  return home ?? files.find(({ path }) => fileName(config.file, path) === draft.file) ?? files[0];
}

export async function prepareChange(
  editor: Editor,
  source: Source,
  draft: EditorDraft,
  secretHash: string,
): Promise<Change | { problems: ShownProblem[] }> {
  const file = fileOf(editor, source, draft);
  let files: Source['files'] | undefined;
  try {
    const edit = await editor.edit(source, file, draft, secretHash);
    files = withText(source.files, file.path, edit.text);
    const config = await runTask(sizeOf(files), 'parse', files);
    const name = fileName(config.file, file.path);
    const diff = await runTask(file.text.length, 'diff', name, file.text, edit.text);
    return {
      ...edit,
      source,
      file,
      config,
      diff: edit.dropsSecret || showsSecret(diff, source.config) ? undefined : diff,
    };
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    // An editor that refuses knows neither the file nor a line.
    const problems = files ? error.problems : error.problems.map((each) => ({ ...each, file: file.path, line: 0 }));
    return { problems: await showProblems(problems, source.config.file, files ?? source.files) };
  }
}

/** By value, and by key for a value that the file spells with escapes. Added lines repeat only what removed ones hold. */
function showsSecret(diff: string, { secret, previousSecrets, store, domains, clients, upstreams }: Config): boolean {
  const secrets = [
    ...[secret ?? [], previousSecrets, store.kind === 'postgres' ? store.url : []].flat(),
    ...domains.flatMap((domain) => (domain.kind === 'file' ? [] : (domain.password ?? []))),
    ...clients.flatMap((client) => client.secrets),
    ...upstreams.map((upstream) => upstream.clientSecret),
  ];
  const removed = diff.split('\n').filter((line, index) => index > 0 && line.startsWith('-'));
  return removed.some((line) => SECRET_KEY.test(line) || secrets.some((each) => line.includes(each)));
}

/** A forecast. Saving may still find the file read-only, as it does a single file mounted into a container. */
export function looksWritable(file: string): boolean {
  try {
    const target = realpathSync(file);
    for (const path of [target, dirname(target)]) accessSync(path, constants.W_OK);
    return (statSync(target).mode & 0o222) !== 0;
  } catch {
    return false;
  }
}
