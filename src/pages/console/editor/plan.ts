import { describeChange } from '../../../admin/access-change.js';
import { plannedLosses } from '../../../admin/alarms.js';
import { groupByChange, plan, summarizePlan } from '../../../admin/plan.js';
import { areCurrent } from '../../../config/config-files.js';
import { type WriteOutcome, writeConfigText } from '../../../config/edit.js';
import { DirectoryUnavailable } from '../../../directory/directory.js';
import { compilePolicyInTurns } from '../../../policy/policy.js';
import { announceChange } from '../../../services/config-audit.js';
import { hashClientSecret, newSecret } from '../../../store/secrets.js';
import type { Form } from '../../../web/forms.js';
import { queryOf } from '../../../web/responses.js';
import { type Change, looksWritable } from './change.js';
import { identityFields } from './drafts.js';
import { changeOf, type Editing, goToStep, showEditor } from './editing.js';
import { isAdminUnder } from './source.js';

const REFUSALS = {
  unplanned: 'Nothing was saved, as the config or your edit has changed since the plan. Read this plan first.',
  'locks-out': 'Nothing was saved. Confirm that you give up your own access.',
  'read-only': 'Nothing was saved, as the config file is read-only.',
} as const;

/** Stands in the form of the plan page alone, so that what is saved is what the plan showed. */
function plannedText({ request, source }: Editing, { file, text }: Change): string {
  return JSON.stringify([request.admin.sub, source.files.map(({ version }) => version), file.path, text]);
}

export async function showPlan(editing: Editing): Promise<void> {
  const { request, editor, id, draft, source } = editing;
  const { site } = request;
  const change = await changeOf(editing);
  if ('status' in change) return showEditor(editing, change);
  const [refused, problem] = Object.entries(REFUSALS).find(([key]) => key === queryOf(request.ctx, 'refused')) ?? [];
  // The running roles may be a moment behind the file's, as after a save.
  const config = { ...source.config, domains: site.config.domains };
  const result = await plan({ ...site, config, policy: await compilePolicyInTurns(config) }, change.config);
  const planned = site.sealer.sign('plan', plannedText(editing, change));
  const data = {
    editor,
    name: editor.nameOf(draft),
    fields: { ...identityFields(site, editor, id, draft), ...draft.fields, file: draft.file, planned },
    changes: groupByChange(result.people).map((group) => ({ ...group, lines: describeChange(group.change) })),
    summary: summarizePlan(result),
    warnings: result.warnings,
    diff: change.diff,
    result: editor.describeResult(draft, change, change.config),
    makesSecret: change.makesSecret,
    locksOut: !(await isAdminUnder(change.config, request)),
    readOnly: refused === 'read-only' || !looksWritable(change.file.path),
    file: change.file.path,
    problem,
  };
  request.show('plan', data, refused ? 409 : 200);
}

export async function save(editing: Editing, form: Form): Promise<void> {
  const { request, editor, draft } = editing;
  const refuse = (refused: keyof typeof REFUSALS): void => goToStep(editing, 'plan', { refused });
  const planned = await changeOf(editing);
  if ('status' in planned) return goToStep(editing, 'plan');
  if (!request.site.sealer.verifies('plan', plannedText(editing, planned), form.text('planned')))
    return refuse('unplanned');
  if (!(await isAdminUnder(planned.config, request)) && form.text('lockOut') !== 'yes') return refuse('locks-out');

  const secret = planned.makesSecret ? newSecret() : undefined;
  const change = secret ? await changeOf(editing, hashClientSecret(secret)) : planned;
  if ('status' in change) return goToStep(editing, 'plan');
  const outcome = await write(editing, change);
  if (outcome === 'changed-meanwhile') return refuse('unplanned');
  if (!secret) return outcome === 'written' ? request.goTo(editor.path, { done: 'saved' }) : refuse('read-only');
  const [name, isSaved] = [editor.nameOf(draft), outcome === 'written'];
  if (!isSaved) request.record(editor.downloadedEvent(name, change.steps));
  const { diff, file } = change;
  const result = editor.describeResult(draft, change, change.config);
  request.show('app-secret', { name, secret, isSaved, diff, result, hash: hashClientSecret(secret), file: file.path });
}

async function write({ request, editor, draft, source }: Editing, change: Change): Promise<WriteOutcome> {
  const { site } = request;
  // In an outage the change is saved all the same, and raises an alarm if it takes access from many.
  const meant = await plannedLosses(site, source.config, change.config).catch((error: unknown) => {
    if (!(error instanceof DirectoryUnavailable)) throw error;
    return [];
  });
  const withdraw = await announceChange(site, source.config, change.config, request.actor);
  // The change was checked against every file, so none of them may have moved on.
  const outcome = areCurrent(source.files)
    ? writeConfigText(change.file.path, change.text, change.file.version)
    : 'changed-meanwhile';
  if (outcome !== 'written') {
    await withdraw();
    return outcome;
  }
  for (const step of change.steps) request.record(editor.savedEvent(editor.nameOf(draft), step));
  await site.store.heldLosses.add(meant);
  return outcome;
}

export async function downloadDiff(editing: Editing): Promise<void> {
  const { request, editor, draft } = editing;
  const change = await changeOf(editing);
  if ('status' in change || change.diff === undefined || change.makesSecret) {
    goToStep(editing, 'plan');
    return;
  }
  request.record(editor.downloadedEvent(editor.nameOf(draft), change.steps));
  request.ctx.attachment('gatehouse.diff');
  request.ctx.type = 'text/plain';
  request.ctx.body = change.diff;
}
