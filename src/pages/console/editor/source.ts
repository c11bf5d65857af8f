import { dirname, relative } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { permissionsOf } from '../../../admin/permissions.js';
import type { Config } from '../../../config/config.js';
import { areCurrent, type ConfigFiles, sizeOf } from '../../../config/config-files.js';
import { includedPaths } from '../../../config/include.js';
import { ConfigError, type ConfigProblem } from '../../../config/problems.js';
import { isLarge, readConfigFiles, runTask } from '../../../config/run-task.js';
import type { TreeMap } from '../../../config/yaml/tree.js';
import { decide } from '../../../policy/decide.js';
import { compilePolicyInTurns } from '../../../policy/policy.js';
import { BadRequest } from '../../../web/forms.js';
import type { AdminRequest } from '../guard.js';
import type { Source } from './editor.js';

/** A problem as the console words it. `subject` is the app or role that it is about. */
export interface ShownProblem extends ConfigProblem {
  subject?: string;
}

/** By the running config, so that a reload reads afresh what the files refer to. */
const LARGE_SOURCES = new WeakMap<Config, Source>();

export async function loadSource(running: Config): Promise<Source | { problems: ShownProblem[] }> {
  const { file } = running;
  const known = LARGE_SOURCES.get(running);
  if (known && isCurrent(known)) return known;
  let files: ConfigFiles | undefined;
  try {
    files = await readConfigFiles(file);
    const bytes = sizeOf(files);
    const source: Source = { files, config: await runTask(bytes, 'parse', files), spellings: [] };
    for (const each of files) source.spellings.push({ file: each, ...(await runTask(bytes, 'rawEntries', each.text)) });
    if (isLarge(bytes)) LARGE_SOURCES.set(running, source);
    return source;
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return { problems: await showProblems(error.problems, file, files) };
  }
}

function isCurrent({ files, config }: Source): boolean {
  const included = files.slice(1).map(({ path }) => path);
  return areCurrent(files) && isDeepStrictEqual(includedPaths(config.include ?? [], config.file), included);
}

/** Undefined: the page that says what is wrong with the files has been shown. */
export async function readSource(request: AdminRequest, tab: string): Promise<Source | undefined> {
  const source = await loadSource(request.site.config);
  if ('config' in source) return source;
  const problem = 'The config file is not valid, so it can’t be edited here. The last good config keeps running.';
  request.show('broken-file', { problem, tab, ...source }, 409);
  return undefined;
}

/** As `readSource`. A request that is sent slowly began under an earlier config, so the files must admit it too. */
export async function readSourceToEdit(request: AdminRequest, tab: string): Promise<Source | undefined> {
  const source = await readSource(request, tab);
  if (!source || (await isAdminUnder(source.config, request))) return source;
  throw new BadRequest(403, 'the config file no longer gives you the console');
}

/** Whether the admin would still be a full admin under another config than the running one. */
export async function isAdminUnder(
  config: Config,
  { site, admin }: Pick<AdminRequest, 'site' | 'admin'>,
): Promise<boolean> {
  const policy = await compilePolicyInTurns(config);
  await policy.exclusions.lookUp(site.domains, admin, []);
  return permissionsOf(config, decide(admin, {}, { now: site.now() }, policy).roles).includes('administer');
}

/** As seen from the folder of the main file. */
export function fileName(mainFile: string, path: string): string {
  return relative(dirname(mainFile), path).replaceAll('\\', '/');
}

export async function showProblems(
  problems: readonly ConfigProblem[],
  mainFile: string,
  files?: ConfigFiles,
): Promise<ShownProblem[]> {
  const clients = new Map<string, TreeMap[] | undefined>();
  for (const { path, text } of files ?? []) {
    if (problems.some(({ file, key }) => file === path && key.startsWith('clients[')))
      clients.set(path, await clientsIn(text));
  }
  return problems.map((problem) => {
    const file = fileName(mainFile, problem.file);
    const [, index, key = ''] = /^clients\[(\d+)\]\.?(.*)/.exec(problem.key) ?? [];
    const inFile = clients.get(problem.file);
    const app = index && inFile && labelOf(inFile[Number(index)]);
    return app ? { ...problem, file, subject: app, key: key.replace(/\[\d+\]/g, '') } : { ...problem, file };
  });
}

/** As the file spells them, since what a reference brings in may be secret. Undefined: its YAML is broken. */
function clientsIn(text: string): Promise<TreeMap[] | undefined> {
  return runTask(text.length, 'rawClients', text).catch((error: unknown) => {
    if (error instanceof ConfigError) return undefined;
    throw error;
  });
}

function labelOf({ name, id }: TreeMap = {}): string {
  const label = [name, id].find((each) => typeof each === 'string');
  return label ? `The app ${label}` : 'An app with no id';
}
