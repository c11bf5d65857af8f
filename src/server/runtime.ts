import type { RequestListener } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import { Checkup } from '../admin/health/checkup.js';
import { resealFactors } from '../authentication/factors.js';
import { loadKerberos } from '../authentication/kerberos.js';
import type { Config } from '../config/config.js';
import type { Domains } from '../directory/directory.js';
import { oneAtATime } from '../directory/waiting.js';
import { resealCertificateKeys } from '../keys/certificate-keys.js';
import { type Keyring, openKeyring, versionOf } from '../keys/keyring.js';
import { maintainKeys, resealKeys } from '../keys/rotation.js';
import { compilePolicyInTurns } from '../policy/policy.js';
import { auditedAllowlists } from '../services/audited-allowlists.js';
import { attributesFor, domainsFor, mapsSids } from '../services/domains.js';
import type { Services } from '../services/services.js';
import { protocolOf } from '../web/protocol.js';
import type { Site } from '../web/responses.js';
import { Views } from '../web/views.js';
import { createApp, type ProcessMiddleware } from './app.js';
import { loadProtocols } from './protocols.js';

interface Generation {
  site: Site;
  handle: RequestListener;
}

// Longer than any request that still uses the old connections.
const RETIRE_MS = 60_000;

/** Holds the app that serves requests, and swaps in a new one when the config or the keys change. */
export class Runtime {
  private readonly inTurn = oneAtATime();
  private readonly retiring = new Set<Domains>();

  private constructor(
    private current: Generation,
    private readonly middleware: ProcessMiddleware,
  ) {}

  static async start(services: Services, middleware: ProcessMiddleware): Promise<Runtime> {
    await resealKeys(services);
    await resealFactors(services);
    await resealCertificateKeys(services);
    const keyring = await openKeyring(services, await maintainKeys(services));
    return new Runtime(await build({ ...services, checkup: new Checkup() }, keyring, middleware), middleware);
  }

  get site(): Site {
    return this.current.site;
  }

  readonly handle: RequestListener = (request, response) => this.current.handle(request, response);

  /** Throws, and changes nothing, if the config can't be served. */
  apply(config: Config): Promise<void> {
    return this.inTurn(async () => {
      const { site } = this;
      const same = isDeepStrictEqual(
        [config.domains, attributesFor(config), mapsSids(config)],
        [site.config.domains, attributesFor(site.config), mapsSids(site.config)],
      );
      const domains = same
        ? site.domains
        : domainsFor(config, site.log, auditedAllowlists(site.store.controllers, site.audit));
      const services = { ...site, config, domains, policy: await compilePolicyInTurns(config) };
      this.current = await build(services, site.keyring, this.middleware);
      if (!same) this.retire(site.domains);
    });
  }

  async refreshKeys(): Promise<void> {
    const keys = await maintainKeys(this.site);
    if (versionOf(keys, this.site.now()) === this.site.keyring.version) return;
    await this.inTurn(async () => {
      const { site } = this;
      this.current = await build(site, await openKeyring(site, keys), this.middleware);
      site.log.info({ signing: this.site.keyring.privateJwks[0]?.kid, published: keys.length }, 'signing keys changed');
    });
  }

  async close(): Promise<void> {
    await this.inTurn(async () => undefined);
    await Promise.all([...this.retiring].map((domains) => domains.close()));
  }

  private retire(domains: Domains): void {
    this.retiring.add(domains);
    setTimeout(() => this.retiring.delete(domains) && domains.close(), RETIRE_MS).unref();
  }
}

async function build(
  services: Services & Pick<Site, 'checkup'>,
  keyring: Keyring,
  middleware: ProcessMiddleware,
): Promise<Generation> {
  if (services.config.domains.some((domain) => domain.kind === 'active-directory' && domain.kerberos))
    await loadKerberos();
  const protocols = await loadProtocols(services.config);
  const site: Site = {
    ...services,
    keyring,
    protocols,
    pages: new Views(services.config),
    logoutFrameOf: async (client, participant) =>
      protocolOf(protocols, client)?.logoutFrame?.(site, client, participant),
    logoutVisitOf: async (client, participant, next) =>
      protocolOf(protocols, client)?.logoutVisit?.(site, client, participant, next),
  };
  return { site, handle: await createApp(site, middleware) };
}
