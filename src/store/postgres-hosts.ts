import type { Socket } from 'node:net';
import type { PostgresConfig } from '../config/config.js';
import { PostgresUrl } from '../config/postgres-url.js';
import type { Log } from '../log/log.js';
import { StoreUnavailable } from './database.js';
import { PostgresHost } from './postgres-host.js';
import { askHost, currentWriters, describeHost, type HostReport, isReplaced, type Lineage } from './postgres-survey.js';

/** Once one host takes writes, the others have this long to say that they do too. */
const GRACE_MS = 500;
/** A primary that was replaced but still runs gives no sign of it on its own connections. */
const SURVEY_EVERY_MS = 5000;

/** The hosts of the store's URL, and the one among them that serves. */
export class PostgresHosts {
  readonly url: PostgresUrl;
  readonly all: readonly PostgresHost[];
  /** Each is told when a host must not be used any more. */
  readonly onLeave: Set<(host: PostgresHost) => void> = new Set();
  private readonly sockets = new Set<Socket>();
  /** The questions that are still open, so that a silent host has one at a time. */
  private readonly asking = new Map<PostgresHost, Promise<HostReport>>();
  /** Absent with one host, and once closed. */
  private timer?: NodeJS.Timeout;
  private serving?: PostgresHost;
  private lastServing?: PostgresHost;
  private lineage?: Lineage;
  private isAmbiguous = false;
  private search?: Promise<PostgresHost>;

  constructor(
    { url, files }: PostgresConfig,
    private readonly log?: Log,
  ) {
    this.url = new PostgresUrl(url).with({ ...files });
    for (const reason of this.url.ignored) log?.warn({ reason }, "a part of the store's URL has no effect");
    this.all = this.url.forEachHost().map((each) => new PostgresHost(each));
    if (this.all.length === 1) this.serving = this.all[0];
    else this.timer = setInterval(() => this.doubt(), SURVEY_EVERY_MS).unref();
  }

  primary(): PostgresHost | Promise<PostgresHost> {
    return this.serving ?? this.find();
  }

  serves(host: PostgresHost): boolean {
    return host === this.serving;
  }

  /** Looks again, while the host that serves goes on. */
  doubt(): void {
    if (this.timer) this.find().catch(() => undefined);
  }

  /** Asks all hosts at once. Callers share a search that is under way. */
  find(): Promise<PostgresHost> {
    this.search ??= this.survey()
      .then((reports) => this.choose(reports))
      .finally(() => (this.search = undefined));
    return this.search;
  }

  /** What every host is, however long it takes to answer. */
  askAll(): Promise<HostReport[]> {
    return Promise.all(this.all.map((host) => this.ask(host)));
  }

  close(): void {
    clearInterval(this.timer);
    this.timer = undefined;
    for (const socket of this.sockets) socket.destroy();
  }

  private ask(host: PostgresHost): Promise<HostReport> {
    const question = this.asking.get(host) ?? askHost(host, this.sockets).finally(() => this.asking.delete(host));
    this.asking.set(host, question);
    return question;
  }

  private async survey(): Promise<HostReport[]> {
    const reports = this.all.map((host): HostReport => ({ host, state: 'fails', problem: 'it has not answered' }));
    await new Promise((resolve) => {
      const questions = this.all.map(async (host, index) => {
        const report = await this.ask(host);
        reports[index] = report;
        if (this.isAwaited(report)) setTimeout(resolve, GRACE_MS).unref();
      });
      void Promise.all(questions).then(resolve);
    });
    return reports;
  }

  /** Whether this answer ends an outage, and so should not wait for a silent host. */
  private isAwaited(report: HostReport): boolean {
    const [writer] = currentWriters([report], this.lineage);
    if (!writer || this.isAmbiguous) return false;
    return !this.serving || isReplaced(this.lineage, writer.lineage);
  }

  private choose(reports: HostReport[]): PostgresHost {
    const writers = currentWriters(reports, this.lineage);
    this.isAmbiguous = new Set(writers.map(({ startedAt }) => startedAt)).size > 1;
    const chosen = writers.find(({ host }) => host === this.serving) ?? writers[0];
    if (chosen && !this.isAmbiguous) {
      this.lineage = chosen.lineage ?? this.lineage;
      this.serve(chosen.host);
      return chosen.host;
    }
    // A server that has no room for one more connection still works on those that it has.
    const isUnheard = reports.some(({ host, state }) => host === this.serving && state === 'fails');
    if (this.isAmbiguous || !isUnheard) this.serve(undefined);
    const problem = this.isAmbiguous
      ? 'different PostgreSQL servers take writes, and neither succeeded the other. Stop the wrong one'
      : 'no PostgreSQL host takes writes';
    throw new StoreUnavailable(`${problem} (${reports.map((report) => describeHost(report, writers)).join('; ')})`);
  }

  private serve(host: PostgresHost | undefined): void {
    const former = this.serving;
    this.serving = host;
    if (former && former !== host) for (const leave of this.onLeave) leave(former);
    if (!host) return;
    const last = this.lastServing;
    this.lastServing = host;
    if (last && last !== host) this.log?.warn({ from: last.name, to: host.name }, 'another PostgreSQL host serves');
  }
}
