import type { Config, DomainConfig } from '../../config/config.js';
import { ConfigError } from '../../config/problems.js';
import { loadConfigAside } from '../../config/run-task.js';
import type { AllowlistStore } from '../../directory/controller-allowlist.js';
import { describeDirectoryProblem } from '../../directory/problem-wording.js';
import type { Needs } from '../../services/services.js';
import { doctor, isUsable } from '../doctor/doctor.js';
import { diagnoseDomain } from '../doctor/domain.js';
import { type Finding, failed, ok, type Verdict, warning } from '../doctor/finding.js';
import type { CheckupDeps, Reload } from './checkup.js';

// Longer than the usual 30 minutes after which a domain forgets wrong passwords.
const HOLD_MS = 35 * 60_000;
// Runs that nobody asked for go on for ever, so they must be safe under any window.
const UNATTENDED_HOLD_MS = 24 * 3_600_000;
const HELD = 'doctor-bind-refused';

/** Doctor's findings, and what only the running server knows. */
export async function examine(deps: CheckupDeps, reload: Reload, isUnattended: boolean): Promise<Finding[]> {
  const { config, log, protocols } = deps;
  const findings = await doctor(config, log, protocols, (...args) => diagnoseSparingly(deps, isUnattended, ...args));
  return [
    ...(await judgeConfigFile(config, reload)).map((verdict) => ({
      check: 'config',
      subject: config.file,
      ...verdict,
    })),
    ...findings,
    ...ownFailures(deps, findings),
  ];
}

async function judgeConfigFile({ file }: Config, { problem, needRestart = [] }: Reload): Promise<Verdict[]> {
  const keepsRunning = 'The last good config keeps running.';
  try {
    await loadConfigAside(file);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return error.problems.map((each) =>
      failed(
        `${each.file}:${each.line}: ${each.key ? `${each.key}: ` : ''}${each.message}`,
        `${each.fix} ${keepsRunning} A restart would fail.`,
      ),
    );
  }
  if (problem) return [failed(`it was not reloaded: ${problem}`, `Put that right, and send SIGHUP. ${keepsRunning}`)];
  if (needRestart.length > 0)
    return [warning(`a change of ${needRestart.join(', ')} is not in use`, 'Restart Gatehouse.')];
  return [ok('valid')];
}

/** Controllers that let doctor in, while the server's own last use of them failed. */
function ownFailures({ domains }: Needs<'domains'>, findings: readonly Finding[]): Finding[] {
  return domains.all
    .flatMap((directory) => directory.health())
    .filter(({ url, state }) => state === 'down' && isUsable(findings.filter(({ subject }) => subject === url)))
    .map(({ url, problem }) => ({
      check: 'connection',
      subject: url,
      ...failed(
        `the server’s last use of it failed${problem ? `: ${describeDirectoryProblem(problem)}` : ''}`,
        'It answers doctor, and the server tries it again by itself.',
      ),
    }));
}

/** Checking again and again must not lock out a service account whose password is wrong. */
async function diagnoseSparingly(
  { store, sealer, now }: Needs<'now' | 'sealer' | 'store.refusedServiceAccounts'>,
  isUnattended: boolean,
  domain: DomainConfig,
  controllers: AllowlistStore,
  attributes: readonly string[],
): Promise<Finding[]> {
  if (domain.kind === 'file' || domain.username === undefined) return diagnoseDomain(domain, controllers, attributes);
  const held = store.refusedServiceAccounts;
  const account = sealer.sign(HELD, JSON.stringify([domain.name, domain.username, domain.password]));
  const unattended = `${account} unattended`;
  if (await held.has(isUnattended ? unattended : account)) {
    const detail = `the service account ${domain.username} was refused, and is left alone for a while so as not to lock it`;
    return [{ check: 'bind', subject: domain.name, ...failed(detail, 'Run "gatehouse doctor" to try it now.') }];
  }
  const findings = await diagnoseDomain(domain, controllers, attributes);
  if (isUsable(findings)) {
    if (await held.has(unattended)) await held.remove(unattended);
  } else if (findings.some(({ wrongPassword }) => wrongPassword)) {
    await held.add(account, now() + HOLD_MS);
    await held.add(unattended, now() + UNATTENDED_HOLD_MS);
  }
  return findings;
}
