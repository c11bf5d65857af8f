import type { ApiConfig, ClientConfig } from '../config/config.js';
import { foldRole, patternsOverlap } from '../config/patterns.js';
import type { PathRule } from '../config/proxy.js';
import type { AccountStatus, Identity } from '../directory/directory.js';
import type { Revocation } from '../store/access.js';
import { type Authentication, undatedFrom } from '../store/authentication.js';
import { FAR_AHEAD_MS } from '../store/clock.js';
import { accountProblem, lastingProblem } from './account-status.js';
import { claimsOf, type PersonClaims } from './claims.js';
import { type HeldRoles, heldRoles } from './held-roles.js';
import type { Policy } from './policy.js';
import type { NetworkRefusal, Refusal } from './refusals.js';
import { isAmong } from './reserved-roles.js';
import { assertKnown, doubtAbout } from './resource-outages.js';
import { holdsAny } from './role-index.js';

/** What is being opened. With no client: one of Gatehouse's own pages, or what holds for every app. */
export interface App {
  client?: ClientConfig;
  api?: ApiConfig;
}

/** What a request asks of the sign-in, beyond what the config does. */
export interface Requirements {
  /** The sign-in must be this recent. */
  notBefore?: number;
  /** The person must have done something: Windows sign-in is not enough. */
  interactive?: boolean;
  secondFactor?: boolean;
}

export interface AccessContext {
  now: number;
  /**
   * The person's own, and never that of an app's server. Absent, it is outside every network;
   * but where `authentication` is absent too, the answer is for wherever the app may be opened.
   */
  address?: string;
  /** How the person signed in. Absent: what they would get, once they have signed in as the app requires. */
  authentication?: Pick<Authentication, 'amr' | 'authAt' | 'passwordChangedAt'>;
  /** The sign-in is dated by a clock that was ahead, so its age is unknown. */
  isMisdated?: boolean;
  /** Logon hours count, as they always do with `authentication`. */
  atThisHour?: boolean;
  requirements?: Requirements;
  /** The rules for the part of the app that is asked for. All of them must hold. */
  paths?: readonly PathRule[];
  /** Whether the person has enrolled a second factor. Only Gatehouse's own pages need to know. */
  hasEnrolledFactor?: boolean;
}

/** Access that is lost for good, and so must be ended, not just refused. */
export interface Loss {
  refusal: Refusal;
  revocation: Revocation;
  /** It follows from the time alone. */
  isByClock?: boolean;
}

export interface Denial {
  outcome: 'deny';
  refusal: Refusal;
  loss?: Loss;
}

export interface StepUp {
  outcome: 'step-up';
  step: 'sign-in' | 'second-factor';
  refusal: Refusal;
  loss?: Loss;
}

/** What the person holds, whether or not they get in. */
export interface Entitlements extends HeldRoles {
  identity: Identity;
  /** With every scope. `withinScopes` takes out what wasn't asked for. */
  claims: PersonClaims;
  /** The config asks for a second factor here. */
  needsSecondFactor: boolean;
}

export type Allowed = Entitlements & { outcome: 'allow' };
export type Decision = Allowed | (Entitlements & (StepUp | Denial));

/** Why there is no account to decide on. One outside `users.base` is `disabled` if it is that too. */
export type Absence = 'deleted' | 'disabled' | 'account-expired';

/** For a person whom the directory doesn't hold. */
export function absenceOf(code: Absence): Denial & { loss: Loss } {
  return denialFor({ refusal: { code }, revocation: { kind: 'everything' } });
}

/**
 * The one place where access is decided. It is pure: every protocol, page and command asks it.
 * It throws `DirectoryUnavailable` where the answer depends on a group of another domain that is down.
 * `policy.exclusions.lookUp` comes first, or `unless` and `deny` let nobody through.
 */
