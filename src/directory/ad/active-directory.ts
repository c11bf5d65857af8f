import type { Filter } from 'ldapts';
import type { ActiveDirectoryConfig, GroupReference } from '../../config/config.js';
import { isGuid } from '../../config/shape/ldap-syntax.js';
import { bestByAddress } from '../addresses.js';
import type { ChangeFeed } from '../changes.js';
import type {
  Account,
  AccountStatus,
  Directory,
  DirectoryContext,
  ForeignMember,
  FullIdentity,
  Group,
  Identity,
  LockoutPolicy,
  MembershipLink,
  PasswordChange,
  PasswordCheck,
  SignInAccount,
  StatusReader,
} from '../directory.js';
import { splitAddress } from '../names.js';
import { type DirectGroups, groupsAbove, linksAbove } from '../nesting.js';
import { isSendable, type PasswordRules } from '../password.js';
import type { ReplicaAnswer, ReplicaQuery } from '../replicas.js';
import { ForeignMembers } from '../trusts/foreign-members.js';
import { type HomeAccount, homeAccount, TRUST_ATTRIBUTES } from '../trusts/token.js';
import type { Topology } from '../trusts/topology.js';
import type { AcrossTrusts, GroupsEverywhere, Trusts } from '../trusts/trusts.js';
import { mapInTurns } from '../waiting.js';
import { Declined } from '../wire/connection.js';
import type { Entry } from '../wire/entry.js';
import { anyOf, equal, holding, named } from '../wire/filters.js';
import { assertBase, isInScope, type Layout } from '../wire/scope.js';
import { ServerDirectory } from '../wire/server-directory.js';
import {
  ACCOUNT_ATTRIBUTES,
  adAccount,
  adSignInState,
  adStatus,
  PASSWORD_EXPIRY,
  SIGN_IN_ATTRIBUTES,
  STATUS_ATTRIBUTES,
  timeOf,
} from './account.js';
import { AdChangeFeed, type FeedSource } from './change-feed.js';
import { disabledAmong } from './disabled.js';
import { AdGroups, directGroups, MEMBERSHIP_ATTRIBUTES } from './groups.js';
import { readAdLayout } from './layout.js';
import { bindAs, replacePassword } from './passwords.js';
import { AdPolicies } from './policies.js';
import { refusalOf } from './policy.js';
import { readReplicaEntry } from './replica-read.js';
import { METADATA, versionsOf } from './replication-data.js';
import { passwordBarsOf, RESTRICTION_ATTRIBUTES } from './restrictions.js';
import { UNLOCK } from './unlock.js';

const NAMES = ['sAMAccountName', 'userPrincipalName', 'displayName', 'cn', 'givenName', 'sn', 'mail'];
const IN_FULL = ['tokenGroups', ...SIGN_IN_ATTRIBUTES, ...RESTRICTION_ATTRIBUTES, PASSWORD_EXPIRY];

/** Everyone has a primary group, so none at all is never the truth. A controller that reaches no global catalog says so. */
function withTokenGroups(entry: Entry): Entry {
  if (entry.bytes('tokenGroups').length > 0) return entry;
  throw new Declined({ code: 'token-groups-unreadable', dn: entry.dn });
}

function withGuids(subs: readonly string[]): Promise<Filter[]> {
  return mapInTurns([...new Set(subs)].filter(isGuid), (sub) => holding('objectGUID', sub));
}

export class ActiveDirectory extends ServerDirectory implements Directory {
  readonly #attributes: readonly string[];
  readonly #enforcesWorkstations: boolean;
  readonly #filterText: string | undefined;
  readonly #groups = new AdGroups(this.servers, () => this.layout());
  readonly #foreign = new ForeignMembers(this.name, this.servers, this.#groups, () => this.layout());
  /** Absent where no other Active Directory domain is listed. */
  readonly #across: AcrossTrusts | undefined;
  readonly #policies = new AdPolicies(this.name, this.servers, () => this.layout(), this.context.warn);

  constructor(config: ActiveDirectoryConfig, context: DirectoryContext, trusts?: Trusts) {
    super(config, context, (connection) => readAdLayout(connection, config));
    this.#enforcesWorkstations = config.workstations !== 'ignore';
    this.#across = trusts?.join(config, this.#foreign);
    this.#attributes = [...new Set([...ACCOUNT_ATTRIBUTES, ...this.#trustAttributes, ...context.attributes])];
    this.#filterText = config.users.filter;
  }

  async findByAccountName(accountName: string): Promise<SignInAccount[]> {
    return accountName ? this.#find(named('sAMAccountName', accountName)) : [];
  }

