// What happened in a run: faults by kind, operations by outcome, and the promises that were checked or broken.
import { setTimeout as sleep } from 'node:timers/promises';

export const PROMISES = {
  served: 'Whoever has access is served, or told to try again',
  password: 'An outage is never a wrong password',
  token: 'No acknowledged token is lost',
  tokenOnce: 'No refresh token works twice past its grace',
  codeOnce: 'No code works twice',
  requestOnce: 'No SAML request is answered again once its answer has arrived',
  identity: 'Tokens, assertions and headers name the right person and roles',
  signature: 'Tokens and assertions have a valid signature',
  session: 'No session is lost',
  ended: 'What has ended stays ended',
  proxy: 'Forward authentication lets nobody in beyond the documented time',
  notice: 'No logout notice is lost',
  loss: 'A loss of access takes effect',
  restored: 'A controller that is behind restores no access',
  gain: 'A controller that is behind ends no access',
  error: 'Nothing fails unexpectedly',
};

const PATIENCE_MS = 120_000;
const RETRY_MS = 100;

class Violation extends Error {}

const add = (counts, key, amount = 1) => counts.set(key, (counts.get(key) ?? 0) + amount);
const figure = (count) => count.toLocaleString('en');
const table = (headings, rows) =>
  [headings, headings.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');

export class Ledger {
  faults = new Map();
  operations = new Map();
  checks = new Map();
  violations = [];
  /** Tokens and assertions so far, each of which needed the database and a controller. */
  issued = 0;
  faultsOver = 0;
  overlapping = 0;
  lasting = new Set();
  #lastedMs = new Map();
  #firstAt;
  #lastAt;

  count(operation, outcome) {
    add(this.operations, `${operation}: ${outcome}`);
  }

  /** Throws if the promise is broken, as the steps after it would rest on nothing. */
  demand(promise, holds, detail) {
    add(this.checks, promise);
    if (holds) return;
    const violation = {
      promise,
      detail,
      at: new Date().toISOString(),
      during: [...this.lasting].map(({ kind }) => kind),
    };
    this.violations.push(violation);
    throw new Violation(`${promise}: ${detail}`);
  }

  /** Notes whatever goes wrong in `steps`, so that the run can go on. */
  async guard(steps) {
    try {
      await steps();
    } catch (error) {
      if (!(error instanceof Violation)) this.violations.push({ promise: PROMISES.error, detail: error.stack });
    }
  }

  /** The first truthy result of `probe`. It breaks the promise if there is none. */
  async until(promise, what, probe) {
    const deadline = Date.now() + PATIENCE_MS;
    let result = await probe();
    for (; !result && Date.now() < deadline; result = await probe()) await sleep(RETRY_MS);
    if (!result) this.demand(promise, false, `it never came true: ${what}`);
    return result;
  }

  async whileFault(kind, fault) {
    const entry = { kind, at: Date.now() };
    this.#firstAt ??= entry.at;
    if (this.lasting.size > 0) this.overlapping++;
    this.lasting.add(entry);
    await fault().finally(() => this.lasting.delete(entry));
    this.#lastAt = Date.now();
    add(this.#lastedMs, kind, this.#lastAt - entry.at);
    add(this.faults, kind);
    this.faultsOver++;
  }

  report(seed, statuses) {
    const rows = (counts) => [...counts].sort().map(([name, count]) => [...name.split(': '), figure(count)]);
    const broken = (promise) => this.violations.filter((violation) => violation.promise === promise).length;
    const promises = Object.values(PROMISES).map((each) => [each, figure(this.checks.get(each) ?? 0), broken(each)]);
    const seconds = Math.round((this.#lastAt - this.#firstAt) / 1000);
    const meanOf = (kind) => (this.#lastedMs.get(kind) / this.faults.get(kind) / 1000).toFixed(1);
    const faults = rows(this.faults).map(([kind, count]) => [kind, count, meanOf(kind)]);
    return [
      `Seed ${seed}: ${figure(this.faultsOver)} faults in ${seconds} s. ${this.overlapping} began while another lasted.`,
      table(['Fault', 'Count', 'Mean seconds'], faults),
      table(['Operation', 'Outcome', 'Count'], rows(this.operations)),
      table(['HTTP status', 'Count'], rows(Object.entries(statuses))),
      table(['Promise', 'Checks', 'Violations'], promises),
      `Violations: ${this.violations.length}`,
      ...this.violations.map((violation) => JSON.stringify(violation)),
    ].join('\n\n');
  }
}
