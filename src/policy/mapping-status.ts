import type { Config, GroupReference } from '../config/config.js';
import { type Directory, DirectoryUnavailable, type Domains, type Group } from '../directory/directory.js';
import { mapInTurns, pacer } from '../directory/waiting.js';
import { append } from './group-matcher.js';
import { domainOf } from './group-owner.js';

export interface GroupStatus {
  reference: GroupReference;
  /** `unchecked`: a directory that might hold the group didn't answer. */
  status: 'found' | 'not-found' | 'unknown-domain' | 'distribution' | 'unchecked';
  groups: Group[];
  /** Where it was looked for. */
  directories: Directory[];
  problem?: string;
  outage?: DirectoryUnavailable;
}

export interface MappingStatus extends GroupStatus {
  role: string;
  /** It stands in a rule's `unless`. */
  excludes?: boolean;
  /** The clients whose `deny` names the role. */
  closes?: string[];
}

/** Looks up every group that the roles name. */
export async function checkMappings(config: Config, domains: Domains): Promise<MappingStatus[]> {
  const closedBy = new Map<string, string[]>();
  for (const { id, deny } of config.clients) for (const role of new Set(deny)) append(closedBy, role, id);
  const distinct = (list: GroupReference[]) => [...new Map(list.map((each) => [each.text, each])).values()];
  const named = await mapInTurns(config.roles, ({ role, groups, rules = [] }) => {
    const closes = closedBy.get(role) ?? [];
    const granting = distinct([...groups, ...rules.flatMap((rule) => rule.groups)]);
    const excluding = distinct(rules.flatMap((rule) => rule.unless));
    return [
      ...granting.map((reference) => ({ role, reference, closes })),
      ...excluding.map((reference) => ({ role, reference, closes, excludes: true })),
    ];
  });
  return lookUpGroups(named.flat(), config.domains, domains);
}

/** With one batch for each domain. A bug is thrown, with its stack. */
export async function lookUpGroups<Named extends { reference: GroupReference }>(
  named: readonly Named[],
  configs: Config['domains'],
  domains: Domains,
): Promise<(Named & GroupStatus)[]> {
  const mappings = await mapInTurns(named, (each): Named & GroupStatus => ({
    ...each,
    status: 'not-found',
    groups: [],
    directories: [],
  }));
  const byLabel = new Map<string, Promise<Directory | undefined>>();
  const pace = pacer();
  for (const mapping of mappings) {
    await pace();
    const label = domainOf(mapping.reference, configs);
    if (label !== undefined && !byLabel.has(label)) byLabel.set(label, domains.byLabel(label));
    try {
      const named = label === undefined ? domains.all : [await byLabel.get(label)];
      mapping.directories = named.filter((directory) => directory !== undefined);
    } catch (error) {
      if (!(error instanceof DirectoryUnavailable)) throw error;
      Object.assign(mapping, { problem: error.message, outage: error });
    }
  }
  await Promise.all(domains.all.map((directory) => lookUp(directory, mappings)));
  return mapInTurns(mappings, (mapping) => ({ ...mapping, status: statusOf(mapping) }));
}

async function lookUp(directory: Directory, all: readonly GroupStatus[]): Promise<void> {
  const mappings = all.filter((mapping) => mapping.directories.includes(directory));
  if (mappings.length === 0) return;
  try {
    const found = await directory.findGroups(mappings.map((mapping) => mapping.reference));
    for (const [index, mapping] of mappings.entries()) mapping.groups = mapping.groups.concat(found[index] ?? []);
  } catch (error) {
    if (!(error instanceof DirectoryUnavailable)) throw error;
    for (const mapping of mappings) Object.assign(mapping, { problem: error.message, outage: error });
  }
}

function statusOf({ groups, directories, problem }: GroupStatus): GroupStatus['status'] {
  if (groups.some((group) => !group.distribution)) return 'found';
  if (groups.length > 0) return 'distribution';
  if (problem !== undefined) return 'unchecked';
  return directories.length === 0 ? 'unknown-domain' : 'not-found';
}
