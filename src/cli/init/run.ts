import { basename, relative } from 'node:path';
import { isUsable } from '../../admin/doctor/doctor.js';
import { diagnoseDomain } from '../../admin/doctor/domain.js';
import type { Finding } from '../../admin/doctor/finding.js';
import { judgeMappings } from '../../admin/doctor/mappings.js';
import { findPerson } from '../../admin/people.js';
import type { Config } from '../../config/config.js';
import { parseGroupReference } from '../../config/group-references.js';
import { parseConfig } from '../../config/load.js';
import { escapeReferences } from '../../config/references.js';
import { readIssuer } from '../../config/shape/addresses.js';
import { readDn } from '../../config/shape/ldap-syntax.js';
import { type AllowlistStore, transientAllowlists } from '../../directory/controller-allowlist.js';
import type { Domains } from '../../directory/directory.js';
import { checkMappings } from '../../policy/mapping-status.js';
import { describeFindings } from '../findings.js';
import { columns, report, WrongCall, withMend } from '../output.js';
import { type Directories, withDirectories } from '../with-services.js';
import { configText } from './config-text.js';
import { findControllers } from './controllers.js';
import { assertAbsent, besideConfig, type NewFile, schemaBeside, writeAll } from './files.js';
import { askCredentials, askDomain, flagOrAnswer, fromFlag, type InitOptions, oneLine } from './questions.js';
import { openTerminal, type Terminal } from './terminal.js';

export async function init(file: string, options: InitOptions): Promise<void> {
  assertAbsent(file);
  const terminal = openTerminal();
  const issuer = fromFlag('--issuer', options.issuer, readIssuer);
  const { kind, sample } = options;
  if (options.anonymous && kind !== 'ldap') throw new WrongCall('--anonymous needs --kind ldap');
  const usersBases = (options.usersBase ?? []).map((dn) =>
    fromFlag('--users-base', dn, (text) => readDn(oneLine(text))),
  );
  const domain = await askDomain(terminal, options);
  const { usable, urls, dnsServers, ca, pinned } = await findControllers(terminal, options, domain);
  const { username, password, variable } = (await askCredentials(terminal, options, domain)) ?? {};

  const references = { ca: ca && '${CA}', ...(username && { username: '${NAME}', password: '${PASSWORD}' }) };
  const users = usersBases.length > 0 ? { base: usersBases.map(escapeReferences) } : {};
  // Hosts that only DNS names are not put in `urls`, where they would count as controllers on the admin's word.
  const trialText = JSON.stringify({
    issuer,
    domains: [{ name: domain, kind, urls: urls.length > 0 ? usable : [], dnsServers, users, ...references }],
  });
  const asked = parseConfig(trialText, file, { CA: ca?.join(''), NAME: username, PASSWORD: password });
  const known = transientAllowlists();
  const { trial, findings, idAttribute } = await diagnoseWithOwnId(asked, known);
  const warnings = judgeTrial(terminal, findings);
  const learned = await withDirectories(
    trial,
    async (directories) => ({
      netbiosName: (await directories.domains.get(domain)?.describe())?.netbiosName ?? '',
      everyone: kind === 'ldap' || !username ? undefined : await groupOfEveryone(directories.domains, username),
      adminGroup: await askAdminGroup(terminal, options, directories),
    }),
    known,
  );

  const schema = schemaBeside(file);
  const caFile = ca && { path: besideConfig(file, '-ca.pem'), text: ca.join('') };
  const passwordFile = { path: besideConfig(file, '.password'), text: `${password}\n`, mode: 0o600 };
  const text = configText({
    ...{ issuer, kind, domain, urls, dnsServers, username, usersBases, idAttribute, sample, ...learned },
    passwordReference: variable ?? `file:${basename(passwordFile.path)}`,
    schemaFile: schema.name,
    ca: caFile && { file: basename(caFile.path), pinned },
  });
  const files: (NewFile & { purpose: string })[] = [
    { path: file, text, purpose: `the config${variable ? `; it takes the password from $${variable}` : ''}` },
    ...(variable || !username ? [] : [{ ...passwordFile, purpose: 'the password, readable by you alone' }]),
    ...(caFile ? [{ ...caFile, purpose: `${pinned ? 'the controllers’ certificates' : 'your authority'}` }] : []),
    ...schema.files.map((each) => ({ ...each, purpose: 'lets editors complete the config' })),
  ];
  writeAll(file, files);

  const strangers = warnings.filter(({ check, status }) => check === 'controller' && status === 'failed');
  const controllers = usable.filter((url) => !strangers.some(({ subject }) => subject === url));
  const result = {
    ok: true,
    file,
    issuer,
    controllers,
    written: files.map(({ path }) => path),
    warnings: withMend(warnings),
  };
  report(options, result, () => [
    '',
    ...describeFindings(warnings),
    'Wrote',
    ...columns(files.map(({ path, purpose }) => [relative('.', path), purpose])),
    '',
    ...nextSteps(file, issuer, sample),
  ]);
}