  async findByAddress(address: string): Promise<SignInAccount[]> {
    const { local, suffix } = splitAddress(address);
    if (!local) return [];
    const clauses = [named('userPrincipalName', address), named('mail', address)];
    if (suffix === this.name) clauses.push(named('sAMAccountName', local));
    return bestByAddress(await this.#find(anyOf(clauses)), address);
  }

  /** Compared by the controller, as the KDC does. The KDC also gives a name to an object that has it as its UPN. */
  async findByPrincipal(name: string): Promise<Account | undefined> {
    const [account, twin] = await this.#find(equal('sAMAccountName', name));
    if (!account || twin) return undefined;
    const filter = anyOf([name, `${name}@${this.name}`].map((upn) => equal('userPrincipalName', upn)));
    const query = { base: (await this.describe()).baseDn, filter, attributes: ['objectGUID'] };
    const claimants = await this.servers.read((connection) => connection.search(query));
    return claimants.every((entry) => entry.text('objectGUID') === account.sub) ? account : undefined;
  }

  async findByAttribute(attribute: string, value: string): Promise<Account[]> {
    return value ? this.#find(holding(attribute, value)) : [];
  }

  async searchPeople(words: readonly string[], limit: number): Promise<Account[]> {
    const layout = await this.layout();
    return this.peopleWith({ words, within: NAMES, limit }, this.#attributes, (entry) => this.#account(entry, layout));
  }

  async read(sub: string, { versions = false } = {}): Promise<Identity | undefined> {
    const entry = await this.#person(sub, [...this.#attributes, 'tokenGroups', ...(versions ? [METADATA] : [])]);
    return entry && Object.assign(await this.#identity(entry), versions && { versions: versionsOf(entry) });
  }

  async readInFull(sub: string): Promise<FullIdentity | undefined> {
    const entry = await this.#person(sub, [...this.#attributes, ...IN_FULL]);
    return entry && this.#fullIdentity(entry);
  }

  async readReplica(sub: string, query: ReplicaQuery): Promise<ReplicaAnswer> {
    const layout = await this.layout();
    const asked = { ...query, sub, attributes: [...this.#attributes, ...IN_FULL], filterText: this.#filterText };
    const { entry, ...answer } = await this.servers.read(async (connection) => {
      const found = await readReplicaEntry(connection, layout, asked);
      return { ...found, entry: found.entry && withTokenGroups(found.entry) };
    }, query.controller);
    return { ...answer, identity: entry && (await this.#fullIdentity(entry, query.controller)) };
  }

  async readEveryone(onProgress?: (done: number) => void, { links = false } = {}): Promise<Identity[]> {
    const layout = await this.layout();
    const entries = await this.everyone([...this.#attributes, ...MEMBERSHIP_ATTRIBUTES], onProgress);
    return this.#withGroups(
      await mapInTurns(
        entries,
        (entry) => [this.#account(entry, layout), directGroups(entry), homeAccount(entry)] as const,
      ),
      'ofEveryone',
      links,
    );
  }

  readStatuses(subs: readonly string[], extra: readonly string[] = []): Promise<AccountStatus[]> {
    return this.statusReader(extra)(subs);
  }

  statusReader(extra: readonly string[]): StatusReader {
    const attributes = [
      ...new Set([...STATUS_ATTRIBUTES, ...MEMBERSHIP_ATTRIBUTES, ...this.#trustAttributes, ...extra]),
    ];
    const readGraph = this.#groups.graphReader();
    return async (subs) => {
      const domain = { domain: this.name, netbiosName: (await this.describe()).netbiosName };
      const people = await this.somePeople(await withGuids(subs), attributes, (entry) => {
        const status = Object.assign(adStatus(entry, domain), extra.length > 0 && { attributes: entry.pick(extra) });
        return [status, directGroups(entry), homeAccount(entry)] as const;
      });
      return this.#withGroups(people, 'ofSome', false, readGraph);
    };
  }

  followChanges({ followsGroups }: { followsGroups: boolean }): ChangeFeed {
    const source: FeedSource = {
      name: this.name,
      servers: this.servers,
      layout: () => this.layout(),
      linked: this.#across?.domains ?? [],
      presentAmong: async (subs) =>
        this.somePeople(await withGuids(subs), ['objectGUID'], (entry) => entry.text('objectGUID') ?? ''),
      warn: this.context.warn,
    };
    return new AdChangeFeed(source, followsGroups || /memberOf/i.test(this.#filterText ?? ''));
  }

  async findDisabled(subs: readonly string[]): Promise<string[]> {
    return disabledAmong(this.servers, (await this.describe()).baseDn, subs);
  }

  async checkPassword(account: Account, password: string): Promise<PasswordCheck> {
    if (!isSendable(password)) return { kind: 'wrong-password' };
    const check = await this.servers.once(
      'passwords',
      (connection) => bindAs(connection, account, password),
      account.controller,
    );
    const isWaived = check.kind === 'restricted' && check.restriction === 'workstation' && !this.#enforcesWorkstations;
    if (!isWaived && !(check.kind === 'barred' && check.cause === 'account-restricted')) return check;
    // A controller names one reason alone, and has a single code for several restrictions.
    const [bar] = (await this.readInFull(account.sub))?.passwordBars ?? [];
    if (bar && bar !== 'workstation') return { kind: 'barred', cause: bar };
    return isWaived ? { kind: 'accepted' } : check;
  }

  async changePassword(account: SignInAccount, current: string, next: string): Promise<PasswordChange> {
    if (!isSendable(current)) return { kind: 'wrong-password' };
    if (!isSendable(next)) return { kind: 'refused', refusal: { code: 'unsendable' } };
    const outcome = await this.servers.once(
      'service',
      (connection) => replacePassword(connection, account.dn, current, next),
      account.controller,
    );
    if (outcome === 'forbidden') return { kind: 'refused', refusal: { code: 'not-allowed' } };
    if (outcome !== 'policy') return { kind: outcome };
    return { kind: 'refused', refusal: refusalOf(await this.#policies.of(account), account, next, Date.now()) };
  }

  unlock({ dn }: Account): Promise<boolean> {
    return this.tryModify(dn, [UNLOCK]);
  }

  passwordRules(account: SignInAccount): Promise<PasswordRules | undefined> {
    return this.#policies.of(account);
  }

  lockoutPolicy(account?: SignInAccount): Promise<LockoutPolicy | undefined> {
    return this.#policies.lockoutOf(account);
  }

  findGroups(references: readonly GroupReference[]): Promise<Group[][]> {
    return this.#groups.find(references);
  }

  async searchGroups(text: string, limit: number): Promise<Group[]> {
    return limit > 0 ? this.#groups.search(text, limit) : [];
  }

  async membershipLinks({ sub }: Identity): Promise<MembershipLink[]> {
    const entry = await this.#person(sub, ['objectGUID', ...MEMBERSHIP_ATTRIBUTES, ...this.#trustAttributes]);
    if (!entry) return [];
    const direct = directGroups(entry);
    const graph = await this.#groups.graphAbove([direct]);
    const abroad = await this.#across?.links({ ...homeAccount(entry), groups: groupsAbove(direct, graph) });
    return [...linksAbove(sub, direct, graph), ...(abroad ?? [])];
  }

  topology(): Promise<Topology> {
    return this.#foreign.topology();
  }

  foreignMembers(groups: readonly Group[]): Promise<ForeignMember[]> {
    return this.#foreign.within(groups);
  }

  get #trustAttributes(): readonly string[] {
    return this.#across ? TRUST_ATTRIBUTES : [];
  }

  async #withGroups<Person extends object>(
    people: (readonly [Person, DirectGroups, Omit<HomeAccount, 'groups'>])[],
    read: 'ofSome' | 'ofEveryone',
    withLinks = false,
    readGraph = this.#groups.graphReader(),
  ): Promise<(Person & GroupsEverywhere)[]> {
    const graph = await readGraph(people.map(([, direct]) => direct));
    const atHome = await mapInTurns(people, ([, direct, account]) => ({
      ...account,
      groups: groupsAbove(direct, graph),
    }));
    const everywhere = await this.#across?.[read](atHome);
    return people.map(([person, direct, { sub }], index) => {
      const { links: abroad, ...groups } = everywhere?.[index] ?? { groups: atHome[index]?.groups ?? [] };
      const links = (): MembershipLink[] => [...linksAbove(sub, direct, graph), ...(abroad?.() ?? [])];
      return Object.assign(person, groups, withLinks && { links });
    });
  }

  /** One search when the person is there. */
  async #person(sub: string, attributes: readonly string[]): Promise<Entry | undefined> {
    const { people } = await this.layout();
    if (!isGuid(sub)) return undefined;
    return this.servers.read(async (connection) => {
      const entry = await connection.lookup(`<GUID=${sub}>`, attributes, people.filter);
      if (entry && isInScope(entry.dn, people))
        return attributes.includes('tokenGroups') ? withTokenGroups(entry) : entry;
      await assertBase(connection, people);
      return undefined;
    });
  }

  async #find(filter: Filter): Promise<SignInAccount[]> {
    const layout = await this.layout();
    const entries = await this.findPeople(filter, [...this.#attributes, ...SIGN_IN_ATTRIBUTES]);
    return entries.map((entry) => Object.assign(this.#account(entry, layout), adSignInState(entry)));
  }

  async #fullIdentity(entry: Entry, controller?: string): Promise<FullIdentity> {
    const passwordExpiresAt = timeOf(entry, PASSWORD_EXPIRY);
    const identity = await this.#identity(entry, controller);
    const passwordBars = passwordBarsOf(entry, identity.groups, this.#enforcesWorkstations);
    return { ...identity, ...adSignInState(entry), passwordExpiresAt, passwordBars };
  }

  async #identity(entry: Entry, controller?: string): Promise<Identity> {
    const sids = entry.texts('tokenGroups');
    const groups = await (controller ? this.#groups.bySidAt(controller, sids) : this.#groups.bySid(sids));
    const account = this.#account(entry, await this.layout());
    return Object.assign(
      account,
      this.#across ? await this.#across.ofOne({ ...homeAccount(entry), groups }) : { groups },
    );
  }

  #account(entry: Entry, { info }: Layout): Account {
    return adAccount(entry, { domain: this.name, netbiosName: info.netbiosName }, this.context.attributes);
  }
}
