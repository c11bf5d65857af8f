import type { Config } from '../../config/config.js';
import { describeRule } from '../../config/role-rules.js';
import { runTask } from '../../config/run-task.js';
import type { Tree } from '../../config/yaml/tree.js';
import { type Directory, DirectoryUnavailable, type Group } from '../../directory/directory.js';
import type { Form } from '../../web/forms.js';
import { sentence } from '../../web/responses.js';
import { keepDraft } from './editor/drafts.js';
import { type Editing, goToStep } from './editor/editing.js';
import { type Editor, linesOf, type Source, stepsBetween } from './editor/editor.js';
import { addEditor } from './editor/routes.js';
import type { AdminRequest, ConsoleRouter } from './guard.js';

const FOUND_SHOWN = 25;

const roleEditor: Editor = {
  kind: 'role',
  tab: 'Roles',
  path: '/roles',
  fields: ['groups', 'query'],
  find: (source, { name }) => findRole(source, name),
  open: (_request, source, role) => (role === '' ? undefined : { groups: groupsNow(source, role).join('\n') }),
  async viewData(request, { config }, { name, fields }) {
    const query = fields.query?.slice(0, 256) ?? '';
    const found = await search(request, query);
    return { role: name, groups: linesOf(fields.groups), rules: rulesOfRole(config, name), query, ...found };
  },
  describeCurrent: (source, { name }) =>
    `The file now gives this role: ${groupsNow(source, name).join(', ') || 'no group'}`,
  async edit(source, file, { name, fields }) {
    const text = await runTask(file.text.length, 'setRoleGroups', file.text, name, linesOf(fields.groups));
    const groups = groupsAmong(await runTask(text.length, 'rawRole', text, name));
    const steps = stepsBetween(groupsNow(source, name), groups);
    return { text, groups, steps: steps.length > 0 ? steps : ['reordered its groups'] };
  },
  describeResult: ({ name }, { groups = [] }, config) =>
    `The role would have: ${[...groups, ...rulesOfRole(config, name)].join(', ') || 'no group'}`,
  nameOf: ({ name }) => name,
  savedEvent: (role, step) => ({ code: 'admin.role-changed', role, step }),
  downloadedEvent: (role, steps) => ({ code: 'admin.diff-downloaded', role, steps }),
};

export function addRoleEditor(router: ConsoleRouter): void {
  addEditor(router, roleEditor, { search: addGroup });
}

/** A role's rules, for reading. The editor leaves them as they are. */
export function rulesOfRole({ roles }: Config, role: string): string[] {
  return roles.find((each) => each.role === role)?.rules?.map(describeRule) ?? [];
}

function findRole({ spellings }: Source, role: string): ReturnType<Editor['find']> {
  return spellings.map(({ file, roles }) => ({ file, spelling: roles.get(role) })).find(({ spelling }) => spelling);
}

/** Without the rules. */
export function groupsAmong(entries: readonly Tree[] = []): string[] {
  return entries.filter((entry) => typeof entry === 'string');
}

function groupsNow({ spellings }: Source, role: string): string[] {
  return spellings.flatMap(({ roles }) => groupsAmong(roles.get(role)));
}

/** The search itself is done by the editor's page, so that Back finds it again. */
async function addGroup(editing: Editing, form: Form): Promise<void> {
  const { request, id, draft } = editing;
  const groups = linesOf(`${draft.fields.groups}\n${form.text('add')}`).join('\n');
  await keepDraft(request.site, id, { ...draft, fields: { ...draft.fields, groups } });
  goToStep(editing, 'edit');
}

async function search(request: AdminRequest, query: string): Promise<object> {
  // People paste CORP\name, and the directory knows only the name.
  const name = query.slice(query.lastIndexOf('\\') + 1).replaceAll('*', '');
  const outages: string[] = [];
  const searchIn = async (directory: Directory) => {
    try {
      const { netbiosName } = await directory.describe();
      const groups = await directory.searchGroups(name, FOUND_SHOWN + 1);
      return groups.map((group) => ({ ...group, reference: referenceTo(group, netbiosName) }));
    } catch (error) {
      if (!(error instanceof DirectoryUnavailable)) throw error;
      outages.push(sentence(error.message));
      return [];
    }
  };
  const found = name === '' ? undefined : (await Promise.all(request.site.domains.all.map(searchIn))).flat();
  return {
    found: found?.sort((a, b) => a.reference.localeCompare(b.reference)).slice(0, FOUND_SHOWN),
    more: (found?.length ?? 0) > FOUND_SHOWN,
    problem: outages.join(' '),
  };
}

/** By name, unless the name would be read as a pattern or as something else. */
function referenceTo({ id, name, dn }: Group, netbiosName: string): string {
  if (name !== undefined && name === name.trim() && !/[*\\\p{C}]|\$\{/u.test(name)) return `${netbiosName}\\${name}`;
  return id.startsWith('S-1-') || dn === undefined ? id : dn.replaceAll('*', '\\2a');
}
