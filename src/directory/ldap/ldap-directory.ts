import type { Filter } from 'ldapts';
import type { GroupReference, LdapAttributes, LdapConfig } from '../../config/config.js';
import { bestByAddress } from '../addresses.js';
import {
  type Account,
  type Directory,
  type DirectoryContext,
  DirectoryUnavailable,
  type FullIdentity,
  type Group,
  type Identity,
  type LockoutPolicy,
  type MembershipLink,
  type PasswordChange,
  type PasswordCheck,
  type SignInAccount,
  type StatusReader,
} from '../directory.js';
import { splitAddress } from '../names.js';
import { groupsAbove, linksAbove } from '../nesting.js';
import { isSendable, type PasswordRules } from '../password.js';
import { mapInTurns } from '../waiting.js';
import type { Entry } from '../wire/entry.js';
import { anyOf, holding, named } from '../wire/filters.js';
import { remembered } from '../wire/remembered.js';
import { assertBase } from '../wire/scope.js';
import { ServerDirectory } from '../wire/server-directory.js';
import { accountAttributes, type LdapAccount, ldapAccount, ldapStatus, statusAttributes } from './account.js';
import { LdapGroups, MEMBERSHIP_ATTRIBUTES } from './groups.js';
import { readLdapLayout } from './layout.js';
import { hasId, subOf, subPrefix } from './naming.js';
import { bindAs, modifyPassword } from './passwords.js';
import { lockoutFor, policyFor, readPolicies } from './policies.js';
import { unlockChanges } from './unlock.js';

