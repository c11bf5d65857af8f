import type { DomainConfig } from '../config/config.js';
import { type Directory, DirectoryUnavailable } from './directory.js';
import { canonicalName, defaultNetbiosName } from './names.js';
import { waitAtMost } from './waiting.js';

const FIRST_ASK_MS = 400;

/**
 * Which domain has which NetBIOS name. Two must never share one: `CORP\ann` would be two people,
 * to role mappings and to every app that reads `unique_name`.
 */
export class NetbiosNames {
  readonly #configs: readonly DomainConfig[];
  readonly #directoryOf: (domain: string) => Directory | undefined;
  readonly #known = new Map<string, string>();
  readonly #firstAsks = new Map<string, Promise<void>>();

  constructor(configs: readonly DomainConfig[], directoryOf: (domain: string) => Directory | undefined) {
    this.#configs = configs;
    this.#directoryOf = directoryOf;
    for (const { name, kind, netbiosName } of configs) {
      const known = netbiosName ?? (kind === 'active-directory' ? undefined : defaultNetbiosName(name));
      if (known) this.#known.set(name, canonicalName(known));
    }
  }

  async claim(domain: string, netbiosName: string): Promise<void> {
    const label = canonicalName(netbiosName);
    this.#known.set(domain, label);
    const position = this.#configs.findIndex(({ name }) => name === domain);
    const unknown = this.#configs.slice(0, position).filter(({ name }) => !this.#known.has(name));
    if (unknown.length > 0) await Promise.all(unknown.map(({ name }) => this.#ruleOut(name, domain, label)));

    const owner = this.#owner(label) ?? domain;
    if (owner !== domain) {
      throw new DirectoryUnavailable(domain, { code: 'netbios-name-taken', netbiosName, owner });
    }
  }

  /** Asks the domains whose name is not known yet, and waits for them only until one has this name. */
  async find(netbiosName: string): Promise<Directory | undefined> {
    const label = canonicalName(netbiosName);
    if (!this.#owner(label)) {
      const failures: unknown[] = [];
      const unknown = this.#configs.filter(({ name }) => !this.#known.has(name));
      await new Promise<void>((resolve) => {
        const asks = unknown.map(async ({ name }) => {
          await this.#learn(name).catch((error: unknown) => failures.push(error));
          if (this.#owner(label)) resolve();
        });
        void Promise.all(asks).then(() => resolve());
      });
      if (!this.#owner(label) && failures.length > 0) throw failures[0];
    }
    const owner = this.#owner(label);
    return owner === undefined ? undefined : this.#directoryOf(owner);
  }

  #owner(label: string): string | undefined {
    return this.#configs.find(({ name }) => this.#known.get(name) === label)?.name;
  }

  async #learn(domain: string): Promise<void> {
    try {
      await this.#directoryOf(domain)?.describe();
    } catch (error) {
      if (!this.#known.has(domain) || !(error instanceof DirectoryUnavailable)) throw error;
    }
  }

  /** An earlier domain that is down holds up a later one only when their names are likely to clash. */
  async #ruleOut(earlier: string, domain: string, label: string): Promise<void> {
    const learning = this.#learn(earlier);
    // Its own callers report an earlier domain's failure, unless this one must wait for it.
    learning.catch(() => {});
    if (canonicalName(defaultNetbiosName(earlier)) !== label) {
      if (!this.#firstAsks.has(earlier)) this.#firstAsks.set(earlier, waitAtMost(FIRST_ASK_MS, learning));
      return this.#firstAsks.get(earlier);
    }
    await learning.catch((error: unknown) => {
      if (!(error instanceof DirectoryUnavailable)) throw error;
    });
    if (!this.#known.has(earlier)) {
      throw new DirectoryUnavailable(domain, { code: 'netbios-name-unconfirmed', other: earlier });
    }
  }
}
