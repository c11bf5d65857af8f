import type { ClientConfig, Config } from './config.js';
import { formatDuration } from './durations.js';
import { describeRule, rulesOf } from './role-rules.js';
import { atOnce, type Steps } from './steps.js';

/** One key of a loaded config. */
export interface Setting {
  /** What may be shown of it. Absent: nothing. */
  shown?: string | string[];
  /** All of it, for comparing. It may hold a secret. */
  whole: string;
}

/** Secrets, what may be one, and what is too long to read. */
const CONCEALED =
  /^(secrets?|previousSecrets|password|clientSecret|tls|ca|jwks|logo|messages|value|expression|\w*Certificates?|store)$/;
const DURATIONS =
  /^(access|id|refresh\w+|idle|max|watch|hold|rotateEvery|publishAhead|window|\w*[rR]etention|\w+Lifetime)$/;
/** An empty list admits or carries nothing here, and no list everything. */
const ABSENT_MEANS_ALL = /^(clients|apis)\..+\.(allow|roles)$/;
/** The names in these are the company's own, and may look like any key. */
const NAMED_BY_USER = ['roles', 'networks', 'branding.links'];
const KEYS_OF_ENTRIES = ['id', 'claim', 'name'] as const;

/** Every setting by its path, such as `clients.wiki.allow`. An entry of a list goes by its id, not by its place. */
export function listSettings(config: Config): Map<string, Setting> {
  return atOnce(listSettingsInSteps(config));
}

export function* listSettingsInSteps({ file: _file, ...config }: Config): Steps<Map<string, Setting>> {
  const settings = new Map<string, Setting>();

  function add(path: string[], value: unknown): void {
    const isEmpty = Array.isArray(value) && value.length === 0;
    if (value === undefined || (isEmpty && !ABSENT_MEANS_ALL.test(path.join('.')))) return;
    const set = (shown?: Setting['shown']): void =>
      void settings.set(path.join('.'), { shown, whole: JSON.stringify(value) });
    const key = NAMED_BY_USER.includes(path.slice(0, -1).join('.')) ? '' : path.at(-1);
    if (isEmpty) set('an empty list');
    else if (CONCEALED.test(key ?? '')) set();
    else if (typeof value === 'number' && DURATIONS.test(key ?? '')) set(formatDuration(value));
    else if (typeof value !== 'object' || value === null) set(textOf(value));
    else if (!Array.isArray(value)) addEach(path, value);
    else if (!value.every(isEntry)) set(value.map(textOf));
    else for (const entry of value) addEntry(path, entry);
  }

  function addEach(path: string[], fields: object): void {
    for (const [key, value] of Object.entries(fields)) add([...path, key], value);
  }

  function addEntry(path: string[], entry: Record<string, unknown>): void {
    const key = KEYS_OF_ENTRIES.find((each) => each in entry) ?? 'id';
    const { [key]: id, ...fields } = entry;
    const before = settings.size;
    addEach([...path, String(id)], fields);
    if (settings.size === before) add([...path, String(id)], true);
  }

  function addClient({ tokens, name, secrets, ...client }: ClientConfig): void {
    const own = Object.entries(tokens).filter(([key, seconds]) => Reflect.get(config.tokens, key) !== seconds);
    const shownName = name === client.id ? undefined : name;
    addEntry(['clients'], { ...client, name: shownName, secret: secrets, tokens: Object.fromEntries(own) });
  }

  for (const [key, value] of Object.entries(config)) {
    if (key === 'roles') {
      for (const mapping of config.roles) yield add(['roles', mapping.role], rulesOf(mapping).map(describeRule));
    } else if (key === 'clients') {
      for (const client of config.clients) yield addClient(client);
    } else if (key === 'apis') {
      for (const api of config.apis) yield addEntry(['apis'], { ...api });
    } else add([key], value);
  }
  // A bare name means the first domain, so the order matters.
  add(['domains'], config.domains.map(({ name }) => name).join(', '));
  for (const { id, apis } of config.clients) {
    if (apis.length > 1) add(['clients', id, 'defaultApi'], apis[0]?.id);
  }
  return settings;
}

function isEntry(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null || 'text' in value) return false;
  return KEYS_OF_ENTRIES.some((key) => key in value);
}

/** A URL can carry a secret before its host, or in its query. */
function textOf(value: unknown): string {
  if (typeof value === 'object' && value !== null && 'text' in value) return String(value.text);
  const text = typeof value === 'string' ? value : JSON.stringify(value);
  return text.replace(/(:\/\/)[^/\s"]*@/g, '$1…@').replace(/(:\/\/[^?\s"]*\?)[^\s"]+/g, '$1…');
}
