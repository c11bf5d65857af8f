import type { ClientConfig } from '../config/config.js';
import {
  type Directory,
  DirectoryUnavailable,
  type FullIdentity,
  type Identity,
  type SignInAccount,
} from '../directory/directory.js';
import {
  accountValues,
  agreesWith,
  earlierOf,
  groupIdsOf,
  type KnownState,
  packGroups,
  type Reconciled,
  reconcile,
  type Values,
} from '../directory/known-state.js';
import type { ReplicaAnswer } from '../directory/replicas.js';
import { type Absence, haveSameRoles } from '../policy/decide.js';
import type { Needs } from '../services/services.js';
import type { Recalled, Recollection } from '../store/known-states.js';
import { digest } from '../store/secrets.js';

export type ReadPersonDeps = Needs<'config' | 'now' | 'policy' | 'store.knownStates'>;

export type Reading<Person = Identity> = {
  /** The controller that serves is behind, so this is another's word, or the store's. */
  isLagging: boolean;
} & (
  | { identity: Person; absence?: undefined }
  /** `isRecalled`: the store says so, and no controller that answers is as far. */
  | { identity?: undefined; absence: Absence; isRecalled: boolean }
);

export interface Occasion {
  /** For a sign-in: the apps that it can reach. */
  signsInTo?: readonly ClientConfig[];
  recollection?: Recollection;
}

type Replicated = Directory & Required<Pick<Directory, 'readReplica'>>;

const MOST_OTHERS_ASKED = 4;
const MOST_TRIES = 3;
/** The most that Kerberos puts up with. */
const CLOCK_SKEW_MS = 5 * 60_000;
/** For this long after a change, a password goes only to a controller that has just shown that it has the change. */
const NEW_PASSWORD_MS = 24 * 3600_000;

/**
 * The way to read a person for a decision about access. An answer that may be older than what is known is never
 * returned: another controller is asked, and if none is far enough, this throws `DirectoryUnavailable`.
 */
export async function readPerson(
  deps: ReadPersonDeps,
  directory: Directory,
  sub: string,
  { signsInTo = [], recollection }: Occasion = {},
): Promise<Reading> {
  if (!isReplicated(directory)) {
    const identity = await directory.read(sub);
    return identity ? { identity, isLagging: false } : { absence: 'deleted', isRecalled: false, isLagging: false };
  }
  const { known } = recollection ?? (await recollect(deps, directory, sub));
  // Leaving a group and joining it again leaves no trace in the person. It matters where a role decides on entry.
  const allGroups = signsInTo.some((client) => client.allow ?? client.deny);
  if (known && !known.isAging && !allGroups) {
    const identity = await directory.read(sub, { versions: true });
    if (identity && agreesWith(known.state, valuesOf(deps, identity), identity.versions)) {
      return { identity, isLagging: false };
    }
  }
  return readAndRemember(deps, directory, sub, known, allGroups);
}

export async function recollect(
  deps: Needs<'store.knownStates'>,
  directory: Directory,
  sub: string,
): Promise<Recollection> {
  return { known: isReplicated(directory) ? await deps.store.knownStates.recall(sub) : undefined };
}

/**
 * The account as a controller has it that knows its newest password and state. `checkPassword` then goes there.
 * `stillKnown` is absent where this may have learnt more than was recalled.
 */
export async function currentAccount(
  deps: ReadPersonDeps,
  directory: Directory,
  found: SignInAccount,
  { known }: Recollection,
): Promise<{ account: SignInAccount; stillKnown?: Recollection }> {
  if (!isReplicated(directory)) return { account: found };
  const hasNewPassword = known?.state.hadOtherPassword && found.passwordChangedAt > deps.now() - NEW_PASSWORD_MS;
  const isNews = known ? !agreesWith(known.state, accountValues(found)) : found.disabled || found.expired;
  if (!isNews && !hasNewPassword) return { account: found, stillKnown: { known } };
  return { account: (await readAndRemember(deps, directory, found.sub, known, false)).identity ?? found };
}

/**
 * After a failover, a password goes to another controller than the one that gave the account. If that one calls a good
 * account disabled or expired, it may be behind. This throws `DirectoryUnavailable` unless a new read bears it out.
 */
export async function confirmVerdict(
  deps: ReadPersonDeps,
  directory: Directory,
  account: SignInAccount,
  { kind }: { kind: string },
): Promise<void> {
  const isNews = (kind === 'disabled' || kind === 'account-expired') && !account.disabled && !account.expired;
  if (!isNews || !isReplicated(directory)) return;
  const { identity } = await readPerson(deps, directory, account.sub);
  // An account that is about to expire may have done so by the controller's clock.
  const expiresSoon = kind === 'account-expired' && (identity?.expiresAt ?? Infinity) < deps.now() + CLOCK_SKEW_MS;
  if (!identity || identity.disabled || identity.expired || expiresSoon) return;
  throw new DirectoryUnavailable(directory.name, { code: 'verdict-unconfirmed', sub: account.sub, verdict: kind });
}

