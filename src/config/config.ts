import type { ProxyApp } from './proxy.js';
import type { SamlApp } from './saml.js';

/** The validated config. Defaults are applied, paths are absolute, and every duration is in seconds. */
export interface Config {
  /** The YAML file this came from. */
  file: string;
  /** Never ends in a slash. */
  issuer: string;
  listen: ListenConfig;
  store: StoreConfig;
  secret?: string;
  /** Earlier values of `secret`, which still open what they sealed. */
  previousSecrets: string[];
  tokens: Lifetimes;
  session: { idle: number; max: number };
  watch: number;
  massLoss: { people: number; hold: number };
  keys: KeysConfig;
  shield: ShieldConfig;
  audit: { retention: number; accessRetention?: number };
  branding: Branding;
  /** Read them with `languagesOf`, which knows the default. */
  languages?: string[];
  /** The company's own messages, by language and key. */
  messages?: Record<string, Record<string, string>>;
  metrics?: { host: string; port: number };
  admin?: { roles: string[]; helpDesk?: string[]; auditors?: string[] };
  /** The CIDR ranges of each named network. */
  networks?: Record<string, string[]>;
  /** `outside` and `enrolFrom` name networks. */
  secondFactor?: { roles?: string[]; outside?: string[]; enrolFrom?: string[] };
  /** Never empty. A bare user or group name means the first. */
  domains: DomainConfig[];
  roles: RoleMapping[];
  claims: ClaimMapping[];
  apis: ApiConfig[];
  clients: ClientConfig[];
  /** As the file spells them. What they hold is in `roles`, `apis` and `clients`. */
  include?: string[];
  upstreams: UpstreamConfig[];
  saml?: { entityId?: string };
}

export interface ListenConfig {
  host: string;
  port: number;
  /** PEM text. */
  tls?: { cert: string; key: string };
  trustedProxies: string[];
}

export type StoreConfig = { kind: 'sqlite'; path: string } | PostgresConfig;

export interface PostgresConfig {
  kind: 'postgres';
  url: string;
  connections?: number;
  /** By parameter of the URL, the whole paths of the TLS files that lie beside the config. */
  files?: Record<string, string>;
}

export interface Lifetimes {
  access: number;
  id: number;
  refreshIdle: number;
  refreshMax: number;
  refreshGrace: number;
}

export type SigningAlgorithm = 'RS256' | 'ES256';

export interface KeysConfig {
  algorithm: SigningAlgorithm;
  rotateEvery: number;
  /** How long a new key stands in the JWKS before it signs. */
  publishAhead: number;
}

export interface ShieldConfig {
  enabled: boolean;
  /** The most wrong passwords for one account, however many the directory would allow. */
  attempts: number;
  /** How long wrong passwords count, where the directory has no lockout policy. */
  window: number;
  /** How many different names one address may fail on within `window`. */
  accountsPerAddress: number;
}

export type DomainConfig = ActiveDirectoryConfig | LdapConfig | FileDomainConfig;

interface DomainBase {
  /** The DNS name, in lower case. */
  name: string;
  /** The `CORP` of `CORP\name`. Absent: read from the controller, else the first label of `name`. */
  netbiosName?: string;
}

export interface ServerDomainConfig extends DomainBase {
  /** Empty: find the controllers by DNS SRV. */
  urls: string[];
  /** `host` or `host:port`. Empty: the system's resolver. */
  dnsServers: string[];
  /** PEM certificates. Absent: the system's. */
  ca?: string[];
  /** Absent, with `password`: the directory is read anonymously, which only `kind: ldap` allows. */
  username?: string;
  password?: string;
  users: { base?: string | string[]; filter?: string };
  /** How many reads run at once; half as many password checks do. Absent: 16. */
  connections?: number;
}

export interface ActiveDirectoryConfig extends ServerDomainConfig {
  kind: 'active-directory';
  username: string;
  password: string;
  /** Absent: enforce. */
  workstations?: 'enforce' | 'ignore';
  kerberos?: { keytab: string; networks: string[] };
}

export interface LdapConfig extends ServerDomainConfig {
  kind: 'ldap';
  groups: { base?: string; filter?: string };
  /** Attribute names, for directories whose schema differs from OpenLDAP's. */
  attributes: LdapAttributes;
}

export interface LdapAttributes {
  id: string;
  username: string;
  name: string;
  givenName: string;
  familyName: string;
  email: string;
  groupName: string;
  member: string;
}

export interface FileDomainConfig extends DomainBase {
  kind: 'file';
  /** The YAML file of users and groups. */
  path: string;
}

