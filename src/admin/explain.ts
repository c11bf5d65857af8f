import { appsOf } from '../config/clients.js';
import type { ClientConfig } from '../config/config.js';
import {
  type Directory,
  DirectoryUnavailable,
  type FullIdentity,
  type Group,
  type Identity,
  type MembershipLink,
} from '../directory/directory.js';
import { describeDirectoryOutage } from '../directory/problem-wording.js';
import { mapInTurns } from '../directory/waiting.js';
import { type AccountProblem, accountProblem } from '../policy/account-status.js';
import { type Claims, uniqueName } from '../policy/claims.js';
import { type AccessContext, decide, type Entitlements, enrolmentRefusal } from '../policy/decide.js';
import { causeOf, type Refusal } from '../policy/refusals.js';
import type { RoleInDoubt } from '../policy/resource-outages.js';
import type { RoleGrant } from '../policy/role-index.js';
import type { Services } from '../services/services.js';
import { opensConsole } from './apps.js';
import { type ChainStep, chainFinder, groupLabel } from './chains.js';
import { closedPaths } from './closed-paths.js';
import { type Restriction, restrictionsOf } from './restrictions.js';
import { type RuleVerdict, ruleVerdicts } from './rule-verdicts.js';
import { carriersOf, previewToken, type TokenPreview, warningsOf } from './token-preview.js';

export interface RoleReason {
  role: string;
  /** The group as the config names it, or the rule. */
  mapping: string;
  /** Empty for a rule on attributes alone. A rule on several groups gives a reason for each. */
  chain: ChainStep[];
}

export interface AppExplanation {
  id: string;
  name: string;
  allowed: boolean;
  reason: string;
  needsSecondFactor: boolean;
  /** Where it is refused for want of a role: any of these would do. */
  missingRoles?: readonly string[];
  /** What depends on the address, such as "only from office". */
  conditions: string[];
  /** Absent where the app is refused. With every scope, and without the protocol's own claims. */
  tokens?: { id: Claims; userinfo: Claims; access: { api: string | null; claims: Claims }[] };
  /** In place of `tokens`, for a SAML app. */
  assertion?: AssertionExplanation;
  /** In place of `tokens`, for an app behind a proxy. */
  headers?: HeadersExplanation['headers'];
  warnings: string[];
}

export interface AssertionExplanation {
  /** It has no `value` if it is transient, or if the account lacks one. */
  nameId: { format: string; source: string; value?: string };
  attributes: Record<string, string[]>;
  /** Why the sign-in would fail, although the person is allowed in. */
  problem?: string;
}

export interface ProtocolExplanations {
  /** What it would assert of a person. Undefined: the client is not its own. */
  explainAssertion?(client: ClientConfig, decision: Entitlements): AssertionExplanation | undefined;
  explainHeaders?(client: ClientConfig, decision: Entitlements): HeadersExplanation | undefined;
}

/** What a proxy would be told of a person, or why they would be refused. */
export interface HeadersExplanation {
  headers?: Readonly<Record<string, string>>;
  problem?: string;
}

export interface Explanation {
  account: {
    username: string;
    sub: string;
    preferredUsername: string;
    name?: string;
    domain: string;
    dn: string;
    state: 'active' | AccountProblem;
    cause?: string;
    passwordExpiresAt?: string;
    expiresAt?: string;
    restrictions: Restriction[];
  };
  roles: string[];
  reasons: RoleReason[];
  /** Roles that a distribution group would grant, were it a security group. */
  blocked: RoleReason[];
  /** Roles that are neither held nor lost, as another domain is down. Absent where there are none. */
  unknown?: { role: string; cause: string }[];
  /** The rules that grant a role, and those that nearly do. */
  rules: RuleVerdict[];
  /** The address that was asked about, and the networks that hold it. */
  from?: { address: string; networks: string[] };
  /** Whether, or from where, a first factor can be added. Absent: from anywhere. */
  enrolment?: string;
  groups: string[];
  /** Before any app narrows them. */
  claims: Claims;
  /** For every app. An app may also ask for one by itself. */
  needsSecondFactor: boolean;
  /** Absent where the console is off. */
  console?: boolean;
  apps: AppExplanation[];
}

