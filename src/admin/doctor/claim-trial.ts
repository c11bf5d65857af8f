import { allClaims } from '../../config/claims.js';
import { appsOf } from '../../config/clients.js';
import type { ClaimMapping, Config } from '../../config/config.js';
import { DirectoryUnavailable, type Domains, type Identity } from '../../directory/directory.js';
import { pacer } from '../../directory/waiting.js';
import { claimsOf, uniqueName } from '../../policy/claims.js';
import { decide } from '../../policy/decide.js';
import { append } from '../../policy/group-matcher.js';
import { lookUpGroups } from '../../policy/mapping-status.js';
import type { Policy } from '../../policy/policy.js';
import { signatureOf } from '../claim-change.js';
import { type Carrier, carriersOf, previewToken } from '../token-preview.js';
import { count } from '../wording.js';
import { type Finding, ok, warning } from './finding.js';
import { judgeMappings } from './mappings.js';
import type { Population } from './population.js';

/** Tries expressions and lists on everyone, as only real data shows whether they fail or grow too large. */
export async function tryClaims({ config, policy, domains, isReadable, everyone }: Population): Promise<Finding[]> {
  const varies = (mapping: ClaimMapping): boolean =>
    'expression' in mapping || 'groups' in mapping || ('many' in mapping && mapping.many);
  if (!isReadable || !allClaims(config).some(varies)) return [];
  const trial = new Trial(config, policy);
  try {
    const pace = pacer();
    for (const identity of [...(await everyone()).values()].flat()) {
      await pace();
      if (identity.disabled || identity.expired) continue;
      await policy.exclusions.lookUp(domains, identity, config.clients);
      trial.add(identity);
    }
    return [...(await missingGroups(config, domains)), ...trial.findings()];
  } catch (error) {
    if (!(error instanceof DirectoryUnavailable)) throw error;
    return [{ check: 'values', subject: 'claims', ...warning(`not tried: ${error.message}`, 'Fix the domain first.') }];
  }
}

async function missingGroups(config: Config, domains: Domains): Promise<Finding[]> {
  const named = allClaims(config).flatMap((mapping) =>
    'groups' in mapping ? mapping.groups.map((reference) => ({ role: mapping.claim, reference })) : [],
  );
  const missing = (await lookUpGroups(named, config.domains, domains)).filter(({ status }) => status !== 'found');
  return (await judgeMappings(missing)).map((finding) => ({ ...finding, subject: 'claims', status: 'warning' }));
}

/** Collects, for each claim, the people who would go without it in an app that lets them in. */
class Trial {
  readonly #alike = new Map<string, Carrier[]>();
  readonly #missing = new Map<string, { people: Set<string>; apps: Set<string>; example: string }>();
  #tried = 0;

  constructor(
    config: Config,
    private readonly policy: Policy,
  ) {
    for (const carrier of appsOf(config).flatMap((client) => carriersOf(config, client))) {
      append(this.#alike, signatureOf({ policy }, carrier), carrier);
    }
  }

  add(identity: Identity): void {
    this.#tried += 1;
    const context = { now: Date.now() };
    const { roles } = decide(identity, {}, context, this.policy);
    for (const carriers of this.#alike.values()) {
      const [first] = carriers;
      const leftOut = first ? previewToken(first, claimsOf(identity, roles, first, this.policy.claims)).leftOut : [];
      if (leftOut.length === 0) continue;
      const open = carriers.filter(
        ({ client }) => decide(identity, { client }, context, this.policy).outcome !== 'deny',
      );
      for (const { claim, cause } of open.length > 0 ? leftOut : []) {
        const example = `${uniqueName(identity)}: ${cause}`;
        const entry = this.#missing.get(claim) ?? { people: new Set(), apps: new Set(), example };
        entry.people.add(identity.sub);
        for (const { client } of open) entry.apps.add(client.id);
        this.#missing.set(claim, entry);
      }
    }
  }

  findings(): Finding[] {
    if (this.#missing.size === 0) {
      return [{ check: 'values', subject: 'claims', ...ok(`tried on ${count(this.#tried, 'person', 'people')}`) }];
    }
    return [...this.#missing].map(([claim, { people, apps, example }]) => ({
      check: claim,
      subject: 'claims',
      ...warning(
        `left out for ${count(people.size, 'person', 'people')} in ${[...apps].join(', ')}, such as ${example}`,
        'Guard an empty attribute with has() or orValue(). Narrow a long list, or give it in: [userinfo].',
      ),
    }));
  }
}
