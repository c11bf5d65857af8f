import { apisOf, appsOf } from '../config/clients.js';
import type { Identity } from '../directory/directory.js';
import { type AccessContext, decide, withinReach } from '../policy/decide.js';
import { heldRoles } from '../policy/held-roles.js';
import type { Services } from '../services/services.js';
import { type ClaimChange, describeClaimChange } from './claim-change.js';
import { closedPaths } from './closed-paths.js';
import {
  type AppConditions,
  type ConditionChange,
  conditionsOf,
  describeConditionChange,
  differsInRanges,
  type Place,
  placesOf,
} from './condition-changes.js';
import { describeNameIdChange, type NameIdChange } from './name-id-change.js';
import { type Permission, permissionsOf } from './permissions.js';

export interface Difference {
  gained: string[];
  lost: string[];
}

export interface AccessChange {
  roles: Difference;
  apps: Difference;
  /** Roles that the person keeps, but that a token starts or stops carrying. No `api`: the app's ID token. */
  tokens: (Difference & { app: string; api?: string })[];
  /** The apps that start or stop asking for a second factor. */
  secondFactor: Difference;
  console?: 'gained' | 'lost';
  /** From where the apps that they keep can be opened, and a first factor added. Absent: as before. */
  conditions?: ConditionChange[];
  /** In the apps that they keep. Absent: as before. */
  claims?: ClaimChange[];
  /** In the SAML apps that they keep. Absent: as before. */
  nameIds?: NameIdChange[];
  /** The parts of those apps that open or close, such as `/admin of wiki`. Absent: as before. */
  paths?: Difference;
}

export interface AccessComparison {
  change: AccessChange;
  differs: boolean;
  keptApps: ReadonlySet<string>;
}

/** All that one person gets under one config. */
export interface Access {
  roles: string[];
  console: Permission[];
  /** Absent for someone whom the config doesn't know. */
  enrolFrom?: Place[];
  /** By app, what its path rules refuse. */
  closedPaths?: Map<string, string[]>;
  apps: Map<string, { secondFactor: boolean; conditions: AppConditions; carried: Map<string | undefined, string[]> }>;
}

export function accessOf(
  { config, policy }: Pick<Services, 'config' | 'policy'>,
  identity?: Identity,
  context: AccessContext = { now: Date.now() },
): Access {
  const apps: Access['apps'] = new Map();
  if (!identity) return { roles: [], console: [], apps };
  const closed = new Map<string, string[]>();
  for (const client of withinReach(heldRoles(identity, context.now, policy), appsOf(config))) {
    const { outcome, claims, needsSecondFactor } = decide(identity, { client }, context, policy);
    if (outcome === 'deny') continue;
    const carried = new Map<string | undefined, string[]>([[undefined, claims.id.roles as string[]]]);
    for (const api of apisOf(config, client)) {
      carried.set(api.id, decide(identity, { client, api }, context, policy).claims.access.roles as string[]);
    }
    if (client.proxy)
      closed.set(
        client.id,
        closedPaths(identity, client, context, policy).map(({ path }) => path),
      );
    apps.set(client.id, {
      secondFactor: needsSecondFactor,
      conditions: conditionsOf(policy.networks, client),
      carried,
    });
  }
  const { roles } = decide(identity, {}, context, policy);
  const enrolFrom = placesOf(policy.networks, [policy.networks.enrolFrom]);
  return { roles, console: permissionsOf(config, roles), enrolFrom, apps, closedPaths: closed };
}

/** Undefined: nothing changes. */
export function changeBetween(before: Access, after: Access): AccessChange | undefined {
  const { change, differs } = compareAccess(before, after);
  return differs ? change : undefined;
}

