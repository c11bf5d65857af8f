import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Config } from '../../config/config.js';
import { openKey } from '../../keys/rotation.js';
import { signingKeyOf } from '../../keys/schedule.js';
import { messageOf } from '../../log/log.js';
import { StoreClock } from '../../store/clock.js';
import type { Database } from '../../store/database.js';
import { HeldLosses } from '../../store/held-losses.js';
import { STORE_VERSION } from '../../store/migrations.js';
import { openSealer } from '../../store/secret-file.js';
import { SigningKeys, type StoredKey } from '../../store/signing-keys.js';
import { type AlarmReport, listAlarms } from '../alarms.js';
import { missingSecretFile, peekStore } from '../existing-store.js';
import { count, moment } from '../wording.js';
import { judgeClock } from './clock.js';
import { type Finding, failed, ok, type Verdict, warning } from './finding.js';
import { diagnosePostgres, diagnosePostgresUrl } from './postgres.js';

export interface StoreDiagnosis {
  findings: Finding[];
  /** The key that signs now, where there is one. */
  kid?: string;
  /** The store failed, so which key signs is not known. */
  unread?: true;
}

export async function diagnoseStore(config: Config): Promise<StoreDiagnosis> {
  const { store } = config;
  // A PostgreSQL URL may hold a password.
  const subject = store.kind === 'sqlite' ? store.path : 'PostgreSQL';
  const finding = (check: string, verdict: Verdict): Finding => ({ check, subject, ...verdict });
  const look = async (database: Database, format: number): Promise<StoreDiagnosis> => {
    const formatFinding = finding('store', judgeFormat(format));
    if (format > STORE_VERSION) return { findings: [formatFinding], unread: true };
    const keys = await new SigningKeys(database).list();
    const time = judgeClock(await new StoreClock(database, Date.now).read(), Date.now());
    const findings = [formatFinding, finding('keys', await judgeKeys(config, keys)), finding('time', time)];
    // A store of an older format has no alarms.
    const alarms =
      format < STORE_VERSION ? [] : await listAlarms({ config, store: { heldLosses: new HeldLosses(database) } });
    findings.push(...alarms.map((alarm) => finding('alarm', judgeAlarm(alarm))));
    return { findings, kid: signingKeyOf(keys, Date.now())?.kid };
  };
  const unknownSetUp = (error: unknown): Finding[] => [
    finding('server', warning(`its settings could not be read: ${messageOf(error)}`, 'Run "gatehouse doctor" again.')),
  ];
  const slips = store.kind === 'postgres' ? diagnosePostgresUrl(store) : [];
  try {
    if (store.kind === 'sqlite') assertWritable(store.path);
    const absent = ok('there is none yet; the first start makes it, and a signing key');
    const diagnosis = (await peekStore(store, look)) ?? { findings: [finding('store', absent)] };
    if (store.kind === 'postgres')
      diagnosis.findings.push(...slips, ...(await diagnosePostgres(store).catch(unknownSetUp)));
    return diagnosis;
  } catch (error) {
    const fix =
      store.kind === 'sqlite'
        ? 'Let the account that runs Gatehouse write the file and its folder, or restore the file from a backup.'
        : 'Check that PostgreSQL is up, and the host, database, user, password and TLS parameters in "store".';
    return { findings: [finding('store', failed(messageOf(error), fix)), ...slips], unread: true };
  }
}

function judgeAlarm({ summary, endsAt }: AlarmReport): Verdict {
  return warning(
    `${summary}, and their sessions end at ${moment(endsAt)}`,
    'Put the mistake right, or see "gatehouse alarms".',
  );
}

function assertWritable(path: string): void {
  if (existsSync(path)) accessSync(path, constants.R_OK | constants.W_OK);
  let folder = dirname(path);
  while (!existsSync(folder) && folder !== dirname(folder)) folder = dirname(folder);
  if (!statSync(folder).isDirectory()) throw new Error(`${folder} is not a folder`);
  accessSync(folder, constants.W_OK | constants.X_OK);
}

function judgeFormat(format: number): Verdict {
  if (format === STORE_VERSION) return ok(`it opens, and has format ${format}`);
  return format < STORE_VERSION
    ? warning(`it has format ${format}; the next start upgrades it to ${STORE_VERSION}`, 'Make a backup first.')
    : failed(
        `it has format ${format}, and this Gatehouse reads up to ${STORE_VERSION}`,
        'Upgrade Gatehouse, or restore a backup from before the upgrade.',
      );
}

async function judgeKeys(config: Config, keys: readonly StoredKey[]): Promise<Verdict> {
  const signing = signingKeyOf(keys, Date.now());
  if (!signing) return ok('there is none yet; the first start makes one');
  const fix = 'Put the earlier secret in "secret" or "previousSecrets", or restore the .secret file beside the store.';
  const missing = missingSecretFile(config);
  if (missing) return failed(`they are sealed, and ${missing} is missing`, fix);
  try {
    const sealer = openSealer(config);
    for (const key of keys) await openKey({ sealer }, key);
  } catch (error) {
    return failed(messageOf(error).split('. ')[0] ?? '', fix);
  }
  return ok(`${count(keys.length, 'key')}; ${signing.kid} signs, with ${signing.algorithm}`);
}
