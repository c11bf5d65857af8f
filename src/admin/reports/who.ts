import { appsOf } from '../../config/clients.js';
import type { ClientConfig, Config } from '../../config/config.js';
import { matchesPattern, patternsOverlap } from '../../config/patterns.js';
import type { Identity } from '../../directory/directory.js';
import { pacer } from '../../directory/waiting.js';
import { accountProblem } from '../../policy/account-status.js';
import { uniqueName } from '../../policy/claims.js';
import type { Decision } from '../../policy/decide.js';
import { checkMappings } from '../../policy/mapping-status.js';
import { causeOf } from '../../policy/refusals.js';
import { assertKnown } from '../../policy/resource-outages.js';
import { holdsAny } from '../../policy/role-index.js';
import { type ChainStep, chainFinder, describeStep } from '../chains.js';
import { csvRow } from '../csv.js';
import type { Finding } from '../doctor/finding.js';
import { judgeMappings } from '../doctor/mappings.js';
import { count } from '../wording.js';
import { decideInGeneral, type Progress, type ReportDeps, readEveryone, withoutPassingProblems } from './everyone.js';

export type Subject = { app: string; role?: undefined } | { role: string; app?: undefined };

export interface TracedGrant {
  role: string;
  /** The role's entry in the config. */
  mapping: string;
  /** From the person's own group up to the mapped one. Empty for a rule on attributes alone. */
  chain: ChainStep[];
}

export interface Holder {
  username: string;
  name?: string;
  email?: string;
  sub: string;
  /** Empty where the app is open to everyone. */
  grants: TracedGrant[];
  /** What keeps them out for the moment, such as a lock. */
  note?: string;
}

export type WhoReport = Subject & {
  at: number;
  /** How many accounts were read. */
  read: number;
  /** Disabled and expired accounts that would be listed otherwise. */
  leftOut: number;
  /** What the app asks of everyone who is listed. */
  conditions: string[];
  people: Holder[];
  /** About the groups that the answer rests on. */
  warnings: Finding[];
};

/** Why there is nothing to report on, if there isn't. */
export function subjectProblem(config: Config, { app, role }: Subject): string | undefined {
  const among = (kind: string, names: string[]): string =>
    names.length > 0 ? `The ${kind} are: ${names.join(', ')}` : 'The config has none';
  if (role !== undefined) {
    const roles = config.roles.map((mapping) => mapping.role);
    if (roles.some((each) => patternsOverlap(each, role))) return undefined;
    return `there is no role "${role}". ${among('roles', roles)}`;
  }
  const apps = appsOf(config).map(({ id }) => id);
  if (apps.includes(app)) return undefined;
  if (config.clients.some(({ id }) => id === app)) return `"${app}" is a service, which no person signs in to`;
  return `there is no app "${app}". ${among('apps', apps)}`;
}

/** Everyone who may open an app, or holds a role or one that matches a pattern. */
export async function who(deps: ReportDeps, subject: Subject, now: number, progress?: Progress): Promise<WhoReport> {
  const problem = subjectProblem(deps.config, subject);
  if (problem) throw new Error(problem);
  const client = deps.config.clients.find(({ id }) => id === subject.app);
  const wanted = subject.role === undefined ? (client?.allow ?? []) : [subject.role];
  const everyone = await readEveryone(deps, progress);
  const people: Holder[] = [];
  let leftOut = 0;
  const pace = pacer();
  for (const person of everyone) {
    await pace();
    const enabled = { ...withoutPassingProblems(person), disabled: false, expired: false };
    const decision = await decideInGeneral(deps, enabled, client, now);
    if (!client) assertKnown(decision.doubts, wanted);
    if (decision.outcome === 'deny' || (!client && !holdsAny(decision.roles, wanted))) continue;
    if (person.disabled || person.expired) leftOut += 1;
    else people.push(holderOf(person, decision, wanted));
  }
  const { compare } = new Intl.Collator('en', { numeric: true });
  people.sort((first, second) => compare(first.username, second.username));
  const warnings = await warningsAbout(deps, [...wanted, ...(client?.deny ?? [])]);
  const conditions = client ? conditionsOf(client) : [];
  return { ...subject, at: now, read: everyone.length, leftOut, conditions, people, warnings };
}

function holderOf(person: Identity, decision: Decision, wanted: readonly string[]): Holder {
  const chainTo = chainFinder(person.sub, person.links?.() ?? []);
  const grants = decision.grants
    .filter(({ role }) => wanted.some((pattern) => matchesPattern(pattern, role)))
    .map(({ role, mapping, group }) => ({ role, mapping, chain: group ? chainTo(group) : [] }));
  const problem = accountProblem(person);
  const { sub, name, email } = person;
  return { username: uniqueName(person), name, email, sub, grants, note: problem && causeOf(problem) };
}

function conditionsOf({ allow, deny, networks, secondFactor, secondFactorOutside, proxy }: ClientConfig): string[] {
  return [
    allow ? `It takes one of these roles: ${allow.join(', ')}.` : 'It has no allow list, so it takes no role.',
    deny && `Holders of these roles stay out: ${deny.join(', ')}.`,
    networks && `It opens only from these networks: ${networks.join(', ')}.`,
    secondFactor === 'required' && 'It needs a second factor.',
    secondFactorOutside && `It needs a second factor outside these networks: ${secondFactorOutside.join(', ')}.`,
    ...(proxy?.paths ?? []).map(({ path, allow: more, public: isPublic }) =>
      isPublic ? `${path} is public.` : more && `${path} also takes one of these roles: ${more.join(', ')}.`,
    ),
  ].filter((sentence) => typeof sentence === 'string');
}

async function warningsAbout({ config, domains }: ReportDeps, patterns: readonly string[]): Promise<Finding[]> {
  const roles = config.roles.filter(({ role }) => patterns.some((pattern) => patternsOverlap(pattern, role)));
  const mappings = await checkMappings({ ...config, roles }, domains);
  return judgeMappings(mappings.filter(({ status }) => status !== 'found'));
}

export function describeChain({ chain, mapping }: TracedGrant): string {
  return chain.length > 0 ? chain.map(describeStep).join(' → ') : mapping;
}

export function summarizeWho({ app, role, people, read, leftOut }: WhoReport): string {
  const what = app === undefined ? `${people.length === 1 ? 'holds' : 'hold'} the role ${role}` : `can open ${app}`;
  const rest = leftOut > 0 ? ` Left out: ${count(leftOut, 'disabled or expired account')}.` : '';
  return `${count(people.length, 'person', 'people')} ${what}, of ${count(read, 'account')}.${rest}`;
}

/** A row for each person, so that the rows can be counted. */
export function* whoCsv(people: readonly Holder[]): Generator<string> {
  yield csvRow(['username', 'name', 'email', 'sub', 'roles', 'chains', 'note']);
  for (const { username, name = '', email = '', sub, grants, note = '' } of people) {
    const roles = [...new Set(grants.map(({ role }) => role))].join(', ');
    const chains = grants.map((grant) => `${grant.role}: ${describeChain(grant)}`).join(' | ');
    yield csvRow([username, name, email, sub, roles, chains, note]);
  }
}
