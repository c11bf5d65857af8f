import type { Config, GroupReference } from '../../config/config.js';
import { nearestName } from '../../config/spelling.js';
import type { AllowlistStore } from '../../directory/controller-allowlist.js';
import type { Directory, Group } from '../../directory/directory.js';
import { leafValue } from '../../directory/dn.js';
import { pacer } from '../../directory/waiting.js';
import type { Log } from '../../log/log.js';
import { checkMappings, type MappingStatus } from '../../policy/mapping-status.js';
import { domainsFor } from '../../services/domains.js';
import { count } from '../wording.js';
import { type Finding, failed, ok, type Verdict, warning } from './finding.js';
import { diagnoseTrusts } from './trusts.js';

const CANDIDATES = 300;
const SUGGESTIONS = 3;
const NAMES_WITH_SUGGESTIONS = 10;
const DOMAIN_USERS_RID = '513';

/** What the directories have been asked about missing groups, so that nothing is asked twice. */
interface Inquiries {
  domainSids: Map<string, Promise<Group[][][]>>;
  suggestions: Map<string, Promise<string[][]>>;
}

/** Leaves the domains in `unusable` alone: another bind with a wrong password would count towards a lockout. */
export async function diagnoseMappings(
  config: Config,
  unusable: ReadonlySet<string>,
  log: Log,
  controllers: AllowlistStore,
): Promise<Finding[]> {
  const domains = domainsFor(
    { ...config, domains: config.domains.filter(({ name }) => !unusable.has(name)) },
    log,
    controllers,
  );
  const mayBeThere = ({ status, reference }: MappingStatus): boolean =>
    unusable.size > 0 && (status === 'unknown-domain' || (status === 'not-found' && reference.kind === 'dn'));
  try {
    const mappings = await checkMappings(config, domains);
    const findings = await judgeMappings(mappings.filter((mapping) => !mayBeThere(mapping)));
    findings.push(...(await diagnoseTrusts(config, domains, mappings)));
    const skipped = mappings.filter(mayBeThere).length;
    if (skipped === 0) return findings;
    const verdict = warning(`${count(skipped, 'mapping')} not checked`, `Fix ${[...unusable].join(', ')} first.`);
    return [...findings, { check: 'mappings', subject: 'roles', ...verdict }];
  } finally {
    await domains.close();
  }
}

/** However many groups are missing, it makes few searches: only the first names get suggestions. */
export async function judgeMappings(mappings: readonly MappingStatus[]): Promise<Finding[]> {
  const inquiries: Inquiries = { domainSids: new Map(), suggestions: new Map() };
  const findings: Finding[] = [];
  const pace = pacer();
  for (const mapping of mappings) {
    await pace();
    findings.push(findingOf(mapping, await verdictOn(mapping, inquiries)));
  }
  return findings;
}

export async function judgeMapping(mapping: MappingStatus): Promise<Finding> {
  return (await judgeMappings([mapping]))[0] as Finding;
}

function findingOf(mapping: MappingStatus, verdict: Verdict): Finding {
  const finding = { check: mapping.role, subject: 'roles', ...verdict };
  if (mapping.status === 'found' || mapping.status === 'unchecked') return finding;
  const effects = [
    ...(mapping.excludes ? ['the rule with it in "unless" grants nothing'] : []),
    ...(mapping.closes?.length ? [`nobody gets into ${mapping.closes.join(', ')}, where the role is denied`] : []),
  ];
  if (effects.length === 0) return finding;
  return { ...finding, status: 'failed', detail: `${verdict.detail}, so ${effects.join(', and ')}` };
}

async function verdictOn(
  { reference, status, groups, directories, problem }: MappingStatus,
  inquiries: Inquiries,
): Promise<Verdict> {
  const { text } = reference;
  const isPattern = reference.kind === 'name' && reference.name.includes('*');
  switch (status) {
    case 'found': {
      const granting = groups.filter((group) => !group.distribution);
      if (isPattern) return ok(`${text} matches ${count(granting.length, 'group')}`);
      return ok(reference.kind === 'sid' ? `${text} is ${granting[0]?.name}` : `${text} is found`);
    }
    case 'distribution':
      return failed(
        `${text} ${isPattern ? 'matches only distribution groups' : 'is a distribution group'}, which can grant nothing`,
        'Make it a security group, or map another.',
      );
    case 'unknown-domain':
      return failed(`${text} names no configured domain`, 'Before the backslash, write a NetBIOS or DNS name.');
    case 'unchecked':
      return failed(`${text} can't be looked up: ${problem}`, 'Fix the domain first.');
    case 'not-found':
      if (isPattern) return warning(`${text} matches no group`, 'Correct the pattern, or create such a group.');
      return notFound(reference, directories, inquiries).catch(() =>
        failed(`${text} is not found`, 'Correct the name.'),
      );
  }
}

async function notFound(
  reference: GroupReference,
  directories: readonly Directory[],
  { domainSids, suggestions }: Inquiries,
): Promise<Verdict> {
  const detail = `${reference.text} is not found`;
  if (reference.kind === 'sid') {
    const sid = reference.sid.replace(/\d+$/, DOMAIN_USERS_RID);
    const asking =
      domainSids.get(sid) ?? Promise.all(directories.map((each) => each.findGroups([{ kind: 'sid', text: sid, sid }])));
    domainSids.set(sid, asking);
    if ((await asking).flat(2).length > 0) return failed(detail, 'The group may have been deleted. Map another.');
    return warning(
      `${detail}, and is not of a domain that was searched`,
      'List the domain that it belongs to. Until then it grants the role, but "plan" can’t see all its members.',
    );
  }
  const name = reference.kind === 'name' ? reference.name : (leafValue(reference.dn) ?? '');
  if (!suggestions.has(reference.text) && suggestions.size < NAMES_WITH_SUGGESTIONS)
    suggestions.set(reference.text, Promise.all(directories.map((directory) => nearestGroups(directory, name))));
  const nearest = (await suggestions.get(reference.text))?.flat() ?? [];
  if (nearest.length > 0) return failed(detail, `Did you mean ${nearest.join(' or ')}?`);
  return failed(detail, 'Use the group’s "pre-Windows 2000" name (sAMAccountName), its DN or its SID.');
}

/** A slip or two leaves some part of the name whole, and the directory can search for parts. */
async function nearestGroups(directory: Directory, name: string): Promise<string[]> {
  const parts = [1, 2, 3].flatMap((pieces) => {
    const size = Math.max(2, Math.ceil(name.length / pieces));
    return Array.from({ length: pieces }, (_, index) => name.slice(index * size, (index + 1) * size).trim());
  });
  const candidates = new Set<string>();
  for (const part of new Set(parts.filter((each) => each.length > 1))) {
    for (const group of await directory.searchGroups(part, CANDIDATES)) if (group.name) candidates.add(group.name);
  }
  const nearest: string[] = [];
  while (nearest.length < SUGGESTIONS) {
    const left = [...candidates].filter((candidate) => !nearest.includes(candidate));
    const next = nearestName(name, left) ?? left.find((each) => each.toLowerCase().includes(name.toLowerCase()));
    if (next === undefined) break;
    nearest.push(next);
  }
  const { netbiosName } = await directory.describe();
  return nearest.map((found) => `${netbiosName}\\${found}`);
}
