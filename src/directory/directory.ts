import type { GroupReference } from '../config/config.js';
import type { ChangeFeed } from './changes.js';
import type { AllowlistStore } from './controller-allowlist.js';
import type { PasswordRefusal, PasswordRules } from './password.js';
import { describeDirectoryOutage } from './problem-wording.js';
import type { DirectoryProblem } from './problems.js';
import type { AccountVersions, ReplicaAnswer, ReplicaQuery } from './replicas.js';
import type { Topology } from './trusts/topology.js';

/** A person's entry, as the directory holds it at this moment. Times are in ms since the epoch. */
export interface Account {
  sub: string;
  /** The `name` of the configured domain. */
  domain: string;
  netbiosName: string;
  dn: string;
  /** sAMAccountName or uid, as the directory spells it. */
  accountName: string;
  preferredUsername: string;
  name?: string;
  givenName?: string;
  familyName?: string;
  email?: string;
  /** The attributes that `claims` asks for, by lower-case name. */
  attributes: Readonly<Record<string, readonly string[]>>;
  disabled: boolean;
  expired: boolean;
  locked: boolean;
  /** `must-change`: an admin asked for a new one. `expired`: it is too old. */
  password: 'valid' | 'expired' | 'must-change';
  /** 0 where the directory doesn't say. */
  passwordChangedAt: number;
  /** The time is from an attribute that version 0.1.0 did not read, so a stored sign-in may have 0 for this password. */
  mayBeStoredUndated?: boolean;
  /** When the account ends, or ended. */
  expiresAt?: number;
  /** See `isWithinLogonHours`. */
  logonHours?: Uint8Array;
  smartCardRequired?: boolean;
  /** The URL of the only controller that may check this account's password, as others may be behind. */
  controller?: string;
}

/** An account with what must be known before a password is sent for it. */
export interface SignInAccount extends Account {
  /** Wrong passwords that the directory has counted, from any source. */
  badPasswords: { count: number; lastAt: number } | undefined;
  /** The DN of the password policy that overrides the domain's. */
  policyDn: string | undefined;
}

export interface Group {
  /** The SID in Active Directory; elsewhere any stable id that is not shaped like one. */
  id: string;
  /** Absent for a group that can't be read, is in another domain, or shares its name with another. */
  name?: string;
  dn?: string;
  /** `dn` as `dnKey` spells it, for comparing. */
  dnKey?: string;
  /** A distribution group, which grants nothing. */
  distribution?: boolean;
  /** In Active Directory, for a group that is not global. `local` is domain-local. */
  scope?: 'local' | 'universal';
  /** The SIDs that it had in other domains. */
  sidHistory?: readonly string[];
  /** Another listed domain may have the same SID, so `id` proves nothing. */
  sidInDoubt?: boolean;
  /** The domain that it belongs to, where that is not the person's own. */
  owner?: Pick<Account, 'domain' | 'netbiosName'>;
}

/** Another domain, which may have groups for a person, gave no answer. */
export interface ResourceOutage {
  domain: string;
  problem: DirectoryProblem;
  /** Which groups may be missing: by a domain's NetBIOS or DNS name in lower case, and by a domain's SID. */
  hides: { groupsOf(label: string): boolean; sidsOf(domainSid: string): boolean };
  /** The person has no SID history that could put them in one of its global groups. */
  sparesGlobalGroups?: boolean;
}

/** An account with every group it is in, nested and primary ones too. */
export interface Identity extends Account {
  groups: readonly Group[];
  /** If `read` is asked for them, where controllers replicate. They cost no call of their own. */
  versions?: AccountVersions;
  /** If `readEveryone` is asked for them. They cost no call of their own. */
  links?(): MembershipLink[];
  /** Present while `groups` may lack some of other domains. What depends on those is neither held nor lost. */
  outages?: readonly ResourceOutage[];
  /** Reads the groups of other domains again, at all their controllers. A domain where they differ is an outage. */
  confirmAbroad?(): Promise<Pick<Identity, 'groups' | 'outages'>>;
}

