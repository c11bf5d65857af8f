// People who use an app behind a proxy, sign out, and leave a tab open that goes on asking.
import { setTimeout as sleep } from 'node:timers/promises';
import { times } from '../../support/operations.js';
import { checkIdentity } from '../checks.js';
import { GUARDED_URL } from '../lab.js';
import { PROMISES } from '../ledger.js';
import { Browser, describe } from '../patience.js';

/** As docs/forward-auth.md promises. */
const SIGN_OUT_MS = 1000;
const BETWEEN_REQUESTS_MS = 150;
const REQUESTS = 8;

const isLetIn = ({ status, headers }) => status === 200 && headers.has('remote-id');
const asksToConfirm = ({ forms }) => forms.some(({ fields }) => 'csrf' in fields);

function acceptHeaders(run, person, { headers }) {
  checkIdentity(run, person, headers.get('remote-id'), headers.get('remote-groups')?.split(','));
  const name = headers.get('remote-user');
  run.ledger.demand(PROMISES.identity, name?.includes(person.name), `${name} in place of ${person.name}`);
  run.ledger.count('proxied request', 'served');
}

export async function enterGuardedApp(run, browser) {
  const { proxied } = browser;
  const attempt = async () => proxied.goOn(await browser.passForm(await proxied.visit(GUARDED_URL)));
  acceptHeaders(run, browser.person, await browser.complete('proxy sign-in', attempt, isLetIn));
  run.ledger.count('proxy sign-in', 'served');
  browser.hasSession = true;
}

export async function checkLetIn(run, browser, promise = PROMISES.session) {
  const answer = await browser.proxied.ask(GUARDED_URL);
  run.ledger.demand(promise, answer.status === 200, `a proxied request: ${describe(answer)}`);
  acceptHeaders(run, browser.person, answer);
}

/** Asks until a request sent after `deadline` is answered. A busy machine only makes that one later. */
export async function checkShutOut(run, browser, deadline) {
  const { ledger } = run;
  for (; ; await sleep(BETWEEN_REQUESTS_MS)) {
    const answer = await browser.proxied.ask(GUARDED_URL);
    const lateMs = Math.round(answer.askedAt - deadline);
    if (lateMs <= 0) continue;
    ledger.demand(PROMISES.proxy, [401, 403].includes(answer.status), `${answer.status}, asked ${lateMs} ms too late`);
    return ledger.count('proxied request with no access', 'refused');
  }
}

async function signOut(run, browser) {
  const attempt = async () => {
    const page = await browser.open('logout');
    return asksToConfirm(page) ? page.submit() : page;
  };
  await browser.complete('sign-out', attempt, (page) => page.status === 200 && !asksToConfirm(page));
  run.ledger.count('sign-out', 'served');
  const deadline = performance.now() + SIGN_OUT_MS;
  await times(2, () => checkShutOut(run, browser, deadline));
  run.backlog.add(() => checkShutOut(run, browser, deadline));
}

export async function proxyUser(run, person, round) {
  const browser = new Browser(run, person);
  await enterGuardedApp(run, browser);
  for (let request = 0; request < REQUESTS; request++) {
    await sleep(BETWEEN_REQUESTS_MS);
    await checkLetIn(run, browser);
  }
  if (round % 2 === 0) await signOut(run, browser);
  else run.backlog.add(() => checkLetIn(run, browser));
}
