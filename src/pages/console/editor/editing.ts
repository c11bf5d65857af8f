import type { EditorDraft } from '../../../store/editor-drafts.js';
import type { AdminRequest } from '../guard.js';
import { type Change, fileOf, prepareChange } from './change.js';
import { identityFields, versionOf } from './drafts.js';
import type { Editor, Source } from './editor.js';
import { fileName, type ShownProblem } from './source.js';

/** One request about one edit. */
export interface Editing {
  request: AdminRequest;
  editor: Editor;
  id: string;
  draft: EditorDraft;
  source: Source;
}

/** Why a draft has no plan, as the editor's page says it. */
interface Obstacle {
  status: number;
  notice?: string;
  problem?: string;
  problems?: ShownProblem[];
}

/** Stands in a plan for the hash of a secret, which is made only by saving. */
const NO_HASH_YET = `sha256:${'X'.repeat(43)}`;

export function goToStep(
  { request, editor, id }: Pick<Editing, 'request' | 'editor' | 'id'>,
  step: 'edit' | 'plan',
  query: Record<string, string> = {},
): void {
  request.goTo(`${editor.path}/${step}`, { draft: id, ...query });
}

function isOutdated({ request, editor, source, draft }: Editing): boolean {
  return draft.version !== versionOf(request.site, editor, source, draft);
}

export async function changeOf(editing: Editing, secretHash = NO_HASH_YET): Promise<Change | Obstacle> {
  const { editor, source, draft } = editing;
  const change = await prepareChange(editor, source, draft, secretHash);
  if ('text' in change && change.text === change.file.text)
    return { status: 200, notice: 'The file says this already.' };
  if (isOutdated(editing)) {
    const problem = `This ${editor.kind} was changed meanwhile, and the file differs from your edit. Check it, and see the plan again.`;
    return { status: 409, problem, notice: editor.describeCurrent(source, draft) };
  }
  return 'text' in change
    ? change
    : { ...change, status: 422, problem: 'With this change the config would not be valid.' };
}

/** Its form carries the current version, so it must tell of any change since the draft's. */
export async function showEditor(editing: Editing, obstacle?: Obstacle): Promise<void> {
  const { request, editor, id, draft, source } = editing;
  const found = obstacle ?? (isOutdated(editing) ? await changeOf(editing) : undefined);
  const { status, ...said } = found && 'status' in found ? found : { status: 200 };
  const nameOf = ({ path }: { path: string }): string => fileName(source.config.file, path);
  const isNew = draft.name === '' || !editor.find(source, draft);
  const data = {
    ...(await editor.viewData(request, source, draft)),
    ...said,
    identity: identityFields(request.site, editor, id, {
      ...draft,
      version: versionOf(request.site, editor, source, draft),
    }),
    file: nameOf(fileOf(editor, source, draft)),
    files: isNew ? source.files.map(nameOf) : [],
  };
  request.show(`${editor.kind}-edit`, data, status);
}