/** The account for a change of password. That goes to a controller with the newest one, if the one that serves lacks it. */
export async function readForChange(
  deps: ReadPersonDeps,
  directory: Directory,
  sub: string,
): Promise<FullIdentity | Absence> {
  if (!isReplicated(directory)) return (await directory.readInFull(sub)) ?? 'deleted';
  const reading = await readAndRemember(deps, directory, sub, await deps.store.knownStates.recall(sub), false);
  if (!reading.identity) return reading.absence;
  // Otherwise the write stays free to fail over, as from a read-only controller.
  return reading.isLagging ? reading.identity : { ...reading.identity, controller: undefined };
}

function isReplicated(directory: Directory): directory is Replicated {
  return directory.readReplica !== undefined;
}

async function readAndRemember(
  deps: ReadPersonDeps,
  directory: Replicated,
  sub: string,
  recalled: Recalled | undefined,
  allGroups: boolean,
): Promise<Reading<FullIdentity>> {
  const { knownStates } = deps.store;
  for (let known = recalled, tries = 1; ; known = await knownStates.recall(sub), tries++) {
    const first = await ask(deps, directory, sub, known?.state, { allGroups });
    const isLagging = first.behind.length > 0;
    const best = (isLagging && (await askOthers(deps, directory, sub, first))) || first;
    const isNews = best.state !== known?.state || known.isAging;
    if (!isNews || (await knownStates.save(sub, best.state, known))) {
      return { ...(await readingOf(deps, directory, best)), isLagging };
    }
    // Another request has learnt something meanwhile, which this answer has not been held against.
    if (tries === MOST_TRIES) throw new DirectoryUnavailable(directory.name, { code: 'person-changing', sub });
  }
}

type Asked = Reconciled & { answer: ReplicaAnswer };

async function ask(
  deps: ReadPersonDeps,
  directory: Replicated,
  sub: string,
  known: KnownState | undefined,
  query: { controller?: string; allGroups: boolean },
): Promise<Asked> {
  const answer = await directory.readReplica(sub, { ...query, earlier: earlierOf(known) });
  const values = answer.identity ? valuesOf(deps, answer.identity) : { present: false, disabled: answer.disabled };
  return { ...reconcile(known, values, answer), answer };
}

/** The first answer that is behind in nothing: from the controller that had the news, or from a few others. */
async function askOthers(
  deps: ReadPersonDeps,
  directory: Replicated,
  sub: string,
  { state, answer }: Asked,
): Promise<Asked | undefined> {
  const others = directory.health().filter(({ url }) => url !== answer.controller);
  const chosen = [
    ...others.filter(({ url }) => url === state.witness),
    ...others.filter((other) => other.url !== state.witness && other.state !== 'down'),
  ].slice(0, MOST_OTHERS_ASKED);
  const answers = chosen.map(async ({ url }) => {
    const asked = await ask(deps, directory, sub, state, { controller: url, allGroups: false });
    if (asked.behind.length > 0) throw behindError(directory, asked);
    return asked;
  });
  return Promise.any(answers).catch(({ errors }: AggregateError) => {
    for (const error of errors) if (!(error instanceof DirectoryUnavailable)) throw error;
    return undefined;
  });
}

async function readingOf(
  deps: ReadPersonDeps,
  directory: Directory,
  asked: Asked,
): Promise<{ identity: FullIdentity } | { absence: Absence; isRecalled: boolean }> {
  const { state, behind, answer } = asked;
  const { disabled, expired, present } = state.facts;
  const identity = answer.identity && { ...answer.identity, controller: answer.controller };
  if (identity && behind.length === 0) return { identity };
  const isRecalled = behind.length > 0;
  const isOutOfSight = answer.disabled === undefined && !isRecalled;
  if (disabled?.value && !isOutOfSight) return { absence: 'disabled', isRecalled };
  if (present?.value === false) return { absence: 'deleted', isRecalled };
  if (expired?.value) return { absence: 'account-expired', isRecalled };
  const harmless = identity && behind.join() === 'groups' && (await withAgreedGroups(deps, directory, identity, state));
  if (harmless) return { identity: harmless };
  throw behindError(directory, asked);
}

/** Where the groups in doubt change no role, the person is served, with the groups that both sides agree on. */
async function withAgreedGroups(
  { policy, now }: Needs<'now' | 'policy'>,
  directory: Directory,
  identity: FullIdentity,
  known: KnownState,
): Promise<FullIdentity | undefined> {
  const knownIds = new Set(groupIdsOf(known));
  const agreed = identity.groups.filter(({ id }) => knownIds.delete(id));
  const missing = await directory.findGroups([...knownIds].map((sid) => ({ kind: 'sid', sid, text: sid })));
  if (missing.some((found) => found.length === 0)) return undefined;
  const served = { ...identity, groups: agreed };
  const asKnown = { ...identity, groups: [...agreed, ...missing.flat()] };
  return haveSameRoles([served, identity, asKnown], now(), policy) ? served : undefined;
}

function valuesOf({ policy }: Needs<'policy'>, identity: Identity): Partial<Values> {
  const read = policy.roles.attributes.map((name) => identity.attributes[name.toLowerCase()]?.toSorted());
  return {
    ...accountValues(identity),
    groups: packGroups(identity.groups),
    attributes: read.length > 0 ? digest(JSON.stringify(read)) : undefined,
  };
}

function behindError(directory: Directory, { answer, state, behind }: Asked): DirectoryUnavailable {
  const problem = { url: answer.controller, witness: state.witness, aspects: behind };
  return new DirectoryUnavailable(directory.name, { code: 'controller-behind', ...problem });
}
