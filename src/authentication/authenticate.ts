import { setTimeout as sleep } from 'node:timers/promises';
import type { Caller } from '../audit/audit.js';
import type { NamedEvent } from '../audit/events.js';
import type { ClientConfig } from '../config/config.js';
import type { Account, Directory, Identity, PasswordCheck } from '../directory/directory.js';
import { canonicalName } from '../directory/names.js';
import { isSendable } from '../directory/password.js';
import { accountProblem } from '../policy/account-status.js';
import { uniqueName } from '../policy/claims.js';
import { isConcealed, type Reason } from '../policy/refusals.js';
import type { Needs } from '../services/services.js';
import {
  confirmVerdict,
  currentAccount,
  type Occasion,
  type ReadPersonDeps,
  readPerson,
  recollect,
} from '../sessions/read-person.js';
import type { Authentication } from '../store/authentication.js';
import { type FailureLimit, failedNamesOf } from './address-limit.js';
import { clearShield, type LockoutShieldDeps, shielded } from './lockout-shield.js';

export type AuthenticateDeps = Needs<
  'audit' | 'config' | 'domains' | 'now' | 'sealer' | 'store.lockoutCounts' | 'store.rateLimits'
> &
  LockoutShieldDeps &
  ReadPersonDeps;

export interface Attempt {
  caller: Caller;
  clientId?: string;
}

export interface PasswordAttempt extends Attempt {
  typed: string;
  password: string;
  knowsBrowser(sub: string): boolean;
  /** The apps that the sign-in can reach. Default: all, as a session does. */
  signsInTo?: readonly ClientConfig[];
}

export type Authenticated =
  | { kind: 'accepted'; identity: Identity; authentication: Authentication }
  | { kind: 'refused'; reason: Reason; account?: Account };

// Longer than a bind, so that the time of a refusal doesn't tell whether one was made.
const REFUSAL_MS = 200;
// While a password waits for its turn or for a slow controller, other requests may learn that the person has lost access.
const RECOLLECTION_MS = 1000;

/** The one door for passwords, from forms and grants alike. */
export async function authenticate(deps: AuthenticateDeps, attempt: PasswordAttempt): Promise<Authenticated> {
  const started = performance.now();
  const failedNames = failedNamesOf(deps, attempt.caller.address);
  const tried = await tryPassword(deps, attempt, failedNames);
  const outcome = failedNames ? await withinLimit(deps, failedNames, attempt, tried) : tried;
  if (outcome.kind === 'refused' && (isConcealed(outcome.reason) || outcome.reason === 'address-limited')) {
    await sleep(Math.max(0, REFUSAL_MS - (performance.now() - started)));
  }
  return noteRefusal(deps, attempt, outcome);
}

/** Guesses sent all at once pass the first look at the limit together, so those beyond it get no verdict. */
async function withinLimit(
  { sealer }: Needs<'now' | 'sealer' | 'store.rateLimits'>,
  names: FailureLimit,
  attempt: PasswordAttempt,
  tried: Authenticated,
): Promise<Authenticated> {
  if (tried.kind === 'refused' && tried.reason === 'address-limited') return tried;
  const account = tried.kind === 'accepted' ? tried.identity : tried.account;
  const knownBrowser = account !== undefined && attempt.knowsBrowser(account.sub);
  if (tried.kind === 'refused' && isConcealed(tried.reason)) {
    // Keyed, as people do type their password into the name field.
    const name = sealer.sign('failed-name', canonicalName(attempt.typed));
    if ((await names.add(name, account?.sub)) || knownBrowser) return tried;
  } else if (await names.admit(account?.sub, knownBrowser)) {
    return tried;
  }
  return { kind: 'refused', reason: 'address-limited', account };
}

/** For a person whom something other than a password vouches for. The directory still has the last word. */
export async function authenticateWithoutPassword(
  deps: Needs<'audit' | 'domains'> & ReadPersonDeps,
  attempt: Attempt,
  person: { domain: string; sub: string },
  amr: string[],
): Promise<Authenticated> {
  const directory = deps.domains.get(person.domain);
  const outcome: Authenticated = directory
    ? await readAccepted(deps, directory, person.sub, amr)
    : { kind: 'refused', reason: 'domain-removed' };
  return noteRefusal(deps, attempt, outcome);
}

