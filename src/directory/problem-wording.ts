import type { BindReason, DialStage, DirectoryProblem } from './problems.js';

export const TOKEN_GROUPS_FIX =
  'add the service account to "Pre-Windows 2000 Compatible Access", and check that a global catalog is up';

const MOST_HOSTS_SHOWN = 5;

const DIAL_STAGES: Readonly<Record<DialStage, string>> = {
  dns: 'the host name does not resolve',
  tcp: 'no connection',
  tls: 'no TLS',
  certificate: 'the certificate is refused',
};

const BIND_REASONS: Readonly<Record<BindReason, string>> = {
  'wrong-password': 'its name or password is wrong',
  'logon-hours': 'it is outside its logon hours',
  workstation: 'it may not sign in from this host',
  'password-expired': 'its password has expired or must be changed',
  disabled: 'it is disabled',
  'account-expired': 'it has expired',
  locked: 'it is locked out',
  'account-restricted': 'it may not sign in with a password, as in the group Protected Users',
  'logon-denied': 'a policy denies it access to this controller',
  'too-many-groups': 'it is in more groups than Windows can put in a token',
};

type Wording = { [Code in DirectoryProblem['code']]: (problem: DirectoryProblem & { code: Code }) => string };

const WORDING: Wording = {
  external: ({ message }) => oneLine(message),
  'dial-failed': ({ stage, cause }) => `${DIAL_STAGES[stage]} (${describeDirectoryProblem(cause)})`,
  'starttls-refused': ({ result }) => `StartTLS was refused with result ${result}`,
  'starttls-not-ldap': () => 'the answer to StartTLS is not LDAP',
  timeout: ({ seconds }) => `no answer within ${seconds} s`,
  closed: () => 'closed',
  'directory-closed': () => 'it has been closed',
  'connection-closed': () => 'the connection is closed',
  'connection-lost': () => 'the connection was lost',
  'closed-by-server': () => 'the server closed the connection',
  'ldap-result': ({ name, result, message }) => `the server answered ${name}, result ${result} (${oneLine(message)})`,
  'read-only': () => 'the server is read-only; add one that can write to urls',
  'endless-paging': ({ dn }) => `a search under ${dn} brings nothing but empty pages`,
  'queue-full': () => 'too many requests are waiting for it',
  'queue-timeout': ({ seconds }) => `a request waited ${seconds} s for its turn`,
  'password-unanswered': () => 'it has not answered another password for this account',

  'no-srv-record': ({ record }) => `DNS has no SRV record ${record}; set urls or dnsServers`,
  'srv-outside-domain': ({ record, domain }) =>
    `${record} names only hosts outside ${domain}; set ca or urls to use them`,
  'discovery-failed': ({ cause }) => `no controller was found: ${describeDirectoryProblem(cause)}`,
  'no-controller-answers': ({ controllers }) =>
    controllers
      .map(({ url, problem }) => `${url}: ${problem ? describeDirectoryProblem(problem) : 'no answer yet'}`)
      .join('; '),
  'unknown-controller': ({ host, domain, listed }) =>
    `${host} is not known as a controller of ${domain}, so it gets no password: ${whyUnknown(host, listed)}. ` +
    `If it is one, run "gatehouse controllers set ${domain} HOST..." with all of them${listed?.includes(host) ? ' and --wildcard' : ''}`,
  'controller-list-unavailable': ({ message }) => `the list of controllers is out of reach, as ${message}`,
  'service-account-refused': ({ username, reason, retryAt }) => {
    const refusal = `the service account ${username} was refused: ${BIND_REASONS[reason]}`;
    return retryAt === undefined
      ? refusal
      : `${refusal}; the next try is at ${new Date(retryAt).toISOString()}, or on a restart`;
  },
  'empty-credentials': () => 'a bind needs a name and a password',

  'controller-behind': ({ url, witness, aspects }) =>
    `${url} may be behind on this person (${aspects.join(', ')}), and no controller that answers has all that ` +
    `${witness} showed; repair replication, or run "gatehouse forget" if that controller is gone for good`,
  'groups-unconfirmed': ({ urls }) =>
    `its controllers don't all confirm this person's groups (${urls.join(', ')}), so a lost role ends nothing yet; ` +
    'repair replication, or list only the controllers that can be reached in "urls"',
  'verdict-unconfirmed': ({ sub, verdict }) =>
    `a controller refused a sign-in of the account ${sub} as ${verdict}, and a new read shows it as good`,
  'person-changing': ({ sub }) => `the account ${sub} kept changing while it was being read`,

  'not-active-directory': () => 'the server is not a domain controller; for others, set kind: ldap',
  'several-naming-contexts': ({ contexts }) => `the server holds ${contexts.join(' and ')}; choose one with users.base`,
  'invalid-dn': ({ setting }) => `${setting} is not a distinguished name`,
  'invalid-filter': ({ setting, message }) => `${setting} is not an LDAP filter (${message})`,
  'netbios-name-taken': ({ netbiosName, owner }) =>
    `its NetBIOS name ${netbiosName} is also that of ${owner}; give one of them another netbiosName`,
  'netbios-name-unconfirmed': ({ other }) =>
    `${other} is down and may have the same NetBIOS name; set netbiosName on both`,
  'domain-sid-taken': ({ other }) => `it has the same domain SID as ${other}; map its groups by name`,
  'domain-sid-unconfirmed': ({ other }) => `${other} is down, and a group that is mapped by SID may be one of its own`,
  'invalid-file': ({ problems }) => problems.join('; '),

  'base-unreadable': ({ dn }) => `${dn} does not exist, or can't be read`,
  'lockout-policy-unreadable': ({ dn }) => `the service account can't read the lockout policy of ${dn}`,
  'token-groups-unreadable': ({ dn }) => `tokenGroups of ${dn} can't be read; ${TOKEN_GROUPS_FIX}`,
  'attributes-unreadable': ({ dn, attributes }) => `the service account can't read ${attributes.join(', ')} of ${dn}`,
  'attribute-missing': ({ dn, attribute }) => `${dn} has no readable ${attribute}; check the attributes setting`,
  'attribute-changed': ({ dn, attribute }) => `${attribute} of ${dn} changed while it was being read`,
  'duplicate-id': ({ dn, otherDn, attribute }) => `${dn} and ${otherDn} have the same ${attribute}`,
};

/** In English, for the log, the console and the command line. It names hosts and entries, so it is for admins alone. */
export function describeDirectoryProblem(problem: DirectoryProblem): string {
  return (WORDING[problem.code] as (problem: DirectoryProblem) => string)(problem);
}

export function describeDirectoryOutage(domain: string, problem: DirectoryProblem): string {
  return `the directory ${domain} is unavailable: ${describeDirectoryProblem(problem)}`;
}

function whyUnknown(host: string, listed: readonly string[] | undefined): string {
  if (!listed) return "its certificate is not a controller's, and no controller has vouched for it";
  if (listed.includes(host)) return 'its certificate has that name only by a wildcard';
  const more = listed.length > MOST_HOSTS_SHOWN ? ` and ${listed.length - MOST_HOSTS_SHOWN} more` : '';
  return `its certificate is not a controller's, and the list has only ${listed.slice(0, MOST_HOSTS_SHOWN).join(', ')}${more}`;
}

/** Active Directory ends its messages with a line break and a NUL. */
function oneLine(message: string): string {
  return message.replace(/[\0\s]+/g, ' ').trim();
}