export type PasswordBar =
  'protected-user' | 'smart-card-required' | 'too-many-groups' | 'account-restricted' | 'workstation';

export interface FullIdentity extends Identity, SignInAccount {
  /** What may make the directory refuse the right password. */
  passwordBars?: readonly PasswordBar[];
  passwordExpiresAt: number | undefined;
}

/** The little that the watch needs. `password` need not show that it is too old. */
export type AccountStatus = Pick<
  Identity,
  | 'sub'
  | 'domain'
  | 'netbiosName'
  | 'disabled'
  | 'expired'
  | 'expiresAt'
  | 'password'
  | 'passwordChangedAt'
  | 'mayBeStoredUndated'
  | 'groups'
  | 'outages'
> &
  Partial<Pick<Identity, 'attributes'>>;

export type StatusReader = (subs: readonly string[]) => Promise<AccountStatus[]>;

/** One step of membership: `member` is the person's `sub` or a group's id, and is directly in `group`. */
export interface MembershipLink {
  member: string;
  group: Group;
  primary: boolean;
  /** It is a former SID of the member that leads there. */
  sidHistory?: boolean;
}

export interface ForeignMember {
  /** The name of the group that holds it. */
  group: string;
  /** Its domain: the DNS name within a forest, and else the SID. */
  domain: string;
}

export type PasswordCheck =
  | { kind: 'accepted' }
  | { kind: 'wrong-password' }
  | { kind: 'locked' }
  /** The directory takes no password for this account, and doesn't tell whether this one was right. */
  | { kind: 'barred'; cause: Exclude<PasswordBar, 'workstation'> | 'logon-denied' }
  // The outcomes below prove that the password was right.
  | { kind: 'disabled' }
  | { kind: 'account-expired' }
  | { kind: 'password-expired' }
  | { kind: 'restricted'; restriction: 'logon-hours' | 'workstation' };

export type PasswordChange =
  { kind: 'changed' } | { kind: 'wrong-password' } | { kind: 'locked' } | { kind: 'refused'; refusal: PasswordRefusal };

export interface LockoutPolicy {
  /** The count of wrong passwords that locks an account. */
  threshold: number;
  /** Seconds after the last wrong password until the count starts again. */
  window: number;
}

export interface DomainInfo {
  netbiosName: string;
  baseDn: string;
  /** In lower case, the DNS name among them. */
  upnSuffixes: string[];
}

export interface ControllerHealth {
  url: string;
  state: 'up' | 'down' | 'untried';
  problem?: DirectoryProblem;
}

