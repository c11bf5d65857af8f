import type { LockoutPolicy, SignInAccount, Warn } from '../directory.js';
import { BatchCache } from '../wire/batch-cache.js';
import { remembered } from '../wire/remembered.js';
import type { Layout } from '../wire/scope.js';
import type { Servers } from '../wire/servers.js';
import { type AdPolicy, cautiousLockout, readDomainPolicy, readFineGrainedPolicy } from './policy.js';

/** Which password policy holds for whom. Each is read again after a minute. */
export class AdPolicies {
  readonly #fineGrained = new BatchCache((dns) => this.#readFineGrained(dns));
  readonly #ofDomain = remembered(60_000, async () => {
    const { info } = await this.layout();
    return this.servers.read((connection) => readDomainPolicy(connection, info.baseDn));
  });

  constructor(
    private readonly domain: string,
    private readonly servers: Servers,
    private readonly layout: () => Promise<Layout>,
    private readonly warn: Warn,
  ) {}

  /** Undefined: a fine-grained policy applies, and can't be read. */
  async of(account: SignInAccount | undefined): Promise<AdPolicy | undefined> {
    if (!account?.policyDn) return this.#ofDomain();
    const [fineGrained] = await this.#fineGrained.get([account.policyDn]);
    return fineGrained?.policy;
  }

  async lockoutOf(account: SignInAccount | undefined): Promise<LockoutPolicy | undefined> {
    const policy = await this.of(account);
    return policy || !account ? policy?.lockout : cautiousLockout((await this.#ofDomain()).lockout, account);
  }

  async #readFineGrained(dns: string[]): Promise<Map<string, { policy?: AdPolicy }>> {
    const policies = new Map<string, { policy?: AdPolicy }>();
    for (const dn of dns) {
      const policy = await this.servers.read((connection) => readFineGrainedPolicy(connection, dn));
      if (!policy) {
        this.warn("a fine-grained password policy can't be read, so a strict one is assumed", {
          domain: this.domain,
          policy: dn,
        });
      }
      policies.set(dn, { policy });
    }
    return policies;
  }
}
