import { hostname } from 'node:os';
import type { Config } from '../config/config.js';
import { listSettingsInSteps, type Setting } from '../config/settings-list.js';
import { inTurns, mapInTurns, oneAtATime, pacer } from '../directory/waiting.js';
import { messageOf } from '../log/log.js';
import type { RecordedSetting, SettingsRecord } from '../store/recorded-settings.js';
import type { Needs } from './services.js';

type RecordingDeps = Needs<'now' | 'sealer' | 'store.recordedSettings'>;
export type ConfigAuditDeps = RecordingDeps & Needs<'audit' | 'config' | 'log'>;

type Authors = NonNullable<SettingsRecord['authors']>;
type Settings = ReadonlyMap<string, Setting>;

/** One that may have changed, with a signature for each secret, the current one first. */
type SignedSetting = Pick<Setting, 'shown'> & { signatures: string[] };

interface SettingChange {
  setting: string;
  step: string;
  actor?: string;
}

const SHARED = 'shared';
const PURPOSE = 'setting';
const FOREVER = Number.MAX_SAFE_INTEGER;
/** A container has a new host name at each start, and leaves its record behind. */
const INSTANCE_KEPT_MS = 400 * 24 * 3600_000;
/** A save is loaded within seconds, or else by a restart. */
const AUTHOR_KEPT_MS = 3600_000;
const LONGEST_VALUE = 180;
/** These may differ between instances, so each is compared with its own earlier self. */
const OF_INSTANCE = /^(listen\.(host|port|tls)|metrics\.\w+|store|domains\..+\.(path|keytab))$/;

/** Turns each config that a server runs into audit events, one for each difference from the config before. */
export class ConfigAudit {
  private readonly waiting: Config[] = [];
  private seen?: Settings;
  private readonly inTurn = oneAtATime();

  /** Call it at the start, and after each reload. It never throws: what an outage holds up waits for `catchUp`. */
  note(deps: ConfigAuditDeps): Promise<void> {
    this.waiting.push(deps.config);
    return this.catchUp(deps).catch((error: unknown) =>
      deps.log.warn({ reason: messageOf(error) }, 'the audit trail is behind the config'),
    );
  }

  catchUp(deps: ConfigAuditDeps): Promise<void> {
    return this.inTurn(async () => {
      for (let [config] = this.waiting; config; [config] = this.waiting) {
        await this.record(deps, config);
        this.waiting.shift();
      }
    });
  }

  private async record(deps: ConfigAuditDeps, config: Config): Promise<void> {
    const { seen } = this;
    const settings = await inTurns(listSettingsInSteps(config));
    // A reload speaks only of what it changed: another instance may be ahead in the rest.
    const touched = seen && new Set(differingPaths(seen, settings));
    if (touched?.size === 0) return;
    const scopes = [
      { scope: SHARED, expiresAt: FOREVER, isOwn: false },
      { scope: `${hostname()} ${config.file}`, expiresAt: deps.now() + INSTANCE_KEPT_MS, isOwn: true },
    ];
    for (const { scope, expiresAt, isOwn } of scopes) {
      const concerns = (path: string): boolean => (touched?.has(path) ?? true) && OF_INSTANCE.test(path) === isOwn;
      // Signing thousands takes too long for a transaction.
      const signed = await mapInTurns(
        [...settings].filter(([path]) => concerns(path)),
        ([path, { shown, whole }]) => [path, { shown, signatures: deps.sealer.signatures(PURPOSE, whole) }] as const,
      );
      const changes = await deps.store.recordedSettings.change(scope, expiresAt, (record) =>
        update(deps, record, new Map(signed), concerns),
      );
      const pace = pacer();
      for (const { actor, ...change } of changes) {
        await pace();
        const code = seen ? 'config.changed' : 'config.changed-at-start';
        deps.audit.record({ code, ...change }, undefined, { actor });
      }
      if (changes.length > 0) await deps.audit.flush();
    }
    this.seen = settings;
  }
}

