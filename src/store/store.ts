import type { StoreConfig } from '../config/config.js';
import type { Log } from '../log/log.js';
import { Access } from './access.js';
import { AccessHistory } from './access-history.js';
import { AdminDatabase } from './admin-database.js';
import { Artifacts } from './artifacts.js';
import { AuditTrail } from './audit-trail.js';
import { StoreClock } from './clock.js';
import { ConsoleVisits } from './console-visits.js';
import { ControllerAllowlists } from './controller-allowlists.js';
import type { Database } from './database.js';
import { EditorDrafts } from './editor-drafts.js';
import { ExpiringRecords } from './expiring-records.js';
import { ExpiringSets } from './expiring-sets.js';
import { Factors } from './factors.js';
import { CodeAttempts, LockoutCounts, RateLimits } from './failure-counts.js';
import { FormAnswers } from './form-answers.js';
import { Grants } from './grants.js';
import { HeldLosses } from './held-losses.js';
import { KnownStates } from './known-states.js';
import { LogoutNotices } from './logout-notices.js';
import { RecordedSettings } from './recorded-settings.js';
import { SamlCertificates } from './saml-certificates.js';
import { newId } from './secrets.js';
import { Sessions } from './sessions.js';
import { SigningKeys } from './signing-keys.js';
import { DenyList, Leases, ReplayCache } from './single-use.js';
import { sweep } from './sweep.js';
import { UpstreamLinks } from './upstream-links.js';

/** Everything that Gatehouse remembers. Any call throws `StoreUnavailable` when the database fails. */
export interface Store {
  access: Access;
  accessHistory: AccessHistory;
  artifacts: Artifacts;
  audit: AuditTrail;
  consoleVisits: ConsoleVisits;
  controllers: ControllerAllowlists;
  clock: StoreClock;
  codeAttempts: CodeAttempts;
  editorDrafts: EditorDrafts;
  factors: Factors;
  formAnswers: FormAnswers;
  grants: Grants;
  heldLosses: HeldLosses;
  knownStates: KnownStates;
  leases: Leases;
  lockoutCounts: LockoutCounts;
  logoutNotices: LogoutNotices;
  rateLimits: RateLimits;
  recordedSettings: RecordedSettings;
  /** Service accounts that the console's checks leave alone, so as not to lock them. */
  refusedServiceAccounts: DenyList;
  replays: ReplayCache;
  /** By `jti`. */
  revokedAccessTokens: DenyList;
  samlCertificates: SamlCertificates;
  sessions: Sessions;
  signingKeys: SigningKeys;
  upstreamLinks: UpstreamLinks;
  /** Makes a write, as a full disk or a read-only standby still answers reads. */
  ping(): Promise<void>;
  sweep(auditRetentionMs: number): Promise<void>;
  /** The same store, in which work that grows with the data leaves the connections to sign-ins and the watch. */
  forAdmins(): Store;
  close(): Promise<void>;
}

/** Opens the database at the current format. Only the driver in use is loaded. */
export async function openDatabase(config: StoreConfig, log?: Log): Promise<Database> {
  const database: Database =
    config.kind === 'sqlite'
      ? new (await import('./sqlite.js')).SqliteStoreFile(config.path)
      : new (await import('./postgres.js')).PostgresDatabase(config, undefined, log);
  try {
    await database.open();
    return database;
  } catch (error) {
    await database.close();
    throw error;
  }
}

export async function openStore(config: StoreConfig, now: () => number, log?: Log): Promise<Store> {
  const database = await openDatabase(config, log);
  const sets = new ExpiringSets(database, now);
  const records = new ExpiringRecords(database, now);
  const clock = new StoreClock(database, now);
  await clock.anchor().catch(async (error: unknown) => {
    await database.close();
    throw error;
  });
  const patient = new AdminDatabase(database);
  const store: Store = {
    access: new Access(database, now, config.kind),
    accessHistory: new AccessHistory(database),
    artifacts: new Artifacts(database, now),
    audit: new AuditTrail(database),
    controllers: new ControllerAllowlists(database),
    clock,
    codeAttempts: new CodeAttempts(sets),
    editorDrafts: new EditorDrafts(records),
    factors: new Factors(database, now),
    formAnswers: new FormAnswers(database, records, now),
    grants: new Grants(database, now, () => clock.isBehind()),
    heldLosses: new HeldLosses(database),
    knownStates: new KnownStates(database, now),
    consoleVisits: new ConsoleVisits(records),
    leases: new Leases(sets),
    lockoutCounts: new LockoutCounts(records),
    logoutNotices: new LogoutNotices(database, now),
    rateLimits: new RateLimits(records, sets),
    recordedSettings: new RecordedSettings(records),
    refusedServiceAccounts: new DenyList(sets, 'doctor-bind-refused'),
    replays: new ReplayCache(sets),
    revokedAccessTokens: new DenyList(sets, 'revoked-access-tokens'),
    samlCertificates: new SamlCertificates(database),
    sessions: new Sessions(database, now),
    signingKeys: new SigningKeys(database),
    upstreamLinks: new UpstreamLinks(database, now),
    ping: async () => {
      await sets.add('ping', newId(), now());
    },
    sweep: async (auditRetentionMs) => sweep(database, await clock.confirmedNow(), now(), auditRetentionMs),
    forAdmins: () => ({
      ...store,
      access: new Access(patient, now, config.kind),
      accessHistory: new AccessHistory(patient),
      heldLosses: new HeldLosses(patient),
      recordedSettings: new RecordedSettings(new ExpiringRecords(patient, now)),
    }),
    close: () => database.close(),
  };
  return store;
}