type Rules = Pick<Services, 'config' | 'domains' | 'policy'> & { protocols?: readonly ProtocolExplanations[] };

export async function explain(
  rules: Rules,
  directory: Directory,
  identity: FullIdentity,
  clients: readonly ClientConfig[] = appsOf(rules.config),
  address?: string,
): Promise<Explanation> {
  const links = await directory.membershipLinks(identity);
  const chainTo = chainFinder(identity.sub, links);
  const traced = (grants: readonly RoleGrant[]): RoleReason[] =>
    grants
      .map(({ role, mapping, group }) => ({ role, mapping, chain: group ? chainTo(group) : [] }))
      .sort((first, second) => first.role.localeCompare(second.role) || first.chain.length - second.chain.length);
  const { exclusions, networks } = rules.policy;
  const withDistribution = { ...identity, groups: [...identity.groups, ...asSecurityGroups(links)] };
  await exclusions.lookUp(rules.domains, identity, clients);
  await exclusions.lookUp(rules.domains, withDistribution, []);
  const context = { atThisHour: true, now: Date.now(), address };
  const { roles, claims, grants, doubts, needsSecondFactor } = decide(identity, {}, context, rules.policy);
  const wouldBe = decide(withDistribution, {}, context, rules.policy);
  const problem = accountProblem(identity, context.now);
  const { sub, preferredUsername, name, domain, dn, passwordExpiresAt } = identity;
  return {
    account: {
      ...{ username: uniqueName(identity), sub, preferredUsername, name, domain, dn },
      state: problem ?? 'active',
      cause: problem && causeOf(problem),
      passwordExpiresAt: passwordExpiresAt === undefined ? undefined : new Date(passwordExpiresAt).toISOString(),
      expiresAt: identity.expiresAt === undefined ? undefined : new Date(identity.expiresAt).toISOString(),
      restrictions: restrictionsOf(identity, context.now),
    },
    roles,
    reasons: traced(grants),
    blocked: traced(wouldBe.grants.filter(({ role }) => !roles.includes(role))),
    unknown: doubts.length > 0 ? describeDoubts(doubts) : undefined,
    rules: ruleVerdicts(identity, context.now, rules.policy),
    from: address === undefined ? undefined : { address, networks: networks.namesOf(address) },
    enrolment: describeEnrolment(rules, address),
    groups: identity.groups.map((group) => groupLabel(group) ?? group.id).sort((a, b) => a.localeCompare(b)),
    claims: claims.id,
    needsSecondFactor,
    console: rules.config.admin && !problem && opensConsole(rules.config, roles),
    apps: await mapInTurns(clients, (client) => explainAppOrOutage(rules, identity, client, context)),
  };
}

function describeEnrolment({ policy }: Rules, address: string | undefined): string | undefined {
  const names = policy.networks.enrolFrom?.join(' or ');
  if (names === undefined) return undefined;
  if (address === undefined) return `a first one can be added from ${names} alone`;
  return enrolmentRefusal(address, policy)
    ? `a first one can't be added from here, but from ${names}`
    : 'a first one can be added from here';
}

function describeConditions({ policy }: Pick<Rules, 'policy'>, client: ClientConfig): string[] {
  const outside = policy.networks.secondFactorOutside(client);
  return [
    ...(client.networks ? [`only from ${client.networks.join(' or ')}`] : []),
    ...new Set(outside.map((names) => `a second factor outside ${names.join(' or ')}`)),
  ];
}

function asSecurityGroups(links: readonly MembershipLink[]): Group[] {
  const groups = new Map(links.map(({ group }) => [group.id, group]));
  return [...groups.values()].filter((group) => group.distribution).map((group) => ({ ...group, distribution: false }));
}

