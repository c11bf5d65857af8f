import { isDeepStrictEqual } from 'node:util';
import type { ConfigFile } from '../../config/config-files.js';
import type { ClientValue } from '../../config/edit-clients.js';
import { runTask } from '../../config/run-task.js';
import type { TreeMap } from '../../config/yaml/tree.js';
import type { EditorDraft } from '../../store/editor-drafts.js';
import { queryOf } from '../../web/responses.js';
import { APP_FIELDS, APP_TYPES, type AppField, fieldsOf } from './app-fields.js';
import { type Edit, type Editor, linesOf, type Source, stepsBetween } from './editor/editor.js';
import { addEditor } from './editor/routes.js';
import type { ConsoleRouter } from './guard.js';

interface StoredApp {
  file: ConfigFile;
  /** Among the clients of its file. */
  index: number;
  type: string;
  spelling: TreeMap;
}

interface SecretStep {
  label: string;
  step: string;
  /** For an app with this many secrets. */
  counts: readonly number[];
  keeps(stored: string[]): string[];
  makesOne: boolean;
}

const SECRET_STEPS = new Map<string, SecretStep>([
  [
    'add',
    {
      label: 'Make a second secret, and keep the first working',
      step: 'added a second secret',
      counts: [1],
      keeps: (stored) => stored,
      makesOne: true,
    },
  ],
  [
    'finish',
    {
      label: 'Remove the first secret, and keep the second',
      step: 'removed the first secret',
      counts: [2],
      keeps: (stored) => stored.slice(1),
      makesOne: false,
    },
  ],
  [
    'replace',
    {
      label: 'Make a new secret, and let no other work',
      step: 'replaced the secret',
      counts: [1, 2],
      keeps: () => [],
      makesOne: true,
    },
  ],
]);

const appEditor: Editor = {
  kind: 'app',
  tab: 'Apps',
  path: '/apps',
  fields: ['id', 'type', 'secretStep', ...APP_FIELDS.map(({ key }) => key)],
  find: (source, { name }) => findApp(source, name),
  open({ ctx }, source, id) {
    const type = queryOf(ctx, 'type') ?? '';
    if (id === '') return Object.hasOwn(APP_TYPES, type) ? { type } : undefined;
    const app = findApp(source, id);
    const fields = app && fieldsOf(app.type, app.spelling).map(({ key, values }) => [key, values.join('\n')]);
    return fields && { ...Object.fromEntries(fields), type: app.type };
  },
  viewData(_request, source, draft) {
    const app = findApp(source, draft.name);
    const type = app?.type ?? draft.fields.type ?? '';
    const fields = fieldsOf(type, app?.spelling ?? {});
    const count = secretsOf(app).length;
    const shown = ['id', 'type', 'secret', ...fields.map(({ key }) => key)];
    return {
      app: draft.name,
      type,
      typeName: Object.entries(APP_TYPES).find(([each]) => each === type)?.[1],
      typed: draft.fields,
      fields,
      getsSecret: !app && isConfidential(type),
      secretSteps: [...SECRET_STEPS].filter(([, { counts }]) => counts.includes(count)),
      otherKeys: Object.keys(app?.spelling ?? {}).filter((key) => !shown.includes(key)),
      roles: source.config.roles.map(({ role }) => role),
    };
  },
  describeCurrent(source, draft) {
    const app = findApp(source, draft.name);
    if (!app) return 'No file has this app any more. Saving would add it again, with these keys alone.';
    const differing = changedFields(app.type, app.spelling, draft).map(
      ({ label, values }) => `${label}: ${values.join(', ') || 'empty'}`,
    );
    if (differing.length === 0) return 'The change was to its secret, or to a key that is not shown here.';
    return `Where it differs from this form, the file now says: ${differing.join('; ')}`;
  },
  edit(source, file, draft, secretHash) {
    const app = findApp(source, draft.name);
    return app ? changeApp(app, draft, secretHash) : addApp(file, draft, secretHash);
  },
  describeResult: (_draft, { steps }) => `What changes: ${steps.join('; ')}`,
  nameOf: idOf,
  savedEvent: (app, step) => ({ code: 'admin.app-changed', app, step }),
  downloadedEvent: (app, steps) => ({ code: 'admin.app-diff-downloaded', app, steps }),
};

export function addAppEditor(router: ConsoleRouter): void {
  addEditor(router, appEditor);
}

/** By its place, as the file may spell its id as a reference. */
function findApp({ spellings, config }: Source, id: string): StoredApp | undefined {
  const place = config.clients.findIndex((client) => client.id === id);
  const client = config.clients[place];
  if (!client) return undefined;
  const entry = spellings.flatMap(({ file, clients }) => clients.map((spelling, index) => ({ file, index, spelling })))[
    place
  ];
  return entry && { ...entry, type: client.type };
}

function idOf({ name, fields }: EditorDraft): string {
  return name || (fields.id ?? '');
}

function isConfidential(type: string): boolean {
  return type === 'web' || type === 'service';
}

function secretsOf(app: StoredApp | undefined): string[] {
  return [app?.spelling.secret].flat().filter((secret) => typeof secret === 'string');
}

function changedFields(type: string, client: TreeMap, { fields }: EditorDraft) {
  return fieldsOf(type, client)
    .map((field) => ({ ...field, typed: linesOf(fields[field.key]) }))
    .filter(({ values, typed }) => !isDeepStrictEqual(values, typed));
}

function typedValue({ isList }: AppField, typed: string[]): ClientValue {
  return isList ? typed : typed.join('\n');
}

function stepsOf({ key, values, typed }: { key: string; values: string[]; typed: string[] }): string[] {
  const steps = stepsBetween(values, typed);
  // The query of an address can hold a secret.
  return (steps.length > 0 ? steps : ['reordered']).map((step) => `${key}: ${step.replace(/(:\/\/[^?]*\?).+/, '$1…')}`);
}

async function addApp(file: ConfigFile, draft: EditorDraft, secretHash: string): Promise<Edit> {
  const type = draft.fields.type ?? '';
  const fields = changedFields(type, {}, draft);
  const makesSecret = isConfidential(type);
  const text = await runTask(file.text.length, 'addClient', file.text, {
    id: idOf(draft),
    type,
    ...Object.fromEntries(fields.map((field) => [field.key, typedValue(field, field.typed)])),
    ...(makesSecret && { secret: secretHash }),
  });
  return { text, makesSecret, steps: [`added it, as type ${type}`, ...fields.flatMap(stepsOf)] };
}

/** Only a key whose field differs from the file is touched. */
async function changeApp(app: StoredApp, draft: EditorDraft, secretHash: string): Promise<Edit> {
  const fields = changedFields(app.type, app.spelling, draft);
  const steps = fields.flatMap(stepsOf);
  let { text } = app.file;
  const withKey = (key: string, value: ClientValue | undefined): Promise<string> =>
    runTask(text.length, 'setClientKey', text, app.index, key, value);
  for (const field of fields)
    text = await withKey(field.key, field.typed.length > 0 ? typedValue(field, field.typed) : undefined);

  const stored = secretsOf(app);
  const asked = SECRET_STEPS.get(draft.fields.secretStep ?? '');
  if (!asked?.counts.includes(stored.length)) return { text, steps };
  const secrets = [...asked.keeps(stored), ...(asked.makesOne ? [secretHash] : [])];
  return {
    text: await withKey('secret', secrets),
    steps: [...steps, asked.step],
    makesSecret: asked.makesOne,
    dropsSecret: true,
  };
}
