// How apps and people meet an outage: they ask again, reload the page, or begin again at the app.
import { ProxiedVisitor } from '../support/forward-auth.js';
import { Visitor } from '../support/visitor.js';
import { PROMISES } from './ledger.js';

export const isOutage = ({ status }) => status === 502 || status === 503;

export const describe = ({ status, error, error_description, leftTo, alert, text }) =>
  [status, error, error_description, leftTo?.search, alert ?? text?.slice(0, 200)].filter(Boolean).join(' ');

/** One request. A connection that breaks counts as the load balancer's 502. */
export async function askOnce({ ledger }, operation, ask) {
  const askedAt = performance.now();
  const answer = await ask().catch((error) => {
    if (!['fetch failed', 'terminated'].includes(error.message)) throw error;
    return new Response(null, { status: 502 });
  });
  if (isOutage(answer)) ledger.count(operation, 'unavailable');
  return Object.assign(answer, { askedAt });
}

/** Asks until there is an answer other than "unavailable". `troubled`: an earlier try may have had its effect. */
export function insist(run, operation, ask) {
  let troubled = false;
  return run.ledger.until(PROMISES.served, `an answer to a ${operation}`, async () => {
    const answer = await askOnce(run, operation, ask);
    if (!isOutage(answer)) return Object.assign(answer, { troubled });
    troubled = true;
  });
}

/** A person's browser. It reloads a page that is unavailable, and sends no form twice. */
export class Browser extends Visitor {
  /** How many requests have met an outage. */
  troubles = 0;
  hasSession = false;

  constructor(run, person) {
    super(run.lab.front.issuer);
    Object.assign(this, { run, person });
    this.proxied = new PatientProxy(this);
  }

  /** With the cookies as they are now, which a sign-out would clear. */
  copy() {
    return Object.assign(new Browser(this.run, this.person), { cookies: new Map(this.cookies) });
  }

  /** The same cookies, and nothing is reloaded. */
  impatient() {
    return Object.assign(new Visitor(this.issuer), { cookies: this.cookies });
  }

  async send(url, init) {
    const response = await fetch(url, init);
    return new Response(await response.arrayBuffer(), response);
  }

  async request(url, init = {}) {
    const isForm = init.method === 'POST';
    const ask = () => super.request(url, init);
    return this.noteTrouble(await (isForm ? askOnce(this.run, 'form', ask) : insist(this.run, 'page', ask)));
  }

  noteTrouble(answer) {
    if (answer.troubled || isOutage(answer)) this.troubles++;
    return answer;
  }

  /** Begins again until `isDone` likes where `attempt` ends. Only an outage excuses an attempt that ends elsewhere. */
  complete(operation, attempt, isDone) {
    const { ledger } = this.run;
    return ledger.until(PROMISES.served, `a ${operation} ends`, async () => {
      const before = this.troubles;
      const end = await attempt();
      if (end.leftTo?.searchParams.get('error') === 'temporarily_unavailable') this.troubles++;
      ledger.demand(PROMISES.served, isDone(end) || this.troubles > before, `${operation}: ${describe(end)}`);
      if (isDone(end)) return end;
      ledger.count(operation, 'begun again after an outage');
    });
  }

  /** Types the password if the page asks for it. */
  async passForm(page) {
    const { ledger } = this.run;
    if (this.hasSession) ledger.demand(PROMISES.session, !asksForPassword(page), `the form at ${page.url}`);
    if (!asksForPassword(page)) return page;
    const next = await page.submit({ username: this.person.name, password: this.person.password });
    ledger.demand(PROMISES.password, !(asksForPassword(next) && next.alert), describe(next));
    return next;
  }
}

export const asksForPassword = (page) => page.forms?.some(({ fields }) => 'password' in fields) ?? false;

class PatientProxy extends ProxiedVisitor {
  constructor(browser) {
    super(browser.run.lab.front);
    this.atIssuer = browser;
  }

  askOnce(url) {
    return askOnce(this.atIssuer.run, 'proxied request', () => super.ask(url));
  }

  async ask(...args) {
    return this.atIssuer.noteTrouble(await insist(this.atIssuer.run, 'proxied request', () => super.ask(...args)));
  }
}