/** How a mapping names a group. A `name` may hold one `*`. */
export type GroupReference =
  | { kind: 'sid'; text: string; sid: string }
  | { kind: 'dn'; text: string; dn: string }
  | { kind: 'name'; text: string; domain?: string; name: string };

export interface RoleMapping {
  /** May hold one `*`, which takes what the `*` of the group's name matched. */
  role: string;
  groups: GroupReference[];
  rules?: RoleRule[];
}

/** It grants its role when all of its parts hold. It has `groups` or `where`, or both. */
export interface RoleRule {
  /** The person is in all of these. */
  groups: GroupReference[];
  /** The person is in none of these. */
  unless: GroupReference[];
  where: { attribute: string; values: string[] }[];
  /** `endsAt` is the first moment at which it grants nothing, in ms since the epoch. */
  until?: { text: string; endsAt: number };
}

export type ClaimPlace = 'id' | 'access' | 'userinfo';

export type GroupSpelling = 'name' | 'qualified' | 'dn' | 'sid';

export type Literal = string | number | boolean;

export type ClaimSource =
  | { attribute: string; fallbacks?: string[]; many: boolean }
  | { value: Literal | Literal[] }
  | { groups: GroupReference[]; as: GroupSpelling }
  /** `reads` are the attributes that it names. */
  | { expression: string; reads: string[] }
  | { removed: true };

export type ClaimMapping = { claim: string; in: ClaimPlace[] } & ClaimSource;

export interface ApiConfig {
  id: string;
  scopes: string[];
  /** Role names or patterns. Absent: all. */
  roles?: string[];
  format: 'jwt' | 'opaque';
  typ: 'at+jwt' | 'JWT';
  /** False: its tokens are refused at userinfo. */
  userinfo?: boolean;
  /** Over the top-level ones, in its access tokens. */
  claims?: ClaimMapping[];
}

export type ClientType = 'spa' | 'native' | 'device' | 'web' | 'service' | 'saml' | 'proxy';

export type GrantName =
  'authorization_code' | 'refresh_token' | 'client_credentials' | 'device_code' | 'password' | 'token_exchange';

export type ClientRequirement = 'pkce' | 'par' | 'dpop' | 'logoutHint';

export interface ClientConfig {
  id: string;
  /** The id, where the file gives no name. */
  name: string;
  type: ClientType;
  /** Each is a plain secret, or `sha256:` and the base64url digest of one. */
  secrets: string[];
  jwks?: { keys: Record<string, unknown>[] };
  redirectUris: string[];
  logoutUris: string[];
  backchannelLogoutUri?: string;
  frontchannelLogoutUri?: string;
  /** Those that may call from a browser, beside the origins of `redirectUris`. */
  origins?: string[];
  /** What the protocol leaves optional, and this client must send. */
  require?: ClientRequirement[];
  /** Where a person goes to start again, when a sign-in has gone stale. */
  homeUrl?: string;
  /** Those of its type, and those that the file adds. */
  grants: GrantName[];
  /** The first is its default. `scopes` are the API's own, unless the file narrows them. */
  apis: { id: string; scopes: string[] }[];
  allow?: string[];
  /** Holders of these roles stay out, whatever `allow` says. */
  deny?: string[];
  /** The names of the only networks from which it may be opened. */
  networks?: string[];
  roles?: string[];
  rolesClaim?: string;
  /** Over the top-level ones, in all that the app itself is told. */
  claims?: ClaimMapping[];
  serves: string[];
  serviceRoles: string[];
  tokenResponse: string[];
  secondFactor: 'required' | 'optional';
  /** Present for `type: saml` alone. */
  saml?: SamlApp;
  /** Present for `type: proxy` alone. */
  proxy?: ProxyApp;
  /** From anywhere but these networks, it needs a second factor. */
  secondFactorOutside?: string[];
  /** The top-level lifetimes, with the client's own over them. */
  tokens: Lifetimes;
}

/** One text for all, or one for each language. */
export type InLanguages = string | Record<string, string>;

export interface Branding {
  title: string;
  logo?: { contentType: string; bytes: Buffer };
  /** `#rgb` or `#rrggbb`. */
  color?: string;
  help?: InLanguages;
  notice?: InLanguages;
  /** Addresses by their labels. */
  links?: Record<string, string>;
}

export interface UpstreamConfig {
  id: string;
  name: string;
  issuer: string;
  clientId: string;
  clientSecret: string;
  /** `domain` is the `name` of a configured domain. */
  match: { claim: string; attribute: string; domain: string };
}
