import { type Account, type AccountStatus, DirectoryUnavailable, type SignInAccount } from '../directory.js';
import type { Entry } from '../wire/entry.js';
import { requiresSmartCard } from './restrictions.js';

const DISABLED = 0x2;
const NO_PASSWORD_AGE = 0x10000 | 0x40000;
const LOCKED = 0x10;
const PASSWORD_EXPIRED = 0x800000;
const NEVER = 2n ** 63n - 1n;
const MS_FROM_1601_TO_1970 = 11_644_473_600_000n;
const COMPUTED = 'msDS-User-Account-Control-Computed';

export const PASSWORD_EXPIRY = 'msDS-UserPasswordExpiryTimeComputed';

/** Stored ones alone: a controller takes several times as long over those that it must compute. */
export const STATUS_ATTRIBUTES: readonly string[] = [
  'objectGUID',
  'userAccountControl',
  'accountExpires',
  'pwdLastSet',
];

/** Without one of these, a disabled or expired account could pass for a good one. */
const REQUIRED = [...STATUS_ATTRIBUTES, 'sAMAccountName', COMPUTED];

export const ACCOUNT_ATTRIBUTES: readonly string[] = [
  ...REQUIRED,
  'userPrincipalName',
  'displayName',
  'givenName',
  'sn',
  'mail',
  'logonHours',
];

export const SIGN_IN_ATTRIBUTES: readonly string[] = ['badPwdCount', 'badPasswordTime', 'msDS-ResultantPSO'];

/** Windows counts 100 ns steps from 1601, and writes "never" as 0 or as the largest number. */
export function timeOf(entry: Entry, attribute: string): number | undefined {
  const steps = entry.integer(attribute) ?? 0n;
  return steps <= 0n || steps >= NEVER ? undefined : Number(steps / 10_000n - MS_FROM_1601_TO_1970);
}

export function isDisabled(entry: Entry): boolean {
  return ((entry.number('userAccountControl') ?? 0) & DISABLED) !== 0;
}

type Domain = Pick<AccountStatus, 'domain' | 'netbiosName'>;

export function adStatus(entry: Entry, domain: Domain, required = STATUS_ATTRIBUTES): Omit<AccountStatus, 'groups'> {
  const hidden = required.filter((attribute) => entry.bytes(attribute).length === 0);
  if (hidden.length > 0) {
    throw new DirectoryUnavailable(domain.domain, { code: 'attributes-unreadable', dn: entry.dn, attributes: hidden });
  }
  const flags = entry.number('userAccountControl') ?? 0;
  const changedAt = timeOf(entry, 'pwdLastSet');
  const expiresAt = timeOf(entry, 'accountExpires');
  return {
    sub: entry.text('objectGUID') ?? '',
    domain: domain.domain,
    netbiosName: domain.netbiosName,
    disabled: isDisabled(entry),
    expired: (expiresAt ?? Number.POSITIVE_INFINITY) <= Date.now(),
    expiresAt,
    // With "password never expires" or "smart card required", the domain ignores a pwdLastSet of 0.
    password: changedAt === undefined && (flags & NO_PASSWORD_AGE) === 0 ? 'must-change' : 'valid',
    passwordChangedAt: changedAt ?? 0,
  };
}

export function adAccount(entry: Entry, domain: Domain, attributes: readonly string[]): Account {
  const status = adStatus(entry, domain, REQUIRED);
  const accountName = entry.text('sAMAccountName') ?? '';
  const computed = entry.number(COMPUTED) ?? 0;
  return Object.assign(status, {
    dn: entry.dn,
    accountName,
    preferredUsername: entry.text('userPrincipalName') ?? `${accountName}@${domain.domain}`,
    name: entry.text('displayName'),
    givenName: entry.text('givenName'),
    familyName: entry.text('sn'),
    email: entry.text('mail'),
    attributes: entry.pick(attributes),
    logonHours: entry.bytes('logonHours')[0],
    smartCardRequired: requiresSmartCard(entry),
    locked: (computed & LOCKED) !== 0,
    password: status.password === 'valid' && computed & PASSWORD_EXPIRED ? 'expired' : status.password,
  });
}

export function adSignInState(entry: Entry): Omit<SignInAccount, keyof Account> {
  const badCount = entry.number('badPwdCount');
  return {
    badPasswords:
      badCount === undefined ? undefined : { count: badCount, lastAt: timeOf(entry, 'badPasswordTime') ?? 0 },
    policyDn: entry.text('msDS-ResultantPSO'),
  };
}
