// The checks that all kinds of user share, and those at the end of a run.
import { isDeepStrictEqual } from 'node:util';
import { times } from '../support/operations.js';
import { PROMISES } from './ledger.js';
import { asksForPassword, describe } from './patience.js';

export function checkIdentity({ ledger }, person, sub, roles) {
  const [got, wanted] = [
    [sub, [roles].flat().toSorted()],
    [person.sub, person.roles],
  ];
  ledger.demand(PROMISES.identity, isDeepStrictEqual(got, wanted), `${got} in place of ${wanted}`);
}

/** For a copy of a browser from before its sign-out. */
export async function checkSignedOut({ ledger }, browser) {
  const page = await browser.open('account');
  // The account page asks for a password too, to change it.
  ledger.demand(
    PROMISES.ended,
    page.url.pathname !== '/account' && asksForPassword(page),
    `an old cookie: ${describe(page)}`,
  );
  ledger.count('cookie of an ended session', 'refused');
}

/** Checks that wait until more faults have had their chance. */
export class Backlog {
  #waiting = [];

  constructor(ledger, faults) {
    Object.assign(this, { ledger, faults });
  }

  add(check) {
    this.#waiting.push({ check, due: this.ledger.faultsOver + this.faults });
  }

  async runDue(now = this.ledger.faultsOver) {
    while (this.#waiting[0]?.due <= now) await this.ledger.guard(this.#waiting.shift().check);
  }

  runAll() {
    return times(4, () => this.runDue(Number.POSITIVE_INFINITY));
  }
}

export async function checkNotice({ lab, ledger }, sid) {
  const arrived = await ledger.until(PROMISES.notice, `a logout for ${sid}`, () => lab.loggedOut.has(sid));
  ledger.demand(PROMISES.notice, arrived);
  ledger.count('back-channel logout', 'delivered');
}

/** What a retry may have hidden from the users. */
export async function checkRecords({ lab, ledger }) {
  const { served, password, error } = PROMISES;
  const log = lab.instances.flatMap((instance) => instance.log);
  const none = (promise, found) => ledger.guard(() => ledger.demand(promise, !found, JSON.stringify(found)));
  await none(
    password,
    log.find(({ code }) => ['wrong-password', 'unknown-user', 'paused', 'locked'].includes(code)),
  );
  await none(
    error,
    log.find(({ msg }) => msg === 'unexpected error'),
  );
  await none(error, lab.balancer.statuses[500] && lab.balancer.statuses);
  for (const instance of lab.instances) await none(served, instance.audit('token').length === 0 && 'an idle instance');
  // Each controller keeps its own count.
  for (const { admin } of lab.controllers) {
    for (const person of lab.people) await none(password, (await admin.badPasswordCount(person)) > 0 && person.name);
  }
}