/** One domain. Any method throws `DirectoryUnavailable` when it has no complete answer; any other error is a bug. */
export interface Directory {
  readonly name: string;
  describe(): Promise<DomainInfo>;
  /** By sAMAccountName or uid alone. */
  findByAccountName(accountName: string): Promise<SignInAccount[]>;
  /** By `name@suffix`: a UPN, else `name@dns.domain`, else a mail address. */
  findByAddress(address: string): Promise<SignInAccount[]>;
  /** The account that a Kerberos principal of this realm names, if it can be no other object. */
  findByPrincipal?(name: string): Promise<Account | undefined>;
  findByAttribute(attribute: string, value: string): Promise<Account[]>;
  /** People who have each word in one of their names or their mail address, in any letter case. */
  searchPeople(words: readonly string[], limit: number): Promise<Account[]>;
  /** False: the attribute is misspelt, or hidden for everyone. A server does not always show that it is hidden. */
  canRead(attribute: string): Promise<boolean>;
  /** Always fresh. Undefined: deleted, or outside `users.base` or `users.filter`. */
  read(sub: string, options?: { versions?: boolean }): Promise<Identity | undefined>;
  /** Like `read`, with what no token depends on. A controller takes a quarter longer over it. */
  readInFull(sub: string): Promise<FullIdentity | undefined>;
  /** Like `readInFull`, with how far the controller has replicated. It takes a few more calls. */
  readReplica?(sub: string, query: ReplicaQuery): Promise<ReplicaAnswer>;
  /** Everyone, in few calls, with groups worked out from member links. */
  readEveryone(onProgress?: (done: number) => void, options?: { links?: boolean }): Promise<Identity[]>;
  /** Like `readEveryone`, for some people. It leaves out whoever is gone or unreadable: confirm with `read` before acting. */
  readStatuses(subs: readonly string[], attributes?: readonly string[]): Promise<AccountStatus[]>;
  /** `readStatuses` for one pass in several parts, which reads each group once. */
  statusReader?(attributes: readonly string[]): StatusReader;
  /** Without `followsGroups`, it tells of groups only as far as `users.filter` goes by them. */
  followChanges?(options: { followsGroups: boolean }): ChangeFeed;
  /** Which of these people are disabled, even outside `users.base` or `users.filter`. Confirm before acting. */
  findDisabled?(subs: readonly string[]): Promise<string[]>;
  checkPassword(account: Account, password: string): Promise<PasswordCheck>;
  /** Undefined: the policy can't be read. */
  passwordRules?(account: SignInAccount): Promise<PasswordRules | undefined>;
  changePassword(account: SignInAccount, current: string, next: string): Promise<PasswordChange>;
  /** Lifts a lock, and sets the count of wrong passwords back where the server does. False: the service account may not. */
  unlock?(account: Account): Promise<boolean>;
  /** Undefined: the directory never locks this account. With no account, the domain's default. */
  lockoutPolicy(account?: SignInAccount): Promise<LockoutPolicy | undefined>;
  /** For each reference, in order, the groups of this domain that it names. Its `domain` is ignored. */
  findGroups(references: readonly GroupReference[]): Promise<Group[][]>;
  /** Groups whose name or visible name contains the text, distribution groups too. */
  searchGroups(text: string, limit: number): Promise<Group[]>;
  membershipLinks(identity: Identity): Promise<MembershipLink[]>;
  /** Always fresh. Active Directory alone has these two. */
  topology?(): Promise<Topology>;
  /** The members from other domains of these groups, and of the groups in them. */
  foreignMembers?(groups: readonly Group[]): Promise<ForeignMember[]>;
  health(): ControllerHealth[];
  close(): Promise<void>;
}

export class DirectoryUnavailable extends Error {
  readonly code = 'directory_unavailable';

  constructor(
    readonly domain: string,
    readonly problem: DirectoryProblem,
    options?: ErrorOptions,
  ) {
    super(describeDirectoryOutage(domain, problem), options);
  }
}

export type Located =
  { kind: 'found'; directory: Directory; account: SignInAccount } | { kind: 'unknown' } | { kind: 'ambiguous' };

/** All the configured domains. */
export interface Domains {
  readonly all: readonly Directory[];
  get(name: string): Directory | undefined;
  /** The domain that a NetBIOS or DNS name stands for, in any letter case. */
  byLabel(label: string): Promise<Directory | undefined>;
  /** The one account that a typed name means. */
  locate(typed: string): Promise<Located>;
  /** The same domains and controllers, with queues and caches of their own. They close with these. */
  forAdmins(): Domains;
  close(): Promise<void>;
}

export type Warn = (message: string, fields: Record<string, string>) => void;

/** What each directory is given by the set of domains it belongs to. */
export interface DirectoryContext {
  /** The attributes that `claims` asks for. */
  attributes: readonly string[];
  warn: Warn;
  controllers: AllowlistStore;
  /** Throws `DirectoryUnavailable` when an earlier domain has this name. */
  claimNetbiosName(name: string): Promise<void>;
  /** Gives the one part of this name that a domain has in common with its twin in `forAdmins`. */
  share?<Part>(name: string, make: () => Part): Part;
}