export class LdapDirectory extends ServerDirectory implements Directory {
  readonly #schema: LdapAttributes;
  readonly #attributes: readonly string[];
  readonly #isAnonymous: boolean;
  readonly #groups: LdapGroups;
  readonly #policies = remembered(60_000, async () => {
    const { baseDn } = await this.describe();
    return this.servers.read((connection) => readPolicies(connection, baseDn));
  });

  constructor(config: LdapConfig, context: DirectoryContext) {
    super(config, context, (connection) => readLdapLayout(connection, config));
    this.#schema = config.attributes;
    this.#isAnonymous = config.username === undefined;
    this.#attributes = [
      ...new Set([...accountAttributes(config.attributes), ...MEMBERSHIP_ATTRIBUTES, ...context.attributes]),
    ];
    this.#groups = new LdapGroups(
      this.servers,
      () => this.layout(),
      config.attributes,
      (group) => context.warn('two groups share a name, so it grants nothing; map by DN', { domain: this.name, group }),
    );
  }

  async findByAccountName(accountName: string): Promise<SignInAccount[]> {
    return accountName ? this.#find(named(this.#schema.username, accountName)) : [];
  }

  async findByAddress(address: string): Promise<SignInAccount[]> {
    const { local, suffix } = splitAddress(address);
    if (!local) return [];
    const clauses = [named(this.#schema.username, address), named(this.#schema.email, address)];
    if (suffix === this.name) clauses.push(named(this.#schema.username, local));
    return bestByAddress(await this.#find(anyOf(clauses)), address);
  }

  async findByAttribute(attribute: string, value: string): Promise<Account[]> {
    return value ? this.#find(holding(attribute, value)) : [];
  }

  async searchPeople(words: readonly string[], limit: number): Promise<Account[]> {
    const { username, name, givenName, familyName, email } = this.#schema;
    const within = [username, name, 'displayName', givenName, familyName, email];
    return this.peopleWith({ words, within, limit }, this.#attributes, await this.#converter());
  }

  read(sub: string): Promise<Identity | undefined> {
    return this.readInFull(sub);
  }

  async readInFull(sub: string): Promise<FullIdentity | undefined> {
    const entry = await this.#person(sub);
    if (!entry) return undefined;
    const toAccount = await this.#converter();
    return { ...toAccount(entry), groups: await this.#groups.above(entry) };
  }

  async readEveryone(onProgress?: (done: number) => void, { links = false } = {}): Promise<Identity[]> {
    const entries = await this.everyone(this.#attributes, onProgress);
    return mapInTurns(entries, await this.#identifier(links));
  }

  async readStatuses(subs: readonly string[]): Promise<Identity[]> {
    return this.somePeople(await this.#withSubs(subs), this.#attributes, await this.#identifier());
  }

  statusReader(extra: readonly string[]): StatusReader {
    const attributes = [...new Set([...statusAttributes(this.#schema), ...MEMBERSHIP_ATTRIBUTES, ...extra])];
    const memberships = remembered(Number.POSITIVE_INFINITY, () => this.#groups.memberships());
    return async (subs) => {
      const domain = { name: this.name, netbiosName: (await this.describe()).netbiosName, schema: this.#schema };
      const { graph, directGroups } = await memberships();
      return this.somePeople(await this.#withSubs(subs), attributes, (entry) =>
        Object.assign(
          ldapStatus(entry, domain),
          { groups: groupsAbove(directGroups(entry), graph) },
          extra.length > 0 && { attributes: entry.pick(extra) },
        ),
      );
    };
  }

  async checkPassword(account: Account, password: string): Promise<PasswordCheck> {
    if (!isSendable(password)) return { kind: 'wrong-password' };
    return (await this.servers.once('passwords', (connection) => bindAs(connection, account, password))).check;
  }

  async changePassword(account: SignInAccount, current: string, next: string): Promise<PasswordChange> {
    if (!isSendable(current)) return { kind: 'wrong-password' };
    if (!isSendable(next)) return { kind: 'refused', refusal: { code: 'unsendable' } };
    const policy = policyFor(await this.#policies(), account.policyDn);
    const change = { dn: account.dn, current, next };
    const asPerson = await this.servers.once('passwords', async (connection) => {
      const { check, bound } = await bindAs(connection, account, current);
      if (check.kind === 'wrong-password' || check.kind === 'locked') return check;
      return bound ? modifyPassword(connection, change, policy) : undefined;
    });
    if (!asPerson && this.#isAnonymous) return { kind: 'refused', refusal: { code: 'not-allowed' } };
    // An expired password with no grace left is proven right, yet can't bind: only the service account can go on.
    return asPerson ?? this.servers.once('service', (connection) => modifyPassword(connection, change, policy));
  }

  async unlock({ sub }: Account): Promise<boolean> {
    const entry = await this.#person(sub);
    const changes = entry ? unlockChanges(entry) : [];
    return entry !== undefined && changes.length > 0 && this.tryModify(entry.dn, changes);
  }

  async passwordRules(account: SignInAccount): Promise<PasswordRules> {
    return { minLength: policyFor(await this.#policies(), account.policyDn)?.minLength };
  }

  async lockoutPolicy(account?: SignInAccount): Promise<LockoutPolicy | undefined> {
    return lockoutFor(await this.#policies(), account?.policyDn);
  }

  findGroups(references: readonly GroupReference[]): Promise<Group[][]> {
    return this.#groups.find(references);
  }

  async searchGroups(text: string, limit: number): Promise<Group[]> {
    return limit > 0 ? this.#groups.search(text, limit) : [];
  }

  async membershipLinks({ sub }: Identity): Promise<MembershipLink[]> {
    const entry = await this.#person(sub);
    if (!entry) return [];
    const { graph, directGroups } = await this.#groups.memberships();
    return linksAbove(sub, directGroups(entry), graph);
  }

  async #identifier(withLinks = false): Promise<(entry: Entry) => Identity> {
    const toAccount = await this.#converter();
    const { graph, directGroups } = await this.#groups.memberships();
    return (entry) => {
      const [account, direct] = [toAccount(entry), directGroups(entry)];
      const links = (): MembershipLink[] => linksAbove(account.sub, direct, graph);
      return { ...account, groups: groupsAbove(direct, graph), ...(withLinks && { links }) };
    };
  }

  #withSubs(subs: readonly string[]): Promise<Filter[]> {
    return mapInTurns([...new Set(subs)], (sub) => this.#hasSub(sub));
  }

  #hasSub(sub: string): Filter {
    return hasId(this.#schema.id, sub.slice(subPrefix(this.name, this.#schema.id).length));
  }

  async #person(sub: string): Promise<Entry | undefined> {
    const { id } = this.#schema;
    const found = await this.findPeople(this.#hasSub(sub), this.#attributes);
    // The server's idea of equal can be looser than ours. An unreadable id is kept, to be reported as a fault.
    const [entry, twin] = found.filter((candidate) => (subOf(candidate, this.name, id) ?? sub) === sub);
    if (entry && twin)
      throw new DirectoryUnavailable(this.name, {
        code: 'duplicate-id',
        dn: entry.dn,
        otherDn: twin.dn,
        attribute: id,
      });
    if (entry) return entry;
    const { people } = await this.layout();
    await this.servers.read((connection) => assertBase(connection, people));
    return undefined;
  }

  async #find(filter: Filter): Promise<SignInAccount[]> {
    const toAccount = await this.#converter();
    return (await this.findPeople(filter, this.#attributes)).map(toAccount);
  }

  async #converter(): Promise<(entry: Entry) => LdapAccount> {
    const { netbiosName } = await this.describe();
    const domain = { name: this.name, netbiosName, schema: this.#schema, policies: await this.#policies() };
    return (entry) => ldapAccount(entry, domain, this.context.attributes);
  }
}
