import { countStars, patternsOverlap } from '../patterns.js';
import type { KeyPath, Report } from '../report.js';
import type { DraftSettings } from '../shape/settings.js';
import { entriesOf, reportUnknown, whole } from './names.js';

type Definitions = ReadonlyMap<string, KeyPath>;

export function checkRoles(settings: DraftSettings, report: Report): void {
  if (!settings.roles) return;
  checkMappings(settings.roles, report);

  const mapped: Definitions = new Map(Object.keys(settings.roles).map((role) => [role, ['roles', role]]));
  const clients = entriesOf(settings.clients, ['clients']);
  checkUses(settings.admin?.roles, ['admin', 'roles'], mapped, report);
  checkUses(settings.secondFactor?.roles, ['secondFactor', 'roles'], mapped, report);
  for (const [client, path] of clients) {
    checkUses(client.allow, [...path, 'allow'], mapped, report);
    checkUses(client.roles, [...path, 'roles'], mapped, report);
  }

  if (!whole(settings.clients?.map((client) => whole(client?.serviceRoles)))) return;
  const ofServices = clients.flatMap(([client, path]) => entriesOf(client.serviceRoles, [...path, 'serviceRoles']));
  const all: Definitions = new Map([...ofServices, ...mapped]);
  for (const [api, path] of entriesOf(settings.apis, ['apis'])) checkUses(api.roles, [...path, 'roles'], all, report);
}

function checkMappings(roles: NonNullable<DraftSettings['roles']>, report: Report): void {
  for (const [role, groups] of Object.entries(roles)) {
    const rolePath = ['roles', role];
    if (countStars(role) > 1) report.add(rolePath, 'a role may hold only one *', 'Remove the others.');
    for (const [group, path] of entriesOf(groups, rolePath)) {
      const name = group.kind === 'name' ? (group.name ?? '') : '';
      if (role.includes('*') && !name.includes('*')) {
        report.add(
          path,
          `${report.quote(path)} has no * to fill the * of the role`,
          'Use a name with one *, such as CORP\\Project*, or take the * out of the role.',
        );
      }
      if (name.includes(',') && report.isSingleValue(rolePath)) {
        report.add(
          path,
          `${report.quote(path)} may be one group or several`,
          "Write a list: [a, b] for several, or ['a, b'] for one with a comma.",
        );
      }
    }
  }
}

function checkUses(
  roles: readonly (string | undefined)[] | undefined,
  listPath: KeyPath,
  names: Definitions,
  report: Report,
): void {
  for (const [role, path] of entriesOf(roles, listPath)) {
    if (names.has(role) || [...names.keys()].some((defined) => patternsOverlap(defined, role))) continue;
    if (role.includes(','))
      report.add(path, `${report.quote(path)} is not a role`, 'Write several roles as a list: [a, b].');
    else reportUnknown(role, path, { kind: 'a role', home: 'the top-level "roles"', names }, report);
  }
}
