import type { Identity } from '../../directory/directory.js';
import { compilePolicyInTurns } from '../../policy/policy.js';
import { causeOf } from '../../policy/refusals.js';
import type { AccessRecord, Holding, HoldingChange } from '../../store/access-history.js';
import { type AccessRules, accessRulesOf, configUnder } from './access-rules.js';
import type { ReportDeps } from './everyone.js';
import { accessUnder, includes, type PersonAccess, without } from './holdings.js';

/** One person at two snapshots. No `identity`: the directory has them no more. No `before`: they had no access. */
export interface Comparison {
  domain: string;
  identity?: Identity;
  before?: AccessRecord;
  after?: PersonAccess;
}

type Cause = Pick<HoldingChange, 'cause' | 'detail'>;

/** Tells the directory's doing from the config's, by asking what the earlier rules make of the person as they are today. */
export class Causes {
  private earlier?: ReportDeps;
  private readonly current: AccessRules;

  constructor(
    private readonly deps: ReportDeps,
    private readonly rules: AccessRules,
    private readonly earlierAt: number,
  ) {
    this.current = accessRulesOf(deps.config);
  }

  async changesOf(comparison: Comparison): Promise<HoldingChange[]> {
    const { identity, before, after } = comparison;
    const [was, is] = [before?.holdings ?? [], after?.holdings ?? []];
    const differences = [
      ...without(is, was).map((holding) => ({ holding, change: 'gained' as const })),
      ...without(was, is).map((holding) => ({ holding, change: 'lost' as const })),
    ];
    if (differences.length === 0) return [];
    // At the earlier time too, so that an `until` which has passed counts as the config's doing.
    const unchanged = identity && (await accessUnder(await this.underEarlierRules(), identity, this.earlierAt));
    return differences.map(({ holding, change }) => {
      const isByDirectory = unchanged !== undefined && includes(unchanged.holdings, holding) === (change === 'gained');
      const cause = this.ofAccount(comparison) ?? {
        cause: isByDirectory && !this.restsOnChangedDomain(holding) ? 'directory' : 'config',
        detail: change === 'gained' ? describeGain(holding) : describeLoss(holding, after),
      };
      return { kind: holding.kind, name: holding.name, change, ...cause };
    });
  }

  private async underEarlierRules(): Promise<ReportDeps> {
    if (this.earlier) return this.earlier;
    const config = configUnder(this.rules, this.deps.config);
    this.earlier = { config, policy: await compilePolicyInTurns(config), domains: this.deps.domains };
    return this.earlier;
  }

  private ofAccount({ domain, identity, before }: Comparison): Cause | undefined {
    const [was, is] = this.scopesOf(domain);
    if (is === undefined) return { cause: 'config', detail: `the domain ${domain} was removed` };
    if (was === undefined) return { cause: 'config', detail: `the domain ${domain} was added` };
    if (was !== is && !(identity && before)) {
      return { cause: 'config', detail: `the settings for the people of ${domain} changed` };
    }
    if (!identity) return { cause: 'directory', detail: causeOf('deleted') };
    if (identity.disabled) return { cause: 'directory', detail: causeOf('disabled') };
    return identity.expired ? { cause: 'directory', detail: causeOf('account-expired') } : undefined;
  }

  private restsOnChangedDomain({ domains = [] }: Holding): boolean {
    return domains.some((domain) => this.scopesOf(domain).includes(undefined));
  }

  private scopesOf(domain: string): (string | undefined)[] {
    return [this.rules, this.current].map(({ domains }) => domains.find(({ name }) => name === domain)?.scope);
  }
}

function describeGain(holding: Holding): string {
  return holding.via.length > 0 ? `by ${describeVia(holding)}` : 'the app takes no role';
}

function describeLoss(holding: Holding, after: PersonAccess | undefined): string {
  const { kind, name, via } = holding;
  const refusal = kind === 'app' ? after?.refusals.get(name) : undefined;
  if (refusal) return refusal;
  const had = via.length > 0 ? `had it by ${describeVia(holding)}` : 'the app took no role';
  const hasLapsed = (kind === 'app' ? via : [name]).some((role) => after?.lapsed.includes(role));
  return hasLapsed ? `${had}; its time ran out` : had;
}

function describeVia({ kind, via }: Holding): string {
  return kind === 'app' ? `the role${via.length > 1 ? 's' : ''} ${via.join(', ')}` : via.join('; ');
}
