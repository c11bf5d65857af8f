import { appsOf } from '../../config/clients.js';
import type { Identity } from '../../directory/directory.js';
import { type Decision, decide, withinReach } from '../../policy/decide.js';
import { causeOf } from '../../policy/refusals.js';
import { assertKnown } from '../../policy/resource-outages.js';
import { narrowRoles } from '../../policy/role-index.js';
import type { Holding } from '../../store/access-history.js';
import { type ReportDeps, withoutPassingProblems } from './everyone.js';

export interface PersonAccess {
  holdings: Holding[];
  /** Why each of the other apps is refused. */
  refusals: Map<string, string>;
  /** Roles that an `until` has ended. */
  lapsed: string[];
}

/** Every role and app of one person. It throws if another domain's outage leaves any in doubt. */
export async function accessUnder(
  { config, policy, domains }: ReportDeps,
  identity: Identity,
  now: number,
): Promise<PersonAccess> {
  const person = withoutPassingProblems(identity);
  const apps = appsOf(config);
  await policy.exclusions.lookUp(domains, person, apps);
  const general = decide(person, {}, { now }, policy);
  const access: PersonAccess = { holdings: [], refusals: new Map(), lapsed: general.lapsed };
  if (general.outcome === 'deny') return access;
  assertKnown(general.doubts, undefined);
  for (const role of general.roles) {
    const grants = general.grants.filter((grant) => grant.role === role);
    const via = distinct(grants.map(({ mapping }) => mapping));
    access.holdings.push({ kind: 'role', name: role, via, ...otherDomainsBehind(general, [role]) });
  }
  // Apart from the place and the sign-in, which don't count here, an app has only its `allow` and `deny` to go by.
  let ofOpenApps: Decision | undefined;
  for (const client of withinReach(general, apps)) {
    const isOpen = !client.allow && !client.deny;
    const decision = (isOpen && ofOpenApps) || decide(person, { client }, { now }, policy);
    if (isOpen) ofOpenApps = decision;
    if (decision.outcome === 'deny') {
      const { refusal } = decision;
      const cause = refusal.code === 'denied-role' ? `the role ${refusal.role} is denied` : causeOf(refusal.code);
      access.refusals.set(client.id, cause);
      continue;
    }
    const via = client.allow ? narrowRoles(general.roles, client.allow) : [];
    access.holdings.push({ kind: 'app', name: client.id, via, ...otherDomainsBehind(general, via) });
  }
  return access;
}

/** Those of `holdings` that `others` lack. */
export function without(holdings: readonly Holding[], others: readonly Holding[]): Holding[] {
  const keys = new Set(others.map(({ kind, name }) => `${kind} ${name}`));
  return holdings.filter(({ kind, name }) => !keys.has(`${kind} ${name}`));
}

export function includes(holdings: readonly Holding[], { kind, name }: Holding): boolean {
  return holdings.some((each) => each.kind === kind && each.name === name);
}

function otherDomainsBehind({ grants }: Decision, roles: readonly string[]): Pick<Holding, 'domains'> {
  if (roles.length === 0) return {};
  const domains = grants.flatMap(({ role, group }) => (roles.includes(role) && group?.owner?.domain) || []);
  return domains.length > 0 ? { domains: distinct(domains) } : {};
}

function distinct(values: readonly string[]): string[] {
  return [...new Set(values)].sort();
}
