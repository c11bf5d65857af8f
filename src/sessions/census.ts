import { setImmediate as nextTurn } from 'node:timers/promises';
import type { ClientConfig } from '../config/config.js';
import { patternsOverlap } from '../config/patterns.js';
import {
  type AccountStatus,
  type Directory,
  DirectoryUnavailable,
  type Group,
  type Identity,
  type StatusReader,
} from '../directory/directory.js';
import { drainTogether, pacer } from '../directory/waiting.js';
import { batches } from '../directory/wire/filters.js';
import { absenceOf, type Loss, lossesOf } from '../policy/decide.js';
import { checkMappings, type MappingStatus } from '../policy/mapping-status.js';
import type { Needs } from '../services/services.js';
import type { SignedInPerson } from '../store/access.js';
import type { Reading } from './read-person.js';

export type CensusDeps = Needs<'config' | 'domains' | 'now' | 'policy' | 'store.access'>;

export interface Counted {
  person: SignedInPerson;
  losses: Loss[];
  /** A loss may be missing, for want of a group or of another domain. */
  isOpen?: boolean;
  /** When their account or one of their roles next runs out. */
  changesAt?: number;
}

export interface Walk {
  /** Absent: everyone. */
  subs?: readonly string[];
  pagesAtOnce?: number;
  /** Learns of each person before the directory is asked about them. */
  onSignedIn?(sub: string): void;
  /** A page has been handed on. */
  onCounted?(): void;
}

/** While one is read from the store, the directory works on the others. */
const PAGES_AT_ONCE = 3;

function renamedAs(group: Group, fresh: Group | undefined): Group {
  return fresh ? { ...group, ...fresh } : group;
}

/** What the signed-in people of one domain have lost. It looks up an app's mapped groups once, so it serves one round. */
export class Census {
  /** The mappings for want of which a loss of a role was left out. */
  readonly unresolved = new Set<MappingStatus>();
  /** How many people have been counted. */
  signedIn = 0;
  readonly #spared = new WeakSet<SignedInPerson>();
  readonly #mappings = new Map<string, Promise<MappingStatus[]>>();
  #guarded: Map<string, ClientConfig> | undefined;
  #hasOutage = false;

  constructor(
    private readonly deps: CensusDeps,
    private readonly directory: Directory,
  ) {}

  /**
   * Those who have a loss or are wanted anyway, by a bulk read.
   * That only points at people: confirm with `readPerson` before acting.
   */
  async count(walk: Walk = {}, isWanted?: (sub: string) => boolean): Promise<Counted[]> {
    const kept: Counted[] = [];
    await this.walk(walk, async (page) => {
      kept.push(...page.filter(({ person, losses }) => losses.length > 0 || isWanted?.(person.sub)));
    });
    return kept;
  }

  /** Hands on the signed-in people a page at a time, and keeps none. */
  async walk(
    { subs, pagesAtOnce = PAGES_AT_ONCE, onSignedIn, onCounted }: Walk,
    take: (page: Counted[]) => Promise<void>,
  ): Promise<void> {
    const { directory } = this;
    const { attributes } = this.deps.policy.roles;
    const read = directory.statusReader?.(attributes) ?? ((some) => directory.readStatuses(some, attributes));
    await drainTogether(pagesAtOnce, subs ? this.#pagesAmong(subs) : this.#pagesOfEveryone(), async (page) => {
      const people = page.filter(({ domain }) => domain === directory.name);
      for (const { sub } of people) onSignedIn?.(sub);
      this.signedIn += people.length;
      if (people.length === 0) return;
      await take(await this.#countPage(people, read));
      onCounted?.();
    });
  }

  async #countPage(people: readonly SignedInPerson[], read: StatusReader): Promise<Counted[]> {
    const bySub = new Map((await read(people.map(({ sub }) => sub))).map((status) => [status.sub, status]));
    const counted: Counted[] = [];
    const pace = pacer();
    for (const person of people) {
      const status = bySub.get(person.sub);
      // Before the losses, or a role that ran out in between would be in neither.
      const changesAt = status && this.#nextEnd(person, status);
      const losses = await this.#lossesOf(person, status);
      const hasDoubt = this.#hasOutage || status?.outages !== undefined || this.#spared.has(person);
      counted.push({ person, losses, changesAt, isOpen: hasDoubt && this.#guardedApps(person).length > 0 });
      if (status) this.deps.policy.roles.forget(status);
      await pace();
    }
    return counted;
  }

  #nextEnd(person: SignedInPerson, status: AccountStatus): number | undefined {
    const { policy, now } = this.deps;
    const rules = this.#guardedApps(person).length > 0 ? policy.roles.matchesOf(status).candidates : [];
    const ends = rules.flatMap(({ rule }) => rule.until?.endsAt ?? []).filter((at) => at > now());
    if (status.expiresAt !== undefined && !status.expired) ends.push(status.expiresAt);
    return ends.length > 0 ? Math.min(...ends) : undefined;
  }

