import { judgeMappings } from '../../admin/doctor/mappings.js';
import { patternsOverlap } from '../../config/patterns.js';
import { describeRule } from '../../config/role-rules.js';
import { mapInTurns } from '../../directory/waiting.js';
import { checkMappings } from '../../policy/mapping-status.js';
import { adminRolesWithinReach } from '../../policy/reserved-roles.js';
import { queryOf } from '../../web/responses.js';
import { SAVED } from './editor/editor.js';
import { fileName, readSource } from './editor/source.js';
import type { AdminRequest, ConsoleRouter } from './guard.js';
import { listingOf } from './listing.js';
import { groupsAmong } from './role-editor.js';

export function addRolesPage(router: ConsoleRouter): void {
  router.page('/roles', 'administer', showRoles);
}

/** From the file and not from the running config, which is a moment behind after a save. */
async function showRoles(request: AdminRequest): Promise<void> {
  const { site, ctx } = request;
  const source = await readSource(request, 'Roles');
  if (!source) return;
  const { spellings, config } = source;
  const written = spellings.flatMap(({ file: { path }, roles }) =>
    [...roles].map(([role, entries]) => ({ role, groups: groupsAmong(entries), path })),
  );
  const mapped = new Map(config.roles.map((mapping) => [mapping.role, mapping]));
  const rulesOf = (role: string): string[] => mapped.get(role)?.rules?.map(describeRule) ?? [];
  const listing = await listingOf(ctx, written, ({ role, groups }) => [role, ...groups, ...rulesOf(role)]);
  const shown = listing.items.flatMap(({ role }) => mapped.get(role) ?? []);
  const verdicts = await judgeMappings(await checkMappings({ ...config, roles: shown }, site.domains));
  const roles = await mapInTurns(listing.items, ({ role, groups, path }) => {
    const names = (patterns: readonly string[] = []): boolean => patterns.some((each) => patternsOverlap(each, role));
    return {
      role,
      groups,
      includedFrom: path === config.file ? undefined : fileName(config.file, path),
      rules: rulesOf(role),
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
  request.show('roles', { roles, listing, file: config.file, done: saved && SAVED });
}