async function tryPassword(
  deps: AuthenticateDeps,
  attempt: PasswordAttempt,
  failedNames: FailureLimit | undefined,
): Promise<Authenticated> {
  if (!isSendable(attempt.password)) return { kind: 'refused', reason: 'empty-password' };
  const readAt = deps.now();
  const located = await deps.domains.locate(attempt.typed);
  const found = located.kind === 'found' ? located : undefined;
  // Asked together, so that they share a round trip to the store.
  const [limited, recollection] = await Promise.all([
    failedNames?.isReached(),
    found ? recollect(deps, found.directory, found.account.sub) : { known: undefined },
    found && deps.config.shield.enabled && deps.store.lockoutCounts.readAhead(found.account.sub),
  ]);
  const knownBrowser = found !== undefined && attempt.knowsBrowser(found.account.sub);
  if (limited && !knownBrowser) return { kind: 'refused', reason: 'address-limited' };
  if (located.kind !== 'found') {
    return { kind: 'refused', reason: located.kind === 'unknown' ? 'unknown-user' : 'ambiguous-name' };
  }

  const { directory } = located;
  const { account, stillKnown } = await currentAccount(deps, directory, located.account, recollection);
  if (account.locked) {
    // The directory's count starts again when the lock ends, and so must ours.
    await clearShield(deps, account.sub);
    return { kind: 'refused', reason: 'locked', account };
  }
  const check = await shielded(deps, { directory, account, readAt, knownBrowser }, () =>
    directory.checkPassword(account, attempt.password),
  );
  await confirmVerdict(deps, directory, account, check);
  if (check.kind !== 'accepted') return { kind: 'refused', reason: reasonOf(check, account), account };

  const wasQuick = deps.now() - readAt < RECOLLECTION_MS;
  const outcome = await readAccepted(deps, directory, account.sub, ['pwd'], {
    signsInTo: attempt.signsInTo,
    recollection: wasQuick ? stillKnown : undefined,
  });
  // The time from before the bind: a change made since then must end this sign-in too.
  if (outcome.kind === 'accepted') outcome.authentication.passwordChangedAt = account.passwordChangedAt;
  return outcome;
}

async function readAccepted(
  deps: ReadPersonDeps,
  directory: Directory,
  sub: string,
  amr: string[],
  { signsInTo = deps.config.clients, recollection }: Occasion = {},
): Promise<Authenticated> {
  const { identity, absence } = await readPerson(deps, directory, sub, { signsInTo, recollection });
  if (!identity) return { kind: 'refused', reason: absence };
  const problem = accountProblem(identity, deps.now());
  if (problem) return { kind: 'refused', reason: problem, account: identity };
  const { domain, passwordChangedAt } = identity;
  const authentication = {
    sub,
    domain,
    username: uniqueName(identity),
    passwordChangedAt,
    amr,
    authAt: deps.now(),
  };
  return { kind: 'accepted', identity, authentication };
}

function reasonOf(check: Exclude<PasswordCheck, { kind: 'accepted' }> | { kind: 'paused' }, account: Account): Reason {
  if (check.kind === 'restricted') return check.restriction;
  // The domain gives such an account a random password.
  if (check.kind === 'wrong-password' && account.smartCardRequired) return 'smart-card-required';
  if (check.kind === 'barred') return check.cause;
  // An account that is shut out anyway must not be led to the change form.
  return check.kind === 'password-expired' ? (accountProblem(account) ?? check.kind) : check.kind;
}

/** A name that matches no account stays out of the log: it may be a password typed into the wrong field. */
function noteRefusal(deps: Needs<'audit'>, attempt: Attempt, outcome: Authenticated): Authenticated {
  if (outcome.kind === 'refused') {
    deps.audit.record({ code: outcome.reason } as NamedEvent<Reason>, attempt.caller, {
      sub: outcome.account?.sub,
      username: outcome.account && uniqueName(outcome.account),
      client: attempt.clientId,
    });
  }
  return outcome;
}