function describeDoubts(doubts: readonly RoleInDoubt[]): Explanation['unknown'] {
  const causes = new Map(
    doubts.map(({ role, outage }) => [role, describeDirectoryOutage(outage.domain, outage.problem)]),
  );
  return [...causes].map(([role, cause]) => ({ role, cause })).sort((a, b) => a.role.localeCompare(b.role));
}

function explainAppOrOutage(
  rules: Rules,
  identity: Identity,
  client: ClientConfig,
  context: AccessContext,
): AppExplanation {
  try {
    return explainApp(rules, identity, client, context);
  } catch (error) {
    if (!(error instanceof DirectoryUnavailable)) throw error;
    const reason = `it depends on groups of ${error.domain}, and answers 503 until they can be read`;
    return {
      id: client.id,
      name: client.name,
      allowed: false,
      reason,
      needsSecondFactor: false,
      conditions: [],
      warnings: [],
    };
  }
}

function explainApp(
  { config, policy, protocols = [] }: Rules,
  identity: Identity,
  client: ClientConfig,
  context: AccessContext,
): AppExplanation {
  const decision = decide(identity, { client }, context, policy);
  const { needsSecondFactor } = decision;
  const app = {
    id: client.id,
    name: client.name,
    allowed: decision.outcome !== 'deny',
    needsSecondFactor,
    conditions: describeConditions({ policy }, client),
  };
  if (decision.outcome === 'deny') {
    const { refusal } = decision;
    const missingRoles = refusal.code === 'missing-role' ? refusal.anyOf : undefined;
    return { ...app, reason: describeRefusal(refusal), missingRoles, warnings: [] };
  }

  const previews = carriersOf(config, client).map((carrier) =>
    previewToken(carrier, decide(identity, carrier, context, policy).claims),
  );
  const assertion = protocols.map((protocol) => protocol.explainAssertion?.(client, decision)).find(Boolean);
  if (client.saml) {
    const reason = assertion?.problem ?? describeAdmission(client);
    return { ...app, allowed: !assertion?.problem, reason, assertion, warnings: warningsOf(previews) };
  }
  if (client.proxy) {
    const { headers, problem } = protocols.map((each) => each.explainHeaders?.(client, decision)).find(Boolean) ?? {};
    for (const { path, refusal } of closedPaths(identity, client, context, policy)) {
      app.conditions.push(`${path} is refused: ${describeRefusal(refusal)}`);
    }
    const reason = problem ?? describeAdmission(client);
    return { ...app, allowed: !problem, reason, headers, warnings: warningsOf(previews) };
  }
  const [id, userinfo, ...access] = previews as [TokenPreview, TokenPreview, ...TokenPreview[]];
  return {
    ...app,
    reason: describeAdmission(client),
    tokens: {
      id: id.claims,
      userinfo: userinfo.claims,
      access: access.map(({ api, claims }) => ({ api: api?.id ?? null, claims })),
    },
    warnings: warningsOf(previews),
  };
}

function describeAdmission({ allow, deny = [] }: ClientConfig): string {
  const allowed = allow ? `it allows ${allow.join(', ')}` : 'it is open to everyone';
  return deny.length > 0 ? `${allowed}, except ${deny.join(', ')}` : allowed;
}

function describeRefusal(refusal: Refusal): string {
  if (refusal.code === 'denied-role') return `it denies the role ${refusal.role}`;
  if (refusal.code === 'outside-network') return `this address is not in ${refusal.networks.join(' or ')}`;
  if (refusal.code === 'deny-unchecked' && refusal.group) {
    return `${refusal.group}, which its deny relies on, can't be found, so nobody is let in`;
  }
  if (refusal.code === 'deny-unchecked' && refusal.attribute) {
    return `the attribute ${refusal.attribute}, which its deny relies on, is misspelt or can't be read`;
  }
  if (refusal.code !== 'missing-role') return causeOf(refusal.code);
  return `it needs ${refusal.anyOf.length === 1 ? 'the role' : 'one of the roles'} ${refusal.anyOf.join(', ')}`;
}
