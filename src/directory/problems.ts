export type BindReason =
  | 'wrong-password'
  | 'logon-hours'
  | 'workstation'
  | 'password-expired'
  | 'disabled'
  | 'account-expired'
  | 'locked'
  | 'account-restricted'
  | 'logon-denied'
  | 'too-many-groups';

export type DialStage = 'dns' | 'tcp' | 'tls' | 'certificate';

type NetworkProblem =
  /** In the words of Node.js, OpenSSL or the server. */
  | { code: 'external'; message: string }
  | { code: 'dial-failed'; stage: DialStage; cause: DirectoryProblem }
  | { code: 'starttls-refused'; result: number }
  | { code: 'starttls-not-ldap' }
  | { code: 'timeout'; seconds: number }
  | { code: 'closed' | 'directory-closed' | 'connection-closed' | 'connection-lost' | 'closed-by-server' }
  | { code: 'ldap-result'; name: string; result: number; message: string }
  | { code: 'read-only' }
  | { code: 'endless-paging'; dn: string }
  | { code: 'queue-full' }
  | { code: 'queue-timeout'; seconds: number }
  | { code: 'password-unanswered' };

type ControllerProblem =
  | { code: 'no-srv-record'; record: string }
  | { code: 'srv-outside-domain'; record: string; domain: string }
  | { code: 'discovery-failed'; cause: DirectoryProblem }
  /** A controller with no problem has not answered yet. */
  | { code: 'no-controller-answers'; controllers: { url: string; problem?: DirectoryProblem }[] }
  /** `listed` is absent while the domain has no list of controllers. */
  | { code: 'unknown-controller'; host: string; domain: string; listed?: readonly string[] }
  | { code: 'controller-list-unavailable'; message: string }
  | { code: 'service-account-refused'; username: string; reason: BindReason; retryAt?: number }
  | { code: 'empty-credentials' };

type ReplicationProblem =
  /** `witness` is the controller that had the newer answer. */
  | { code: 'controller-behind'; url: string; witness: string; aspects: readonly string[] }
  | { code: 'groups-unconfirmed'; urls: readonly string[] }
  | { code: 'verdict-unconfirmed'; sub: string; verdict: 'disabled' | 'account-expired' }
  | { code: 'person-changing'; sub: string };

type SettingsProblem =
  | { code: 'not-active-directory' }
  | { code: 'several-naming-contexts'; contexts: readonly string[] }
  | { code: 'invalid-dn'; setting: string }
  | { code: 'invalid-filter'; setting: string; message: string }
  | { code: 'netbios-name-taken'; netbiosName: string; owner: string }
  | { code: 'netbios-name-unconfirmed' | 'domain-sid-taken' | 'domain-sid-unconfirmed'; other: string }
  /** Each as `file:line: problem`, like the mistakes in a config. */
  | { code: 'invalid-file'; problems: readonly string[] };

type EntryProblem =
  | { code: 'base-unreadable' | 'lockout-policy-unreadable' | 'token-groups-unreadable'; dn: string }
  | { code: 'attributes-unreadable'; dn: string; attributes: readonly string[] }
  | { code: 'attribute-missing' | 'attribute-changed'; dn: string; attribute: string }
  | { code: 'duplicate-id'; dn: string; otherDn: string; attribute: string };

/** Why a directory has no complete answer. */
export type DirectoryProblem = NetworkProblem | ControllerProblem | ReplicationProblem | SettingsProblem | EntryProblem;
