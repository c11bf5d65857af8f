import { Audit } from '../audit/audit.js';
import type { Config } from '../config/config.js';
import type { Log } from '../log/log.js';
import { compilePolicy } from '../policy/policy.js';
import { auditedAllowlists } from '../services/audited-allowlists.js';
import { domainsFor } from '../services/domains.js';
import type { Services } from '../services/services.js';
import { openSealer } from '../store/secret-file.js';
import { openStore } from '../store/store.js';

/** Opens the store. No directory is contacted until it is used. */
export async function openServices(config: Config, log: Log, now: () => number = Date.now): Promise<Services> {
  const sealer = openSealer(config);
  const store = await openStore(config.store, now, log);
  const audit = new Audit(log, store.audit, now);
  return {
    config,
    policy: compilePolicy(config),
    domains: domainsFor(config, log, auditedAllowlists(store.controllers, audit)),
    store,
    sealer,
    audit,
    log,
    now,
  };
}

export async function closeServices({ audit, domains, store }: Services): Promise<void> {
  await audit.flushWithCounts();
  await Promise.all([domains.close(), store.close()]);
}
