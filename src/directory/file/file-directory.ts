import type { FileDomainConfig, GroupReference } from '../../config/config.js';
import { bestByAddress } from '../addresses.js';
import {
  type Account,
  type ControllerHealth,
  type Directory,
  type DirectoryContext,
  DirectoryUnavailable,
  type DomainInfo,
  type FullIdentity,
  type Group,
  type Identity,
  type MembershipLink,
  type PasswordChange,
  type PasswordCheck,
  type SignInAccount,
} from '../directory.js';
import { dnOfDomain } from '../dn.js';
import { canonicalName, containsText, defaultNetbiosName } from '../names.js';
import { groupsAbove, linksAbove } from '../nesting.js';
import { isSendable, type PasswordRules } from '../password.js';
import { describeDirectoryProblem } from '../problem-wording.js';
import type { DirectoryProblem } from '../problems.js';
import { mapInTurns } from '../waiting.js';
import { groupFinder } from '../wire/group-lookup.js';
import { parseDirectoryFile, readDirectoryFile, unreadable } from './contents.js';
import { type FileIndex, indexFile, type Person } from './file-index.js';
import { FilePasswords } from './passwords.js';

const SHORTEST_PASSWORD = 8;

type Loaded = { source?: string } & ({ index: FileIndex } | { problem: DirectoryProblem });

function holds(person: Person, attribute: string, value: string): boolean {
  const values = person.attributes.get(attribute.toLowerCase()) ?? [];
  return values.some((held) => canonicalName(held) === canonicalName(value));
}

/** Users and groups from a YAML file, for development. */
export class FileDirectory implements Directory {
  readonly name: string;
  readonly #path: string;
  readonly #netbiosName: string;
  readonly #context: DirectoryContext;
  readonly #passwords = new FilePasswords();
  #loaded: Loaded | undefined;

  constructor(config: FileDomainConfig, context: DirectoryContext) {
    this.name = config.name;
    this.#path = config.path;
    this.#netbiosName = config.netbiosName ?? defaultNetbiosName(config.name);
    this.#context = context;
    // Read now, so that a password edited before the first sign-in is seen as a change.
    this.#load();
  }

  async describe(): Promise<DomainInfo> {
    await this.#context.claimNetbiosName(this.#netbiosName);
    return { netbiosName: this.#netbiosName, baseDn: dnOfDomain(this.name), upnSuffixes: [this.name] };
  }

  findByAccountName(accountName: string): Promise<SignInAccount[]> {
    return this.#find((person) => canonicalName(person.accountName) === canonicalName(accountName));
  }

  async findByAddress(address: string): Promise<SignInAccount[]> {
    const accounts = await this.#find(
      (person) =>
        canonicalName(`${person.accountName}@${this.name}`) === canonicalName(address) ||
        holds(person, 'userPrincipalName', address) ||
        holds(person, 'mail', address),
    );
    return bestByAddress(accounts, address);
  }

  findByAttribute(attribute: string, value: string): Promise<Account[]> {
    return this.#find((person) => holds(person, attribute, value));
  }

