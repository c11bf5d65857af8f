import type { Config, RoleRule } from '../config/config.js';
import { matchesPattern } from '../config/patterns.js';
import { describeRule, isGroupPattern, ruleAttributes, rulesOf } from '../config/role-rules.js';
import { atOnce, type Steps } from '../config/steps.js';
import type { AccountStatus, Group } from '../directory/directory.js';
import { canonicalName } from '../directory/names.js';
import { inTurns } from '../directory/waiting.js';
import { append, GroupMatcher, type MappedGroup, type Memberships } from './group-matcher.js';
import { isAmong, reservedFrom } from './reserved-roles.js';

type RoleSettings = Pick<Config, 'roles' | 'domains' | 'admin'>;

/** Why a person holds a role: the entry that the config gives as `mapping`. There is one for each group that it needs. */
export interface RoleGrant {
  role: string;
  mapping: string;
  /** Absent for a rule on attributes alone. */
  group?: Group;
}

/** One entry of a role. A lone group is a rule of one part. */
export interface Rule {
  role: string;
  mapping: string;
  groups: readonly MappedGroup[];
  unless: readonly MappedGroup[];
  where: readonly AttributeTest[];
  until?: RoleRule['until'];
  /** The admin roles that it must not give. */
  reserved: readonly string[];
}

export interface AttributeTest {
  attribute: string;
  values: readonly string[];
  /** As `canonicalName` spells them. */
  accepted: ReadonlySet<string>;
}

/** What follows from a person alone, whatever the time and the state of other groups. */
export interface RuleMatches {
  memberships: Memberships;
  /** The rules whose `groups` and `where` hold, with what each gives if its `unless` and `until` allow. */
  candidates: readonly { rule: Rule; grants: readonly RoleGrant[] }[];
}

/** The roles' entries, arranged so that the work grows with a person's groups and not with the config. */
export class RoleIndex {
  readonly rules: Rule[] = [];
  /** Those that some `where` reads. */
  readonly attributes: readonly string[];
  private readonly matcher: GroupMatcher;
  private readonly byGroup = new Map<MappedGroup, Rule[]>();
  private readonly byValue = new Map<string, Rule[]>();
  private readonly matches = new WeakMap<AccountStatus, RuleMatches>();

  constructor(config: RoleSettings, build: (steps: Steps) => void = atOnce) {
    this.matcher = new GroupMatcher(config.domains);
    this.attributes = ruleAttributes(config);
    build(this.build(config));
  }

  /** Lets requests be served meanwhile. */
  static async inTurns(config: RoleSettings): Promise<RoleIndex> {
    let built: Promise<void> | undefined;
    const index = new RoleIndex(config, (steps) => {
      built = inTurns(steps);
    });
    await built;
    return index;
  }

  matchesOf(person: AccountStatus): RuleMatches {
    const known = this.matches.get(person);
    if (known) return known;
    const memberships = this.matcher.membershipsOf(person);
    const reached = new Set<Rule>();
    for (const mapped of memberships.keys()) for (const rule of this.byGroup.get(mapped) ?? []) reached.add(rule);
    for (const attribute of this.attributes) {
      for (const value of valuesOf(person, attribute)) {
        for (const rule of this.byValue.get(valueKey(attribute, canonicalName(value))) ?? []) reached.add(rule);
      }
    }
    const candidates = [...reached]
      .filter((rule) => rule.groups.every((mapped) => memberships.has(mapped)))
      .filter((rule) => rule.where.every((test) => passes(person, test)))
      .map((rule) => ({ rule, grants: grantsBy(rule, memberships) }));
    const matches = { memberships, candidates };
    this.matches.set(person, matches);
    return matches;
  }

  /** For a pass over many people. The garbage collector holds up the process over a large weak map. */
  forget(person: AccountStatus): void {
    this.matches.delete(person);
  }

  private *build(config: RoleSettings): Steps {
    for (const mapping of config.roles) {
      const reserved = reservedFrom(mapping.role, config);
      for (const rule of rulesOf(mapping)) {
        this.rules.push(this.compile(mapping.role, rule, reserved));
        yield;
      }
    }
    yield* this.file(this.rules);
  }

  private compile(role: string, rule: RoleRule, reserved: readonly string[]): Rule {
    return {
      role,
      mapping: describeRule(rule),
      groups: rule.groups.map((reference) => this.matcher.add(reference)),
      unless: rule.unless.map((reference) => this.matcher.add(reference)),
      where: rule.where.map((test) => ({ ...test, accepted: new Set(test.values.map(canonicalName)) })),
      until: rule.until,
      reserved,
    };
  }

  /** Each rule goes under the part that the fewest others share, so that a group which all are in reaches few. */
  private *file(rules: readonly Rule[]): Steps {
    const partsOf = ({ groups, where }: Rule): (MappedGroup | string)[][] => [
      ...groups.map((mapped) => [mapped]),
      ...where.map(({ attribute, accepted }) => [...accepted].map((value) => valueKey(attribute, value))),
    ];
    const uses = new Map<MappedGroup | string, number>();
    for (const rule of rules) {
      for (const key of partsOf(rule).flat()) uses.set(key, (uses.get(key) ?? 0) + 1);
      yield;
    }
    const crowd = (keys: (MappedGroup | string)[]): number => keys.reduce((sum, key) => sum + (uses.get(key) ?? 0), 0);
    for (const rule of rules) {
      const [rarest = []] = partsOf(rule).sort((first, second) => crowd(first) - crowd(second));
      for (const key of rarest) {
        if (typeof key === 'string') append(this.byValue, key, rule);
        else append(this.byGroup, key, rule);
      }
      yield;
    }
  }
}

export function valuesOf(person: AccountStatus, attribute: string): readonly string[] {
  const name = attribute.toLowerCase();
  return (Object.hasOwn(person.attributes ?? {}, name) && person.attributes?.[name]) || [];
}

export function passes(person: AccountStatus, { attribute, accepted }: AttributeTest): boolean {
  return valuesOf(person, attribute).some((value) => accepted.has(canonicalName(value)));
}

function valueKey(attribute: string, value: string): string {
  return `${attribute.toLowerCase()} ${value}`;
}

function grantsBy({ role, mapping, groups, reserved }: Rule, memberships: Memberships): RoleGrant[] {
  if (groups.length === 0) return [{ role, mapping }];
  const within = (list: readonly MappedGroup[]) => list.flatMap((mapped) => memberships.get(mapped) ?? []);
  if (!role.includes('*')) return within(groups).map(({ group }) => ({ role, mapping, group }));
  const others = within(groups.filter(({ reference }) => !isGroupPattern(reference)));
  return within(groups).flatMap((membership) => {
    const { matched } = membership;
    if (matched === undefined) return [];
    const given = role.replace('*', () => matched);
    if (reserved.length > 0 && isAmong(given, reserved)) return [];
    return [membership, ...others].map(({ group }) => ({ role: given, mapping, group }));
  });
}

export function holdsAny(roles: readonly string[], patterns: readonly string[]): boolean {
  return patterns.some((pattern) =>
    pattern.includes('*') ? roles.some((role) => matchesPattern(pattern, role)) : roles.includes(pattern),
  );
}

export function narrowRoles(roles: readonly string[], patterns: readonly string[] | undefined): string[] {
  return roles.filter((role) => patterns?.some((pattern) => matchesPattern(pattern, role)) ?? true);
}
