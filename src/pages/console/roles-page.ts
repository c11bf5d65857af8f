import { judgeMappings } from '../../admin/doctor/mappings.js';
import { rawRoleGroups } from '../../config/edit.js';
import { patternsOverlap } from '../../config/patterns.js';
import { checkMappings } from '../../policy/mapping-status.js';
import { adminRolesWithinReach } from '../../policy/reserved-roles.js';
import { queryOf } from '../../web/responses.js';
import { SAVED } from './editor/editor.js';
import { fileName, readSource } from './editor/source.js';
import type { AdminRequest, ConsoleRouter } from './guard.js';
import { rulesOfRole } from './role-editor.js';

export function addRolesPage(router: ConsoleRouter): void {
  router.page('/roles', 'administer', showRoles);
}

/** From the file and not from the running config, which is a moment behind after a save. */
async function showRoles(request: AdminRequest): Promise<void> {
  const { site, ctx } = request;
  const source = readSource(request, 'Roles');
  if (!source) return;
  const { files, config } = source;
  const mappings = await checkMappings(config, site.domains);
  const verdicts = await judgeMappings(mappings);
  const written = files.flatMap(({ path, text }) => rawRoleGroups(text).map((each) => ({ ...each, path })));
  const roles = written.map(({ role, groups, path }) => {
    const names = (patterns: readonly string[] = []): boolean => patterns.some((each) => patternsOverlap(each, role));
    return {
      role,
      groups,
      includedFrom: path === config.file ? undefined : fileName(config.file, path),
      rules: rulesOfRole(config, role),
      closes: config.clients.filter(({ deny }) => names(deny)).map(({ name }) => name),
      problems: verdicts.filter(({ check, status }) => check === role && status !== 'ok'),
      opens: [
        ...(adminRolesWithinReach(role, config).length > 0 ? ['This console'] : []),
        ...config.clients.filter(({ allow }) => names(allow)).map(({ name }) => name),
        ...config.clients.flatMap(({ name, proxy }) =>
          (proxy?.paths ?? []).filter(({ allow }) => names(allow)).map(({ path }) => `${path} of ${name}`),
        ),
      ],
    };
  });
  const saved = queryOf(ctx, 'done') === 'saved';
  request.show('roles', { roles, file: config.file, done: saved && SAVED });
}
