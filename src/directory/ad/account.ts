import { type Account, DirectoryUnavailable } from '../directory.js';
import type { Entry } from '../wire/entry.js';

const DISABLED = 0x2;
const LOCKED = 0x10;
const PASSWORD_EXPIRED = 0x800000;
const NEVER = 2n ** 63n - 1n;
const MS_FROM_1601_TO_1970 = 11_644_473_600_000n;
const COMPUTED = 'msDS-User-Account-Control-Computed';
const PASSWORD_EXPIRY = 'msDS-UserPasswordExpiryTimeComputed';

export const TOKEN_GROUPS_MEND =
  'add the service account to "Windows Authorization Access Group", and check that a global catalog is up';

/** Without one of these, a disabled or expired account could pass for a good one. */
const REQUIRED = ['objectGUID', 'sAMAccountName', 'userAccountControl', COMPUTED, 'accountExpires', 'pwdLastSet'];

export const ACCOUNT_ATTRIBUTES: readonly string[] = [
  ...REQUIRED,
  'userPrincipalName',
  'displayName',
  'givenName',
  'sn',
  'mail',
  'badPwdCount',
  'badPasswordTime',
  'msDS-ResultantPSO',
  PASSWORD_EXPIRY,
];

/** Windows counts 100 ns steps from 1601, and writes "never" as 0 or as the largest number. */
function timeOf(entry: Entry, attribute: string): number | undefined {
  const steps = entry.integer(attribute) ?? 0n;
  return steps <= 0n || steps >= NEVER ? undefined : Number(steps / 10_000n - MS_FROM_1601_TO_1970);
}

export function adAccount(
  entry: Entry,
  domain: { name: string; netbiosName: string },
  attributes: readonly string[],
): Account {
  const hidden = REQUIRED.filter((attribute) => entry.bytes(attribute).length === 0);
  if (hidden.length > 0) {
    throw new DirectoryUnavailable(domain.name, `the service account can't read ${hidden.join(', ')} of ${entry.dn}`);
  }
  const accountName = entry.text('sAMAccountName') ?? '';
  const computed = entry.number(COMPUTED) ?? 0;
  const changedAt = timeOf(entry, 'pwdLastSet');
  const badCount = entry.number('badPwdCount');
  const aged = computed & PASSWORD_EXPIRED ? 'expired' : 'valid';
  return {
    sub: entry.text('objectGUID') ?? '',
    domain: domain.name,
    netbiosName: domain.netbiosName,
    dn: entry.dn,
    accountName,
    preferredUsername: entry.text('userPrincipalName') ?? `${accountName}@${domain.name}`,
    name: entry.text('displayName'),
    givenName: entry.text('givenName'),
    familyName: entry.text('sn'),
    email: entry.text('mail'),
    attributes: entry.pick(attributes),
    disabled: ((entry.number('userAccountControl') ?? 0) & DISABLED) !== 0,
    expired: (timeOf(entry, 'accountExpires') ?? Number.POSITIVE_INFINITY) <= Date.now(),
    locked: (computed & LOCKED) !== 0,
    // With "password never expires" the domain ignores a pwdLastSet of 0, and says so by an expiry of never.
    password: changedAt === undefined && entry.integer(PASSWORD_EXPIRY) !== NEVER ? 'must-change' : aged,
    passwordChangedAt: changedAt ?? 0,
    passwordExpiresAt: timeOf(entry, PASSWORD_EXPIRY),
    badPasswords:
      badCount === undefined ? undefined : { count: badCount, lastAt: timeOf(entry, 'badPasswordTime') ?? 0 },
    policyDn: entry.text('msDS-ResultantPSO'),
  };
}
