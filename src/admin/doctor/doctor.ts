import type { Config, DomainConfig } from '../../config/config.js';
import type { AllowlistStore } from '../../directory/controller-allowlist.js';
import { inTurns } from '../../directory/waiting.js';
import { isLanguageError } from '../../directory/wire/faults.js';
import { type Log, messageOf } from '../../log/log.js';
import { attributesFor } from '../../services/domains.js';
import { storedControllers } from '../stored-controllers.js';
import { count } from '../wording.js';
import { tryAttributes } from './attribute-trial.js';
import { tryClaims } from './claim-trial.js';
import { diagnoseClaims } from './claims.js';
import { describeError } from './directory-errors.js';
import { diagnoseDomain } from './domain.js';
import { diagnoseExchanges } from './exchanges.js';
import { type Finding, failed } from './finding.js';
import { diagnoseOwnCertificate, diagnoseUpstream } from './issuers.js';
import { diagnoseKerberos } from './keytab.js';
import { diagnoseMappings } from './mappings.js';
import { diagnoseOverlapsInSteps } from './overlaps.js';
import { type Population, withPopulation } from './population.js';
import { diagnoseRules } from './rules.js';
import { diagnoseStore, type StoreDiagnosis } from './store.js';

export type DomainDoctor = (
  domain: DomainConfig,
  controllers: AllowlistStore,
  attributes: readonly string[],
) => Promise<Finding[]>;

export interface ProtocolChecks {
  /** A protocol's own findings. It creates and changes nothing. */
  diagnose(config: Config, store: StoreDiagnosis): Promise<Finding[]>;
}

/** Tries everything that the config relies on, and goes on past failures. It creates and changes nothing. */
export async function doctor(
  config: Config,
  log: Log,
  protocols: readonly ProtocolChecks[],
  diagnose: DomainDoctor = diagnoseDomain,
): Promise<Finding[]> {
  const controllers = storedControllers(config);
  const unusable = new Set<string>();
  const ofDomains = Promise.all(
    config.domains.map(async (domain) => {
      const findings = await surviving('domain', domain.name, diagnose(domain, controllers, attributesFor(config)));
      if (!isUsable(findings)) unusable.add(domain.name);
      return [...findings, ...(await diagnoseKerberos(domain, config.issuer, config.domains))];
    }),
  );
  const store = await diagnoseStore(config);
  const parts = await Promise.all([
    ofDomains.then((findings) => findings.flat()),
    ofDomains.then(() => surviving('mappings', 'roles', diagnoseMappings(config, unusable, log, controllers))),
    inTurns(diagnoseOverlapsInSteps(config)),
    diagnoseRules(config),
    diagnoseExchanges(config),
    diagnoseClaims(config),
    ofDomains.then(() =>
      surviving(
        'values',
        'claims',
        withPopulation(config, { isReadable: unusable.size === 0, log, controllers }, tryOnEveryone),
      ),
    ),
    store.findings,
    ...protocols.map((protocol) => protocol.diagnose(config, store)),
    diagnoseOwnCertificate(config),
    ...config.upstreams.map(diagnoseUpstream),
  ]);
  return parts.flat();
}

async function tryOnEveryone(population: Population): Promise<Finding[]> {
  return [
    ...(await surviving('values', 'claims', tryClaims(population))),
    ...(await surviving('values', 'attributes', tryAttributes(population))),
  ];
}

/** Whether some controller let the service account in. */
export function isUsable(findings: readonly Finding[]): boolean {
  return findings.some(({ check, status }) => (check === 'bind' || check === 'file') && status === 'ok');
}

export function summarize(findings: readonly Finding[]): string {
  const amount = (wanted: Finding['status']): number => findings.filter(({ status }) => status === wanted).length;
  if (amount('ok') === findings.length) return `All ${findings.length} checks passed.`;
  return `${amount('failed')} failed, ${count(amount('warning'), 'warning')}, ${amount('ok')} passed.`;
}

function surviving(check: string, subject: string, findings: Promise<Finding[]>): Promise<Finding[]> {
  return findings.catch((error: unknown) => [
    {
      check,
      subject,
      ...failed(isLanguageError(error) ? describeError(error) : messageOf(error), 'Fix the domain’s settings.'),
    },
  ]);
}
