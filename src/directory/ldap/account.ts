import type { LdapAttributes } from '../../config/config.js';
import { type AccountStatus, DirectoryUnavailable, type FullIdentity } from '../directory.js';
import type { Entry } from '../wire/entry.js';
import { DIRSRV_STATE_ATTRIBUTES, expiryInDirsrv, failuresInDirsrv, isLockedInDirsrv } from './dirsrv.js';
import { nameOf, subOf } from './naming.js';
import { lockoutFor, type PasswordPolicies, policyFor } from './policies.js';

const DAY_MS = 86_400_000;
/** ppolicy's mark of a lock that only an admin lifts. */
const LOCKED_FOR_GOOD = '00000101';
/** The lock time stays on an entry until its next bind, so an unknown duration must not mean for ever. */
const ASSUMED_LOCK_SECONDS = 1800;

const STATE_ATTRIBUTES = [
  'pwdAccountLockedTime',
  'pwdChangedTime',
  'pwdFailureTime',
  'pwdPolicySubentry',
  'pwdReset',
  'pwdStartTime',
  'pwdEndTime',
  'shadowExpire',
  ...DIRSRV_STATE_ATTRIBUTES,
  // FreeIPA's. Its server lets an expired password bind.
  'krbPasswordExpiration',
  'krbPrincipalExpiration',
  'krbLastPwdChange',
];
const CHANGE_TIMES = ['pwdChangedTime', 'pwdUpdateTime', 'krbLastPwdChange'];

/** All that can end someone's access. */
const STATUS_ATTRIBUTES = [
  'pwdAccountLockedTime',
  'nsAccountLock',
  'pwdReset',
  'pwdStartTime',
  'pwdEndTime',
  'shadowExpire',
  'krbPrincipalExpiration',
  ...CHANGE_TIMES,
];

export type LdapAccount = Omit<FullIdentity, 'groups'>;

export interface LdapDomain {
  name: string;
  netbiosName: string;
  schema: LdapAttributes;
  policies: PasswordPolicies;
}

export function accountAttributes({ id, username, name, givenName, familyName, email }: LdapAttributes): string[] {
  return [id, username, name, givenName, familyName, email, ...STATE_ATTRIBUTES];
}

export function statusAttributes({ id, username }: LdapAttributes): string[] {
  return [id, username, ...STATUS_ATTRIBUTES];
}

function hasExpired(entry: Entry, now: number): boolean {
  const lastDay = entry.number('shadowExpire') ?? 0;
  return (
    (lastDay > 0 && lastDay * DAY_MS <= now) ||
    entry.times('pwdEndTime').some((time) => time <= now) ||
    entry.times('krbPrincipalExpiration').some((time) => time <= now) ||
    entry.times('pwdStartTime').some((time) => time > now)
  );
}

export function isBarred(entry: Entry): boolean {
  return entry.text('pwdAccountLockedTime')?.startsWith(LOCKED_FOR_GOOD) ?? false;
}

/** What depends on the kind of password policy that the server has. */
interface PolicyState extends Pick<LdapAccount, 'locked' | 'badPasswords'> {
  expiresAt: number | undefined;
}

function ppolicyState(entry: Entry, policies: PasswordPolicies, now: number): PolicyState {
  const policy = policyFor(policies, entry.text('pwdPolicySubentry'));
  const [lockedAt] = isBarred(entry) ? [] : entry.times('pwdAccountLockedTime');
  const lockSeconds = policy?.lockDuration ?? ASSUMED_LOCK_SECONDS;
  const [changedAt] = entry.times('pwdChangedTime');
  const failures = entry.times('pwdFailureTime');
  return {
    locked: lockedAt !== undefined && (lockSeconds === 0 || now < lockedAt + lockSeconds * 1000),
    badPasswords: { count: failures.length, lastAt: Math.max(0, ...failures) },
    expiresAt: changedAt && policy?.maxAge ? changedAt + policy.maxAge * 1000 : undefined,
  };
}

function dirsrvState(entry: Entry, policies: PasswordPolicies, now: number): PolicyState {
  const policyDn = entry.text('pwdPolicySubentry');
  const lockout = lockoutFor(policies, policyDn);
  return {
    locked: isLockedInDirsrv(entry, lockout, now),
    badPasswords: failuresInDirsrv(entry, lockout, now),
    expiresAt: expiryInDirsrv(entry, policyFor(policies, policyDn)),
  };
}

/** A password that has only aged counts as valid here, as that ends nothing. */
export function ldapStatus(entry: Entry, domain: Omit<LdapDomain, 'policies'>): Omit<AccountStatus, 'groups'> {
  const { schema } = domain;
  const sub = subOf(entry, domain.name, schema.id);
  if (!sub || !nameOf(entry, schema.username)) {
    const missing = sub ? schema.username : schema.id;
    throw new DirectoryUnavailable(domain.name, { code: 'attribute-missing', dn: entry.dn, attribute: missing });
  }
  const changedAt = CHANGE_TIMES.reduce((latest, name) => Math.max(latest, ...entry.times(name)), 0);
  return {
    sub,
    domain: domain.name,
    netbiosName: domain.netbiosName,
    disabled: isBarred(entry) || entry.text('nsAccountLock')?.toLowerCase() === 'true',
    expired: hasExpired(entry, Date.now()),
    password: entry.text('pwdReset') === 'TRUE' ? 'must-change' : 'valid',
    passwordChangedAt: changedAt,
    ...(changedAt > 0 && entry.bytes('pwdChangedTime').length === 0 && { mayBeStoredUndated: true }),
  };
}

export function ldapAccount(entry: Entry, domain: LdapDomain, attributes: readonly string[]): LdapAccount {
  const { schema } = domain;
  const status = ldapStatus(entry, domain);
  const accountName = nameOf(entry, schema.username) ?? '';
  const now = Date.now();
  const policyDn = entry.text('pwdPolicySubentry');
  const state = (domain.policies.server === 'dirsrv' ? dirsrvState : ppolicyState)(entry, domain.policies, now);
  const [expiresAt] = [state.expiresAt ?? [], entry.times('krbPasswordExpiration')].flat().sort((a, b) => a - b);
  const hasAged = expiresAt !== undefined && expiresAt <= now;
  return Object.assign(status, {
    dn: entry.dn,
    accountName,
    preferredUsername: accountName.includes('@') ? accountName : `${accountName}@${domain.name}`,
    name: entry.text(schema.name),
    givenName: entry.text(schema.givenName),
    familyName: entry.text(schema.familyName),
    email: entry.text(schema.email),
    attributes: entry.pick(attributes),
    locked: state.locked,
    password: status.password === 'valid' && hasAged ? 'expired' : status.password,
    passwordExpiresAt: expiresAt,
    badPasswords: state.badPasswords,
    policyDn,
  });
}
