import type { ClientConfig, Config } from '../../config/config.js';
import { type Directory, DirectoryUnavailable, type Domains, type Identity } from '../../directory/directory.js';
import { pacer } from '../../directory/waiting.js';
import { uniqueName } from '../../policy/claims.js';
import { append } from '../../policy/group-matcher.js';
import { canShareNameId, nameIdAttributes, nameIdKeyOf } from '../../policy/namesakes.js';
import type { Policy } from '../../policy/policy.js';
import { passes, type Rule, valuesOf } from '../../policy/role-index.js';
import { count } from '../wording.js';
import { type Finding, failed, type Verdict, warning } from './finding.js';
import type { Population } from './population.js';
import { isSelfWritable } from './rules.js';

const NAMED_AT_MOST = 3;

/** Reads everyone for the attributes that keep people out, or name them to a SAML app. */
export async function tryAttributes(population: Population): Promise<Finding[]> {
  const { config, policy, domains, isReadable } = population;
  const denied = config.clients.flatMap(({ deny = [] }) => deny);
  const rules = new Set(policy.exclusions.attributes.rulesBehind([...denied, ...policy.secondFactorRoles]));
  const apps = config.clients.filter(canShareNameId);
  const findings = apps.flatMap((client) => editableNameIds(client, config, policy));
  if (!isReadable || rules.size + apps.length === 0) return findings;
  try {
    const people = await population.everyone();
    const pace = pacer();
    const closing = policy.exclusions.attributes.rulesBehind(denied);
    for (const rule of rules) {
      await pace();
      const verdicts = await judgeWhere(rule, closing.includes(rule), people);
      findings.push(...verdicts.map((verdict) => ({ check: rule.role, subject: 'roles', ...verdict })));
    }
    const everyone = [...people.values()].flat();
    for (const client of apps) findings.push(...(await sharedNameIds(client, everyone, domains, policy)));
    return findings;
  } catch (error) {
    if (!(error instanceof DirectoryUnavailable)) throw error;
    const verdict = warning(`not tried: ${error.message}`, 'Fix the domain first.');
    return [...findings, { check: 'values', subject: 'attributes', ...verdict }];
  }
}

async function judgeWhere(rule: Rule, isDenied: boolean, people: Map<Directory, Identity[]>): Promise<Verdict[]> {
  const effect = isDenied ? 'keeps nobody out' : 'asks nobody for a second factor';
  const verdicts: Verdict[] = [];
  for (const test of rule.where) {
    const { attribute, values } = test;
    const empty = [...people].filter(([, all]) => !all.some((person) => valuesOf(person, attribute).length > 0));
    for (const [directory] of empty) {
      const problem = `nobody in ${directory.name} has a readable ${attribute}`;
      const fix = 'Correct its name, let the service account read it, or use a group.';
      verdicts.push(
        isDenied && !(await directory.canRead(attribute))
          ? failed(`${problem}, so the apps that deny this role refuse whoever might hold it`, fix)
          : warning(`${problem}, so the rule ${effect} there`, fix),
      );
    }
    if (empty.length < people.size && ![...people.values()].flat().some((person) => passes(person, test))) {
      const detail = `nobody’s ${attribute} is ${values.join(' or ')}, so the rule ${effect}`;
      verdicts.push(warning(detail, 'Check the spelling of the value.'));
    }
  }
  return verdicts;
}

function editableNameIds(client: ClientConfig, { domains }: Config, policy: Policy): Finding[] {
  const attributes = new Set(domains.flatMap((domain) => nameIdAttributes(client, domain, policy)));
  return [...attributes].filter(isSelfWritable).map((attribute) => ({
    check: 'nameId',
    subject: client.id,
    ...warning(
      `it comes from ${attribute}, which people can usually edit, and so choose whom the app takes them for`,
      'Use an attribute that admins alone can write.',
    ),
  }));
}

async function sharedNameIds(
  client: ClientConfig,
  everyone: readonly Identity[],
  domains: Domains,
  policy: Policy,
): Promise<Finding[]> {
  const holders = new Map<string, Identity[]>();
  const pace = pacer();
  for (const identity of everyone) {
    await pace();
    await policy.exclusions.lookUp(domains, identity, [client]);
    const key = nameIdKeyOf(identity, client, Date.now(), policy);
    if (key !== undefined) append(holders, key, identity);
  }
  const shared = [...holders.values()].filter(({ length }) => length > 1);
  if (!shared[0]) return [];
  const example = shared[0].slice(0, NAMED_AT_MOST).map(uniqueName).join(' and ');
  const verdict = failed(
    `${count(shared.flat().length, 'person shares', 'people share')} a NameID with another, such as ${example}`,
    'Give each a value of their own, keep all but one out of the app, or choose another nameId.',
  );
  return [{ check: 'nameId', subject: client.id, ...verdict }];
}