/**
 * Call it just before an admin's change is written to the file. The events of the reload then name that admin.
 * It resolves to a function that takes this back, for a write that fails.
 */
export async function announceChange(
  deps: RecordingDeps,
  before: Config,
  after: Config,
  actor: string,
): Promise<() => Promise<void>> {
  const settings = await inTurns(listSettingsInSteps(after));
  const paths = differingPaths(await inTurns(listSettingsInSteps(before)), settings);
  const expiresAt = deps.now() + AUTHOR_KEPT_MS;
  const edit = (step: (authors: Authors) => Authors): Promise<void> =>
    deps.store.recordedSettings.change(SHARED, FOREVER, (record) => ({
      next: { ...record, authors: step(record.authors ?? []) },
      result: undefined,
    }));
  const own: Authors = paths.map((path) => {
    const setting = settings.get(path);
    return [path, { actor, expiresAt, signature: setting && deps.sealer.sign(PURPOSE, setting.whole) }];
  });
  await edit((authors) => [...authors, ...own]);
  return () =>
    edit((authors) => authors.filter(([, author]) => author.actor !== actor || author.expiresAt !== expiresAt));
}

function differingPaths(before: Settings, after: Settings): string[] {
  const paths: string[] = [];
  for (const [path, { whole }] of before) if (after.get(path)?.whole !== whole) paths.push(path);
  for (const path of after.keys()) if (!before.has(path)) paths.push(path);
  return paths;
}

function update(
  { now }: Needs<'now'>,
  record: SettingsRecord,
  settings: ReadonlyMap<string, SignedSetting>,
  concerns: (path: string) => boolean,
): { next: SettingsRecord; result: SettingChange[] } {
  const recorded = new Map(record.settings);
  let authors = record.authors?.filter(([, { expiresAt }]) => expiresAt > now()) ?? [];
  const changes: SettingChange[] = [];
  for (const path of new Set([...[...recorded.keys()].filter(concerns), ...settings.keys()])) {
    const [was, setting] = [recorded.get(path), settings.get(path)];
    const is = setting && { shown: setting.shown, signature: setting.signatures[0] as string };
    if (is) recorded.set(path, is);
    else recorded.delete(path);
    if (was && setting?.signatures.includes(was.signature)) continue;
    // The first start has nothing to compare with.
    if (!record.settings) continue;
    const isOfThis = ([saved, { signature }]: Authors[number]): boolean =>
      saved === path && signature === is?.signature;
    const actor = authors.find(isOfThis)?.[1].actor;
    authors = authors.filter((author) => !isOfThis(author));
    for (const step of stepsBetween(was, is)) changes.push({ setting: path, step, actor });
  }
  return { next: { settings: [...recorded], authors }, result: changes };
}

/** A list gets a step for each item, as one long event would be cut. */
function stepsBetween(was: RecordedSetting | undefined, is: RecordedSetting | undefined): string[] {
  const [before, after] = [was?.shown, is?.shown];
  const hidden = `${was ? (is ? 'changed' : 'removed') : 'set'} (the value is not shown)`;
  if (before === undefined && after === undefined) return [hidden];
  if (Array.isArray(before) || Array.isArray(after)) {
    const [old, next] = [[before ?? []].flat(), [after ?? []].flat()];
    const steps = [
      ...next.filter((item) => !old.includes(item)).map((item) => `added ${item}`),
      ...old.filter((item) => !next.includes(item)).map((item) => `removed ${item}`),
    ];
    if (steps.length > 0) return steps;
    return [String(old) === String(next) ? hidden : 'reordered'];
  }
  if (before === after) return [hidden];
  if (before === undefined) return [`set to ${after}`];
  return [after === undefined ? `removed (it was ${before})` : `changed from ${shorten(before)} to ${after}`];
}

function shorten(text: string): string {
  return text.length > LONGEST_VALUE ? `${text.slice(0, LONGEST_VALUE)}…` : text;
}
