import { isDeepStrictEqual } from 'node:util';
import type { Config } from '../config/config.js';
import type { Domains, Identity } from '../directory/directory.js';
import { mapInTurns, pacer } from '../directory/waiting.js';
import { uniqueName } from '../policy/claims.js';
import type { AccessContext } from '../policy/decide.js';
import { heldRoles } from '../policy/held-roles.js';
import { checkMappings } from '../policy/mapping-status.js';
import { compilePolicyInTurns } from '../policy/policy.js';
import { attributesFor, domainsFor } from '../services/domains.js';
import type { Services } from '../services/services.js';
import { type AccessChange, type AccessComparison, compareAccess } from './access-change.js';
import { ClaimComparison, type Holder } from './claim-change.js';
import type { Finding } from './doctor/finding.js';
import { judgeMappings } from './doctor/mappings.js';
import { diagnoseRules } from './doctor/rules.js';
import { NameIdComparison } from './name-id-change.js';
import { PlanOutages } from './plan-outages.js';
import { type Progress, withoutPassingProblems } from './reports/everyone.js';
import { storedControllers } from './stored-controllers.js';
import { count } from './wording.js';

export interface AffectedPerson extends AccessChange {
  username: string;
  sub: string;
}

export interface Plan {
  /** How many people were compared. */
  compared: number;
  /** Disabled and expired accounts, which get no token under either config. */
  leftOut: number;
  people: AffectedPerson[];
  /** About the mappings that the new config adds. */
  warnings: Finding[];
  /** The domains that gave no answer, and so were left out. Absent where all answered. */
  unavailable?: string[];
}

export type { Progress };

type Side = Pick<Services, 'config' | 'policy' | 'domains'>;
type Pair = [before: Identity | undefined, after: Identity | undefined];

/** Who would gain or lose what, if `next` took the place of the current config. */
export async function plan(
  current: Side & Pick<Services, 'log'>,
  next: Config,
  progress?: Progress,
  address?: string,
): Promise<Plan> {
  const sameDomains = isDeepStrictEqual(current.config.domains, next.domains) && readsNoMore(current.config, next);
  const domains = sameDomains ? current.domains : domainsFor(next, current.log, storedControllers(current.config));
  try {
    const after = { config: next, policy: await compilePolicyInTurns(next), domains };
    const outages = new PlanOutages();
    const pairs = await pairUp(current, after, outages, progress);
    const compared = await compare(current, after, pairs, { now: Date.now(), address }, outages);
    const warnings = [...outages.warnings, ...(await judgeNewMappings(current.config, next, domains))];
    return { ...compared, warnings, ...(outages.domains.length > 0 && { unavailable: outages.domains }) };
  } finally {
    if (!sameDomains) await domains.close();
  }
}

export function summarizePlan({ people, compared, leftOut, unavailable }: Plan): string {
  const affected =
    people.length === 0 ? 'Nobody is affected' : `${count(people.length, 'person is', 'people are')} affected`;
  const rest = leftOut > 0 ? ` Left out: ${count(leftOut, 'disabled or expired account')}.` : '';
  const summary = `, of ${count(compared, 'person', 'people')}.${rest}`;
  if (!unavailable) return affected + summary;
  const gap = `The plan is incomplete, as the directory is unavailable for ${unavailable.join(', ')}.`;
  return `${gap} Among the rest, ${affected.toLowerCase()}${summary}`;
}

/** People with the same change together, the largest set first. */
export function groupByChange(people: readonly AffectedPerson[]): { change: AccessChange; usernames: string[] }[] {
  const groups = new Map<string, { change: AccessChange; usernames: string[] }>();
  for (const { username, sub: _sub, ...change } of people) {
    const key = JSON.stringify(change);
    const group = groups.get(key) ?? { change, usernames: [] };
    group.usernames.push(username);
    groups.set(key, group);
  }
  return [...groups.values()].sort((first, second) => second.usernames.length - first.usernames.length);
}

function readsNoMore(current: Config, next: Config): boolean {
  const read = new Set(attributesFor(current));
  return attributesFor(next).every((attribute) => read.has(attribute));
}

/** A domain is read twice where its settings differ, or those of the domains that may trust it, or where more is read. */
async function pairUp(before: Side, after: Side, outages: PlanOutages, progress?: Progress): Promise<Pair[]> {
  let answered = 0;
  const pairs: Pair[] = [];
  for (const name of new Set([...before.config.domains, ...after.config.domains].map((domain) => domain.name))) {
    const settings = ({ config }: Side) => {
      const own = config.domains.find((domain) => domain.name === name);
      return own?.kind === 'active-directory' ? config.domains.filter(({ kind }) => kind === own.kind) : own;
    };
    const readEveryone = async ({ domains }: Side): Promise<Map<string, Identity>> => {
      progress?.(name, 0);
      const people = (await domains.get(name)?.readEveryone((done) => progress?.(name, done))) ?? [];
      return new Map(people.map((identity) => [identity.sub, identity]));
    };
    // Settings that fail only in the new config are its fault, and no outage.
    const was = await readEveryone(before).catch(outages.note);
    if (!was) continue;
    answered += 1;
    const isSame = isDeepStrictEqual(settings(before), settings(after)) && readsNoMore(before.config, after.config);
    const is = isSame ? was : await readEveryone(after);
    for (const sub of new Set([...was.keys(), ...is.keys()])) pairs.push([was.get(sub), is.get(sub)]);
  }
  outages.assertSomeAnswered(answered);
  return pairs;
}