export function compareAccess(before: Access, after: Access): AccessComparison {
  const roles = difference(before.roles, after.roles);
  const kept = (list: readonly string[] = []): string[] =>
    list.filter((role) => !roles.gained.includes(role) && !roles.lost.includes(role));
  const keptApps = [...before.apps.keys()].filter((app) => after.apps.has(app));
  const asking = ({ apps }: Access): string[] => keptApps.filter((app) => apps.get(app)?.secondFactor);
  const conditions = conditionChanges(before, after);
  const closedIn = (access: Access): string[] =>
    keptApps.flatMap((app) => access.closedPaths?.get(app)?.map((path) => `${path} of ${app}`) ?? []);
  const paths = difference(closedIn(after), closedIn(before));
  const change: AccessChange = {
    roles,
    apps: difference([...before.apps.keys()], [...after.apps.keys()]),
    tokens: keptApps.flatMap((app) => {
      const [was, is] = [before, after].map(({ apps }) => apps.get(app)?.carried);
      return [...new Set([...(was?.keys() ?? []), ...(is?.keys() ?? [])])]
        .map((api) => ({ app, api, ...difference(kept(was?.get(api)), kept(is?.get(api))) }))
        .filter(differs);
    }),
    secondFactor: difference(asking(before), asking(after)),
    ...(before.console.some((each) => !after.console.includes(each)) && { console: 'lost' }),
    ...(after.console.some((each) => !before.console.includes(each)) && { console: 'gained' }),
    ...(conditions.length > 0 && { conditions }),
    ...(differs(paths) && { paths }),
  };
  return { change, differs: describeChange(change).length > 0, keptApps: new Set(keptApps) };
}

function conditionChanges(before: Access, after: Access): ConditionChange[] {
  const changes: ConditionChange[] = [];
  for (const [app, is] of after.apps) {
    const was = before.apps.get(app);
    if (!was) continue;
    changes.push({ app, condition: 'networks', before: was.conditions.networks, after: is.conditions.networks });
    // Whoever needs one in any case is not affected by where the others do.
    if (is.secondFactor) continue;
    const condition = 'secondFactor.outside';
    changes.push({ app, condition, before: was.conditions[condition], after: is.conditions[condition] });
  }
  if (before.enrolFrom && after.enrolFrom) {
    changes.push({ condition: 'secondFactor.enrolFrom', before: before.enrolFrom, after: after.enrolFrom });
  }
  return changes.filter(differsInRanges);
}

/** `text` completes "they …". */
export function describeChange(change: AccessChange): { gain: boolean; text: string }[] {
  const both = ({ gained, lost }: Difference, what: (name: string) => string) => [
    ...gained.map((name) => ({ gain: true, text: `gain ${what(name)}` })),
    ...lost.map((name) => ({ gain: false, text: `lose ${what(name)}` })),
  ];
  const opens = change.console === 'gained';
  return [
    ...both(change.roles, (role) => `the role ${role}`),
    ...both(change.apps, (app) => `the app ${app}`),
    ...(change.paths ? both(change.paths, (part) => `access to ${part}`) : []),
    ...(change.console ? [{ gain: opens, text: `${opens ? 'gain' : 'lose'} the console` }] : []),
    ...change.tokens.flatMap((token) =>
      both(
        token,
        (role) => `${role} in the ${token.api ? `access token for ${token.api}` : 'ID token'} of ${token.app}`,
      ),
    ),
    ...(change.nameIds ?? []).map(describeNameIdChange),
    ...(change.claims ?? []).map(describeClaimChange),
    ...change.secondFactor.gained.map((app) => ({ gain: false, text: `need a second factor for ${app}` })),
    ...change.secondFactor.lost.map((app) => ({ gain: true, text: `no longer need a second factor for ${app}` })),
    ...(change.conditions ?? []).map(describeConditionChange),
  ];
}

function difference(before: readonly string[], after: readonly string[]): Difference {
  const [was, is] = [new Set(before), new Set(after)];
  return {
    gained: after.filter((name) => !was.has(name)),
    lost: before.filter((name) => !is.has(name)),
  };
}

function differs({ gained, lost }: Difference): boolean {
  return gained.length + lost.length > 0;
}