export function decide(identity: Identity, app: App, context: AccessContext, policy: Policy): Decision {
  const held = heldRoles(identity, context.now, policy);
  const needsSecondFactor =
    app.client?.secondFactor === 'required' ||
    holdsAny([...held.roles, ...held.withheld], policy.secondFactorRoles) ||
    (hasPlace(context) && policy.networks.needsSecondFactor(context.address, app.client));
  const claims = claimsOf(identity, held.roles, app, policy.claims);
  const entitlements = { ...held, identity, claims, needsSecondFactor };

  const denial = denialOf(entitlements, app, context, policy);
  // Whoever signs in next may be another person, so this one's denial isn't the answer yet.
  if (isTooOld(context)) {
    return {
      ...entitlements,
      outcome: 'step-up',
      step: 'sign-in',
      refusal: { code: 'old-sign-in' },
      loss: denial?.loss,
    };
  }
  if (denial) return { ...entitlements, ...denial };
  if (held.doubts.length > 0) assertUnaffected(entitlements, app, context, policy);
  if (lacksSecondFactor(needsSecondFactor, app, context)) {
    return { ...entitlements, outcome: 'step-up', step: 'second-factor', refusal: { code: 'second-factor' } };
  }
  return { ...entitlements, outcome: 'allow' };
}

/** The losses that `decide` would find for any of a person's sign-ins and apps, from their status alone. */
export function lossesOf(
  status: AccountStatus | undefined,
  signedIn: { passwordTimes: Iterable<number>; undatedAuthAt?: number; clients: readonly ClientConfig[] },
  policy: Policy,
  now: number,
): Loss[] {
  if (!status) return [absenceOf('deleted').loss];
  const ofAccount = [...signedIn.passwordTimes]
    .map((time) => accountLoss(status, time, signedIn.undatedAuthAt))
    .find(Boolean);
  if (ofAccount) return [ofAccount];
  const guarded = signedIn.clients.filter((client) => client.allow ?? client.deny);
  if (guarded.length === 0) return [];
  const held = heldRoles(status, now, policy);
  return guarded.flatMap((client) => roleDenial(held, client)?.loss ?? []);
}

/** Leaves out the apps that `decide` would refuse for want of a role, which among thousands are nearly all. */
export function withinReach(held: HeldRoles, clients: readonly ClientConfig[]): ClientConfig[] {
  return clients.filter((client) => roleDenial(held, client)?.refusal.code !== 'missing-role');
}

/** Whether these accounts of one person would all be treated alike by every app. */
export function haveSameRoles(versions: readonly AccountStatus[], now: number, policy: Policy): boolean {
  const spelt = versions.map((version) => {
    const { roles, withheld, doubts } = heldRoles(version, now, policy);
    return JSON.stringify([roles, withheld, doubts.map(({ role }) => role)]);
  });
  return new Set(spelt).size === 1;
}

/** Why a person at this address may not add their first factor, if they may not. */
export function enrolmentRefusal(address: string, { networks }: Policy): NetworkRefusal | undefined {
  if (networks.isWithin(address, networks.enrolFrom)) return undefined;
  return { code: 'enrol-network', networks: networks.enrolFrom ?? [] };
}

export function hasSecondFactor({ amr }: Pick<Authentication, 'amr'>): boolean {
  return amr.includes('mfa');
}

function denialOf(
  entitlements: Entitlements,
  { client }: App,
  context: AccessContext,
  policy: Policy,
): Denial | undefined {
  const { identity } = entitlements;
  const { passwordChangedAt } = context.authentication ?? identity;
  const ofAccount = accountLoss(identity, passwordChangedAt, context.authentication?.authAt);
  if (ofAccount) return denialFor(ofAccount);
  // A lock is no loss, as anyone can cause one. A report on who has access must read the same at night.
  const passing = accountProblem(identity, context.authentication || context.atThisHour ? context.now : undefined);
  if (passing) return { outcome: 'deny', refusal: { code: passing } };
  if (!client) return undefined;
  return (
    roleDenial(entitlements, client) ??
    conditionDenial(entitlements, client, context, policy) ??
    pathDenial(entitlements, context)
  );
}

/** It ends nothing, as the rest of the app stays open. */
function pathDenial({ roles, doubts }: HeldRoles, { paths }: AccessContext): Denial | undefined {
  const anyOf = paths?.find(({ allow }) => allow && !holdsAny(roles, allow))?.allow;
  if (!anyOf) return undefined;
  assertKnown(doubts, anyOf);
  return { outcome: 'deny', refusal: { code: 'missing-role', anyOf } };
}