async function compare(
  before: Side,
  after: Side,
  pairs: readonly Pair[],
  context: AccessContext,
  outages: PlanOutages,
): Promise<Omit<Plan, 'warnings'>> {
  // Apps and tokens follow from the roles, so each combination of roles is worked out once.
  const known = new Map<string, AccessComparison>();
  const comparison = new ClaimComparison(before, after);
  const naming = new NameIdComparison(before, after);
  const people: AffectedPerson[] = [];
  let leftOut = 0;
  const pace = pacer();
  for (const pair of pairs) {
    await pace();
    const [was, is] = pair.map((identity) => identity && withoutPassingProblems(identity));
    const person = is ?? was;
    if (!person || person.disabled || person.expired) {
      leftOut += 1;
      continue;
    }
    const [old, next] = [
      await basisOfAccess(before, was, context.now, outages),
      await basisOfAccess(after, is, context.now, outages),
    ];
    const key = JSON.stringify([old?.key, next?.key]);
    const doubted = [old, next].flatMap((basis) => basis?.doubted ?? []);
    const byRoles = known.get(key) ?? compareAccess(...outages.accessOn([before, was], [after, is], context, doubted));
    known.set(key, byRoles);
    const claims = old && next ? comparison.changesOf(old, next, byRoles.keptApps) : [];
    const nameIds = old && next ? naming.changesOf(old, next, byRoles.keptApps) : [];
    const change = { ...byRoles.change, ...(claims.length > 0 && { claims }), ...(nameIds.length > 0 && { nameIds }) };
    if (byRoles.differs || claims.length + nameIds.length > 0)
      people.push({ username: uniqueName(person), sub: person.sub, ...change });
  }
  const { compare: byName } = new Intl.Collator('en', { numeric: true });
  people.sort((first, second) => byName(first.username, second.username));
  return { compared: pairs.length - leftOut, leftOut, people };
}

/** `key` is all that a person's apps and their roles there follow from. */
async function basisOfAccess(
  side: Side,
  person: Identity | undefined,
  now: number,
  outages: PlanOutages,
): Promise<(Holder & { key: unknown; doubted: string[] }) | undefined> {
  if (!person) return undefined;
  const { config, policy } = side;
  const denying = config.clients.filter(({ deny }) => deny);
  await outages.lookUpExclusions(side, person, denying);
  const { roles, withheld, doubts } = heldRoles(person, now, policy);
  const missing = denying.map(
    ({ deny = [] }) =>
      policy.exclusions.missingBehind(deny, person, now) ??
      policy.exclusions.attributes.unreadableBehind(deny, person, now),
  );
  outages.noteDoubts(doubts);
  const doubted = doubts.map(({ role }) => role);
  return { identity: person, roles, doubted, key: [roles, withheld, doubted, missing] };
}

async function judgeNewMappings(current: Config, next: Config, domains: Domains): Promise<Finding[]> {
  const denials = ({ clients }: Config) =>
    clients.flatMap(({ id, deny = [] }) => deny.map((role) => ({ role, key: JSON.stringify([id, role]) })));
  const denied = new Set(denials(current).map(({ key }) => key));
  const newlyDenied = new Set(denials(next).flatMap(({ role, key }) => (denied.has(key) ? [] : role)));
  const mapped = new Map(current.roles.map((mapping) => [mapping.role, mapping]));
  const roles = await mapInTurns(next.roles, (mapping) => {
    const { role, groups, rules = [] } = mapping;
    // A group that is not found costs more once its role is denied somewhere.
    if (newlyDenied.has(role)) return mapping;
    const old = mapped.get(role);
    return {
      role,
      groups: groups.filter((group) => !old?.groups.some(({ text }) => text === group.text)),
      rules: rules.filter((rule) => !old?.rules?.some((each) => isDeepStrictEqual(each, rule))),
    };
  });
  const findings = await judgeMappings(await checkMappings({ ...next, roles }, domains));
  const known = new Set(diagnoseRules(current).map(({ check, detail }) => `${check} ${detail}`));
  findings.push(...diagnoseRules(next).filter(({ check, detail }) => !known.has(`${check} ${detail}`)));
  return findings.filter(({ status }) => status !== 'ok');
}
