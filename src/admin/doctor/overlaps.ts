import { adminRoles } from '../../config/admin-roles.js';
import type { Config, RoleMapping } from '../../config/config.js';
import { foldRole, patternsOverlap } from '../../config/patterns.js';
import { isGroupPattern } from '../../config/role-rules.js';
import { atOnce, type Steps } from '../../config/steps.js';
import { adminRolesWithinReach, isAmong, reservedFrom } from '../../policy/reserved-roles.js';
import { type Finding, ok, type Verdict, warning } from './finding.js';

/** Finds the roles that someone could get by giving a group the right name. */
export function diagnoseOverlaps(config: Config): Finding[] {
  return atOnce(diagnoseOverlapsInSteps(config));
}

export function* diagnoseOverlapsInSteps(config: Config): Steps<Finding[]> {
  const overlaps: Finding[] = [];
  for (const mapping of config.roles) {
    for (const verdict of verdictsOn(mapping, config))
      overlaps.push({ check: mapping.role, subject: 'roles', ...verdict });
    yield;
  }
  return [...overlaps, ...unreachableAdminRoles(config)];
}

/** A mapping in another letter case keeps the patterns from giving an admin role, and doesn't give it either. */
function unreachableAdminRoles(config: Config): Finding[] {
  const reachable = new Set(config.roles.flatMap(({ role }) => adminRolesWithinReach(role, config)));
  const verdict = warning(
    'nobody can hold this admin role, as its own mapping is spelt differently',
    'Spell it the same way under "admin" and under "roles".',
  );
  return adminRoles(config)
    .filter((role) => !reachable.has(role))
    .map((role) => ({ check: role, subject: 'roles', ...verdict }));
}

function verdictsOn({ role, groups, rules = [] }: RoleMapping, config: Config): Verdict[] {
  const patterns = [...groups, ...rules.flatMap((rule) => rule.groups)].filter(isGroupPattern);
  if (patterns.length === 0) return [];
  const anyGroup = `a new group that matches ${patterns.map(({ text }) => text).join(' or ')}`;
  const overlaps = (other: string): boolean =>
    role.includes('*') && other !== role && patternsOverlap(foldRole(role), foldRole(other));
  const reserved = reservedFrom(role, config).filter(overlaps);
  const admins = adminRolesWithinReach(role, config);
  const named = [...config.roles.map((other) => other.role), ...config.clients.flatMap((each) => each.serviceRoles)];
  const shared = [...new Set(named)].filter((other) => overlaps(other) && !isAmong(other, reserved));
  return [
    reserved.length > 0 && ok(`never gives ${reserved.join(', ')}: an admin role comes from its own mapping alone`),
    admins.length > 0 &&
      warning(
        `${anyGroup} can open the console, as ${admins.join(', ')}`,
        'Name each admin role in full, and give it a mapping of its own to a group without a *.',
      ),
    shared.length > 0 &&
      warning(
        `${anyGroup} can give a role that is also defined elsewhere: ${shared.join(', ')}`,
        'Give the role with the * a prefix that no other role has, as in team-*.',
      ),
  ].filter((verdict) => verdict !== false);
}