  #guardedApps({ clientIds }: SignedInPerson): ClientConfig[] {
    this.#guarded ??= new Map(
      this.deps.config.clients.filter(({ allow, deny }) => allow ?? deny).map((client) => [client.id, client]),
    );
    return [...clientIds].map((id) => this.#guarded?.get(id)).filter((client) => client !== undefined);
  }

  async lossesIn(person: SignedInPerson, { identity, absence }: Reading): Promise<Loss[]> {
    return identity ? this.#lossesOf(person, identity) : [absenceOf(absence).loss];
  }

  /** Whether the loss of an app still stands where every controller of the trusting domains is asked. Throws if unknown. */
  async standsAbroad(person: SignedInPerson, identity: Identity, clientId: string): Promise<boolean> {
    if (!identity.confirmAbroad) return true;
    const { groups, outages } = await identity.confirmAbroad();
    const losses = await this.#lossesOf(person, { ...identity, groups, outages });
    if (losses.some(({ revocation }) => revocation.kind === 'app' && revocation.clientId === clientId)) return true;
    const [outage] = outages ?? [];
    if (outage) throw new DirectoryUnavailable(outage.domain, outage.problem);
    return false;
  }

  async #lossesOf(person: SignedInPerson, status: AccountStatus | undefined): Promise<Loss[]> {
    const { policy, now } = this.deps;
    if (status) await this.#lookUpExclusions(status);
    const clients = this.#guardedApps(person);
    const losses: Loss[] = [];
    const { passwordTimes, undatedAuthAt } = person;
    for (const loss of lossesOf(status, { passwordTimes, undatedAuthAt, clients }, policy, now())) {
      const { revocation } = loss;
      const lacksRole = revocation.kind === 'app' && loss.refusal.code === 'missing-role';
      const client = lacksRole && clients.find(({ id }) => id === revocation.clientId);
      if (!client || !status) {
        losses.push(loss);
        continue;
      }
      const groups = await this.#mappedGroups(client);
      if (!groups) {
        this.#spared.add(person);
        continue;
      }
      // A group's name is cached for a minute, and an old name must not end anything.
      const renamed = { ...status, groups: status.groups.map((group) => renamedAs(group, groups.get(group.id))) };
      losses.push(...lossesOf(renamed, { passwordTimes, undatedAuthAt, clients: [client] }, policy, now()));
      policy.roles.forget(renamed);
    }
    return losses;
  }

  /** An outage here must not keep disabled accounts signed in. What is left unchecked ends nothing. */
  async #lookUpExclusions(status: AccountStatus): Promise<void> {
    if (this.#hasOutage) return;
    await this.deps.policy.exclusions.lookUp(this.deps.domains, status, []).catch((error: unknown) => {
      if (!(error instanceof DirectoryUnavailable)) throw error;
      this.#hasOutage = true;
    });
  }

  /** The groups behind the roles that let people into an app, by id. Undefined: one can't be found. */
  async #mappedGroups({ id, allow = [] }: ClientConfig): Promise<Map<string, Group> | undefined> {
    const { config, domains } = this.deps;
    let lookUp = this.#mappings.get(id);
    if (!lookUp) {
      const roles = config.roles.filter(({ role }) => allow.some((allowed) => patternsOverlap(allowed, role)));
      lookUp = checkMappings({ ...config, roles }, domains);
      this.#mappings.set(id, lookUp);
    }
    const mappings = await lookUp;
    const unresolved = mappings.filter(({ groups }) => groups.length === 0);
    for (const mapping of unresolved) this.unresolved.add(mapping);
    if (unresolved.length > 0) return undefined;
    return new Map(mappings.flatMap(({ groups }) => groups.map((group) => [group.id, group])));
  }

  async *#pagesOfEveryone(): AsyncGenerator<SignedInPerson[]> {
    for (let after: string | undefined = ''; after !== undefined; await nextTurn()) {
      const page = await this.deps.store.access.signedInAfter(after, this.deps.store.access.pageSize);
      after = page.last;
      yield page.signedIn;
    }
  }

  async *#pagesAmong(subs: readonly string[]): AsyncGenerator<SignedInPerson[]> {
    for (const page of batches(new Set(subs), this.deps.store.access.pageSize)) {
      yield await this.deps.store.access.signedInAmong(page);
      await nextTurn();
    }
  }
}