/** These refuse, and end nothing: the person may come back to the network, and a group may be found again. */
function conditionDenial(
  { identity, withheld }: Entitlements,
  { deny, networks }: ClientConfig,
  context: AccessContext,
  policy: Policy,
): Denial | undefined {
  const group = deny && policy.exclusions.missingBehind(deny, identity, context.now);
  if (group !== undefined || (deny && withheld.some((role) => isAmong(role, deny)))) {
    return { outcome: 'deny', refusal: { code: 'deny-unchecked', group } };
  }
  const attribute = deny && policy.exclusions.attributes.unreadableBehind(deny, identity, context.now);
  if (attribute !== undefined) return { outcome: 'deny', refusal: { code: 'deny-unchecked', attribute } };
  if (!networks || !hasPlace(context) || policy.networks.isWithin(context.address, networks)) return undefined;
  return { outcome: 'deny', refusal: { code: 'outside-network', networks } };
}

function hasPlace({ address, authentication }: AccessContext): boolean {
  return address !== undefined || authentication !== undefined;
}

/** No token may lack a role for an outage, and no second factor may be skipped for one. */
function assertUnaffected(
  { roles, doubts, needsSecondFactor }: Entitlements,
  { client, api }: App,
  { authentication }: AccessContext,
  policy: Policy,
): void {
  if (client?.allow && !holdsAny(roles, client.allow)) assertKnown(doubts, client.allow);
  const denied = doubts.filter(({ role }) =>
    client?.deny?.some((each) => patternsOverlap(foldRole(each), foldRole(role))),
  );
  assertKnown(denied, undefined);
  if (client) assertKnown(doubts, client.roles);
  if (api) assertKnown(doubts, api.roles);
  if (authentication && !hasSecondFactor(authentication) && !needsSecondFactor) {
    assertKnown(doubts, policy.secondFactorRoles);
  }
}

function denialFor(loss: Loss): Denial & { loss: Loss } {
  return { outcome: 'deny', refusal: loss.refusal, loss };
}

/** `signedInWith` is the time of the password that the sign-in began with. Where that is 0, `authAt` may tell instead. */
function accountLoss(status: AccountStatus, signedInWith: number, authAt = 0): Loss | undefined {
  const problem = lastingProblem(status);
  if (problem) return { refusal: { code: problem }, revocation: { kind: 'everything' } };
  const changedAt = status.passwordChangedAt;
  const refusal = { code: 'password-changed' } as const;
  // A reset can wipe the time, and where the password never expires nothing else shows it.
  if (changedAt === 0 && signedInWith > 0) return { refusal, revocation: { kind: 'dated-password' } };
  // Controllers replicate with a delay, so only a later time is a change.
  const isLater = changedAt > signedInWith;
  const sparesUndatedFrom = status.mayBeStoredUndated ? undatedFrom(changedAt) : undefined;
  const isSpared = signedInWith === 0 && sparesUndatedFrom !== undefined && authAt >= sparesUndatedFrom;
  if (!isLater || isSpared) return undefined;
  return { refusal, revocation: { kind: 'older-password', changedAt, sparesUndatedFrom } };
}

function roleDenial(
  { roles, doubts, withheld, lapsed }: HeldRoles,
  { id, allow, deny }: ClientConfig,
): Denial | undefined {
  const revocation = { kind: 'app', clientId: id } as const;
  // In any letter case, as a role from a pattern is spelt as its group is.
  const denied = deny && roles.find((role) => isAmong(role, deny));
  if (denied !== undefined) return denialFor({ refusal: { code: 'denied-role', role: denied }, revocation });
  if (allow === undefined || holdsAny(roles, allow) || doubtAbout(doubts, allow)) return undefined;
  const refusal = { code: 'missing-role', anyOf: allow } as const;
  if (holdsAny(withheld, allow)) return { outcome: 'deny', refusal };
  return denialFor({ refusal, revocation, ...(holdsAny(lapsed, allow) && { isByClock: true }) });
}

function isTooOld({ authentication, requirements, isMisdated, now }: AccessContext): boolean {
  if (isMisdated) return true;
  if (!authentication || !requirements) return false;
  const { notBefore = 0, interactive = false } = requirements;
  // Under a clock that is behind, every earlier sign-in would pass for a recent one.
  if (notBefore > 0 && authentication.authAt > now + FAR_AHEAD_MS) return true;
  return authentication.authAt < notBefore || (interactive && authentication.amr.includes('wia'));
}

function lacksSecondFactor(configured: boolean, { client }: App, context: AccessContext): boolean {
  const { authentication, requirements, hasEnrolledFactor } = context;
  if (!authentication || hasSecondFactor(authentication)) return false;
  // The account page and the console can remove a factor, so whoever has one needs it there.
  return configured || requirements?.secondFactor === true || (!client && hasEnrolledFactor === true);
}
