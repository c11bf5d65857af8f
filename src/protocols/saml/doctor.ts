import { type Finding, failed, ok, type Verdict, warning } from '../../admin/doctor/finding.js';
import type { StoreDiagnosis } from '../../admin/doctor/store.js';
import { missingSecretFile, peekStore } from '../../admin/existing-store.js';
import { count, moment } from '../../admin/wording.js';
import type { Config } from '../../config/config.js';
import { formatDuration } from '../../config/durations.js';
import { mapInTurns } from '../../directory/waiting.js';
import { openCertificateKey } from '../../keys/certificate-keys.js';
import { messageOf } from '../../log/log.js';
import { SamlCertificates, type StoredCertificate } from '../../store/saml-certificates.js';
import { openSealer } from '../../store/secret-file.js';
import { factsOf } from './certificates.js';
import { isSamlClient, type SamlClient } from './clients.js';
import { appsSignedBy } from './rollover.js';

const WARN_AHEAD_MS = 90 * 86_400_000;
const ROLL_OVER = 'Roll it over: "gatehouse saml publish", then "saml switch" for each app, then "saml retire".';

export async function diagnoseSaml(config: Config, { unread }: StoreDiagnosis): Promise<Finding[]> {
  const ofCertificates = unread
    ? []
    : await judgeCertificates(config).catch((error: unknown) => [failed(messageOf(error), 'Check the store.')]);
  const apps = config.clients.filter(isSamlClient);
  const ofApps = await mapInTurns(apps, (client) => ({ check: 'saml', subject: client.id, ...judgeApp(client) }));
  return [...ofCertificates.map((verdict) => ({ check: 'saml', subject: 'SAML certificate', ...verdict })), ...ofApps];
}

async function judgeCertificates(config: Config): Promise<Verdict[]> {
  const stored = await peekStore(config.store, async (database) => {
    const hasTable = await database.read((sql) => database.hasTable(sql, 'saml_certificates'));
    return hasTable ? new SamlCertificates(database).list() : [];
  });
  if (!stored?.length) return [ok('there is none yet; the next start or reload makes it')];
  return Promise.all(stored.map((each) => judgeCertificate(config, each, appsSignedBy(config, stored, each))));
}

async function judgeCertificate(config: Config, stored: StoredCertificate, apps: string[]): Promise<Verdict> {
  const { id, expiresAt } = factsOf(stored.certificate);
  const name = `the ${stored.state} one, ${id},`;
  if (missingSecretFile(config) || !(await openCertificateKey({ sealer: openSealer(config) }, stored))) {
    return failed(`${name} was sealed with another secret`, `Put that secret in "previousSecrets". Or: ${ROLL_OVER}`);
  }
  const use = `signs for ${count(apps.length, 'app')}`;
  const left = expiresAt - Date.now();
  if (left <= 0) return failed(`${name} ${use}, and expired on ${moment(expiresAt)}`, ROLL_OVER);
  if (left < WARN_AHEAD_MS) return warning(`${name} ${use}, and expires on ${moment(expiresAt)}`, ROLL_OVER);
  return ok(`${name} ${use}, and is valid until ${moment(expiresAt)}`);
}

function judgeApp({ saml }: SamlClient): Verdict {
  const expiries = [...saml.signingCertificates, ...saml.encryptionCertificates].map((pem) => factsOf(pem).expiresAt);
  if (expiries.length > 0 && Math.max(...expiries) < Date.now()) {
    const detail = `its certificate expired on ${moment(Math.max(...expiries))}, and is still trusted`;
    return warning(detail, 'Renew it in the app, and update "metadata" or "certificate".');
  }
  const untold = saml.logout ? 'a disabled account' : 'a sign-out or a disabled account';
  return ok(
    `it is not told of ${untold}, and is asked to end its own sessions after ${formatDuration(saml.sessionLifetime)}`,
  );
}
