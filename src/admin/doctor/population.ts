import type { ClaimMapping, Config } from '../../config/config.js';
import type { AllowlistStore } from '../../directory/controller-allowlist.js';
import type { Directory, Domains, Identity } from '../../directory/directory.js';
import type { Log } from '../../log/log.js';
import { compilePolicyInTurns, type Policy } from '../../policy/policy.js';
import { domainsFor } from '../../services/domains.js';
import { largeAttributeOf } from './claims.js';

/** What the trials on real people work with. */
export interface Population {
  config: Config;
  policy: Policy;
  domains: Domains;
  /** No domain is known to be unusable. */
  isReadable: boolean;
  /** The directories are read once, when a trial first asks. */
  everyone(): Promise<Map<Directory, Identity[]>>;
}

export async function withPopulation<Result>(
  whole: Config,
  { isReadable, log, controllers }: { isReadable: boolean; log: Log; controllers: AllowlistStore },
  work: (population: Population) => Promise<Result>,
): Promise<Result> {
  const config = withoutLargeAttributes(whole);
  const policy = await compilePolicyInTurns(config);
  const domains = domainsFor(config, log, controllers);
  let reading: ReturnType<Population['everyone']> | undefined;
  const read: Population['everyone'] = async () => {
    const people = new Map<Directory, Identity[]>();
    for (const directory of domains.all) people.set(directory, await directory.readEveryone());
    return people;
  };
  try {
    return await work({ config, policy, domains, isReadable, everyone: () => (reading ??= read()) });
  } finally {
    await domains.close();
  }
}

/** Everyone's photo at once would fill the memory. */
function withoutLargeAttributes(config: Config): Config {
  const lighter = <Owner extends { claims?: ClaimMapping[] }>(owner: Owner): Owner => ({
    ...owner,
    claims: owner.claims?.map((mapping) =>
      largeAttributeOf(mapping) ? { claim: mapping.claim, in: [], removed: true } : mapping,
    ),
  });
  return { ...lighter(config), clients: config.clients.map(lighter), apis: config.apis.map(lighter) };
}
