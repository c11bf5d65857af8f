import { ADMIN_KINDS, adminRoles } from '../config/admin-roles.js';
import type { Config } from '../config/config.js';
import { foldRole, matchesPattern, patternsOverlap } from '../config/patterns.js';

type RoleSettings = Pick<Config, 'roles' | 'admin'>;

const MAPPED_ADMIN_ROLES = new WeakMap<RoleSettings, string[]>();

/** Whether `role`, in any spelling, is one of `roles`, which may be patterns. A pattern must lie wholly within one. */
export function isAmong(role: string, roles: readonly string[]): boolean {
  const folded = foldRole(role);
  return roles.some((each) => matchesPattern(each, role) || matchesPattern(foldRole(each), folded));
}

/**
 * The admin roles that a role with a `*` must not give, as they have a mapping of their own.
 * Otherwise whoever can name a group could open the console.
 */
export function reservedFrom(pattern: string, config: RoleSettings): string[] {
  if (!pattern.includes('*')) return [];
  const lists = ADMIN_KINDS.map((kind) => adminRoles(config, [kind]));
  // Patterns that give nothing but one kind of admin role are each such a mapping, so they don't give way to each other.
  const isPeer = (role: string, admins: readonly string[]): boolean => role.includes('*') && isAmong(pattern, admins);
  return mappedAdminRoles(config).filter((role) =>
    lists.some((admins) => isAmong(role, admins) && !isPeer(role, admins)),
  );
}

/** Kept, as each role with a `*` asks, and the answer takes a look at all the others. */
function mappedAdminRoles(config: RoleSettings): string[] {
  const admins = adminRoles(config);
  const roles =
    MAPPED_ADMIN_ROLES.get(config) ?? config.roles.map(({ role }) => role).filter((role) => isAmong(role, admins));
  MAPPED_ADMIN_ROLES.set(config, roles);
  return roles;
}

/** The entries of the admin roles that the mapping of `role` can give. */
export function adminRolesWithinReach(role: string, config: RoleSettings): string[] {
  const reserved = reservedFrom(role, config);
  return adminRoles(config).filter((admin) => patternsOverlap(admin, role) && !isAmong(admin, reserved));
}