/** 389 Directory Server gives every entry an nsUniqueId, and not always an entryUUID. */
async function diagnoseWithOwnId(
  asked: Config,
  known: AllowlistStore,
): Promise<{ trial: Config; findings: Finding[]; idAttribute?: string }> {
  const diagnose = async ({ domains }: Config): Promise<Finding[]> =>
    (await Promise.all(domains.map((domain) => diagnoseDomain(domain, known)))).flat();
  const lacksId = (all: Finding[]): boolean =>
    all.some(({ check, status }) => check === 'attributes.id' && status === 'failed');
  const first = { trial: asked, findings: await diagnose(asked) };
  if (!lacksId(first.findings)) return first;
  const id = 'nsUniqueId';
  const domains = asked.domains.map((domain) =>
    domain.kind === 'ldap' ? { ...domain, attributes: { ...domain.attributes, id } } : domain,
  );
  const trial = { ...asked, domains };
  const findings = await diagnose(trial);
  return lacksId(findings) ? first : { trial, findings, idAttribute: id };
}

/** Returns what is amiss but doesn't stand in the way. */
function judgeTrial(terminal: Terminal, findings: Finding[]): Finding[] {
  const amiss = findings.filter(({ status }) => status !== 'ok');
  const failing = new Set(amiss.filter(({ status }) => status === 'failed').map(({ subject }) => subject));
  if (isUsable(findings.filter(({ subject }) => !failing.has(subject)))) return amiss;
  terminal.say('', ...describeFindings(amiss));
  throw new Error(`${amiss.find(({ status }) => status === 'failed')?.detail}. Nothing was written`);
}

/** Domain Users, which has another name in a domain that was set up in another language. */
async function groupOfEveryone(domains: Domains, username: string): Promise<string> {
  const found = await findPerson(domains, username);
  const groups = found.kind === 'found' ? found.identity.groups : [];
  return groups.find(({ id }) => id.endsWith('-513'))?.name ?? 'Domain Users';
}

async function askAdminGroup(
  terminal: Terminal,
  { adminGroup }: InitOptions,
  { config, domains }: Directories,
): Promise<string | undefined> {
  if (adminGroup === undefined && !terminal.interactive) return undefined;
  const question = 'Group whose members may open the console (Enter: no console):';
  const read = (text: string) => (text === '' ? undefined : parseGroupReference(oneLine(text)));
  for (;;) {
    const reference = await flagOrAnswer(terminal, ['--admin-group', adminGroup], question, read);
    if (!reference) return undefined;
    const mappings = await checkMappings({ ...config, roles: [{ role: 'admin', groups: [reference] }] }, domains);
    const problem = (await judgeMappings(mappings)).find(({ status }) => status !== 'ok');
    if (!problem) return reference.text;
    if (adminGroup !== undefined) throw new Error(`--admin-group: ${problem.detail}. ${problem.fix}`);
    terminal.say(`  ${problem.detail}. ${problem.fix}`);
  }
}

function nextSteps(file: string, issuer: string, sample: boolean): string[] {
  const path = relative('.', file);
  const flag = `--config ${/^[\w./\\-]+$/.test(path) ? path : JSON.stringify(path)}`;
  const usual = path === 'gatehouse.yaml' && !process.env.GATEHOUSE_CONFIG ? '' : ` ${flag}`;
  const run = sample
    ? [`gatehouse demo ${flag}`, `then open ${issuer}/demo/ and sign in with a domain account`]
    : [`gatehouse serve${usual}`, `then open ${issuer}/account`];
  const steps = [run, [`gatehouse explain USER${usual}`, 'shows what a person gets, and why']];
  return ['Next', ...steps.flatMap(([command, remark]) => [`  ${command}`, `      ${remark}`])];
}