  async searchPeople(words: readonly string[], limit: number): Promise<Account[]> {
    const found = await this.#find(({ accountName, attributes, user }) => {
      const names = [
        accountName,
        attributes.get('userprincipalname')?.[0],
        user.name,
        user.givenName,
        user.familyName,
        user.email,
      ];
      return words.every((word) => names.some((name) => name !== undefined && containsText(name, word)));
    });
    return found.slice(0, limit);
  }

  /** A file has no schema, so a name is right if somebody has it. */
  async canRead(attribute: string): Promise<boolean> {
    const { people } = await this.#index();
    return [...people.values()].some(({ attributes }) => attributes.has(attribute.toLowerCase()));
  }

  read(sub: string): Promise<Identity | undefined> {
    return this.readInFull(sub);
  }

  async readInFull(sub: string): Promise<FullIdentity | undefined> {
    return (await this.readStatuses([sub]))[0];
  }

  async readEveryone(onProgress?: (done: number) => void, { links = false } = {}): Promise<Identity[]> {
    const { people, groups } = await this.#index();
    const everyone = [...people.values()].map((person) => ({
      ...this.#account(person),
      groups: groupsAbove(person.direct, groups),
      ...(links && { links: () => linksAbove(person.sub, person.direct, groups) }),
    }));
    onProgress?.(everyone.length);
    return everyone;
  }

  async readStatuses(subs: readonly string[]): Promise<FullIdentity[]> {
    const { people, groups } = await this.#index();
    return [...new Set(subs)]
      .flatMap((sub) => people.get(sub) ?? [])
      .map((person) => ({ ...this.#account(person), groups: groupsAbove(person.direct, groups) }));
  }

  async checkPassword(account: Account, password: string): Promise<PasswordCheck> {
    const person = (await this.#index()).people.get(account.sub);
    if (!person || !isSendable(password)) return { kind: 'wrong-password' };
    if (person.user.locked) return { kind: 'locked' };
    if (!this.#passwords.matches(person, password)) return { kind: 'wrong-password' };
    if (person.user.disabled) return { kind: 'disabled' };
    if (person.user.expired) return { kind: 'account-expired' };
    return { kind: this.#account(person).password === 'valid' ? 'accepted' : 'password-expired' };
  }

  async changePassword(account: Account, current: string, next: string): Promise<PasswordChange> {
    const person = (await this.#index()).people.get(account.sub);
    if (person?.user.locked) return { kind: 'locked' };
    if (!person || !this.#passwords.matches(person, current)) return { kind: 'wrong-password' };
    if (!isSendable(next)) return { kind: 'refused', refusal: { code: 'unsendable' } };
    if (next.length < SHORTEST_PASSWORD) {
      return {
        kind: 'refused',
        refusal: { code: 'breaks-rules', rules: [{ code: 'min-length', minLength: SHORTEST_PASSWORD }] },
      };
    }
    if (next === current) return { kind: 'refused', refusal: { code: 'unchanged' } };
    this.#passwords.change(person, next);
    return { kind: 'changed' };
  }

  async passwordRules(): Promise<PasswordRules> {
    return { minLength: SHORTEST_PASSWORD };
  }

  async lockoutPolicy(): Promise<undefined> {
    return undefined;
  }

  async findGroups(references: readonly GroupReference[]): Promise<Group[][]> {
    const groupsOf = await groupFinder(await this.#groups());
    return mapInTurns(references, (reference) => (reference.kind === 'sid' ? [] : groupsOf(reference)));
  }

  async searchGroups(text: string, limit: number): Promise<Group[]> {
    const groups = await this.#groups();
    return groups.filter(({ name = '' }) => containsText(name, text)).slice(0, limit);
  }

  async membershipLinks({ sub }: Identity): Promise<MembershipLink[]> {
    const { people, groups } = await this.#index();
    const person = people.get(sub);
    return person ? linksAbove(sub, person.direct, groups) : [];
  }

  health(): ControllerHealth[] {
    const loaded = this.#load();
    const url = this.#path;
    return ['problem' in loaded ? { url, state: 'down', problem: loaded.problem } : { url, state: 'up' }];
  }

  async close(): Promise<void> {
    this.#loaded = undefined;
  }

  /** Compares the text, not the file's times, which miss two edits in quick succession. */
  #load(): Loaded {
    let source: string;
    try {
      source = readDirectoryFile(this.#path);
    } catch (error) {
      return { problem: { code: 'invalid-file', problems: [unreadable(this.#path, error)] } };
    }
    if (this.#loaded?.source === source) return this.#loaded;

    const parsed = parseDirectoryFile(this.#path, source);
    if (parsed.kind === 'invalid') {
      this.#loaded = { source, problem: { code: 'invalid-file', problems: parsed.problems } };
      this.#context.warn('the directory file is invalid', {
        domain: this.name,
        problem: describeDirectoryProblem(this.#loaded.problem),
      });
    } else {
      this.#loaded = { source, index: indexFile(this.name, parsed.contents) };
      for (const person of this.#loaded.index.people.values()) this.#passwords.observe(person);
    }
    return this.#loaded;
  }

  async #index(): Promise<FileIndex> {
    await this.describe();
    const loaded = this.#load();
    if ('problem' in loaded) throw new DirectoryUnavailable(this.name, loaded.problem);
    return loaded.index;
  }

  async #groups(): Promise<Group[]> {
    return [...(await this.#index()).groups.values()].map((node) => node.group);
  }

  async #find(matches: (person: Person) => boolean): Promise<SignInAccount[]> {
    return [...(await this.#index()).people.values()].filter(matches).map((person) => this.#account(person));
  }

  #account(person: Person): Omit<FullIdentity, 'groups'> {
    const { sub, accountName, dn, user } = person;
    const { changedAt, obeyed } = this.#passwords.observe(person);
    const wanted = this.#context.attributes.map((name) => name.toLowerCase());
    return {
      sub,
      domain: this.name,
      netbiosName: this.#netbiosName,
      dn,
      accountName,
      preferredUsername: person.attributes.get('userprincipalname')?.[0] ?? `${accountName}@${this.name}`,
      name: user.name,
      givenName: user.givenName,
      familyName: user.familyName,
      email: user.email,
      attributes: Object.fromEntries([...person.attributes].filter(([name]) => wanted.includes(name))),
      disabled: user.disabled,
      expired: user.expired,
      locked: user.locked,
      password: user.mustChangePassword && !obeyed ? 'must-change' : 'valid',
      passwordChangedAt: changedAt,
      passwordExpiresAt: undefined,
      badPasswords: undefined,
      policyDn: undefined,
    };
  }
}
