// People who sign in to an OpenID Connect app in the browser, and out again.
import { randomUUID } from 'node:crypto';
import { checkNotice, checkSignedOut } from '../checks.js';
import { PROMISES } from '../ledger.js';
import { Browser, describe, insist } from '../patience.js';
import { acceptTokens, checkRace, checkRefused, refresh } from './tokens.js';

const hasCode = (page) => page.leftTo?.searchParams.has('code');

/** Gives the way to redeem the code. */
async function authorize(run, browser, params) {
  let request;
  const attempt = async () => {
    request = await run.lab.apps.wiki.authorize(browser, params);
    return browser.passForm(request.page);
  };
  const page = await browser.complete('authorization', attempt, hasCode);
  run.ledger.count('authorization', browser.hasSession ? 'served by the session' : 'served after the form');
  browser.hasSession = true;
  return () => request.redeem(page);
}

export async function enterWiki(run, browser) {
  const { ledger } = run;
  const nonce = randomUUID();
  const redeem = await authorize(run, browser, { nonce });
  const tokens = await insist(run, 'code', redeem);
  if (tokens.troubled && tokens.error === 'invalid_grant') {
    ledger.count('code', 'spent on a lost answer');
    return enterWiki(run, browser);
  }
  ledger.demand(PROMISES.token, tokens.status === 200, `a code: ${describe(tokens)}`);
  ledger.demand(PROMISES.identity, tokens.id.nonce === nonce, 'the nonce of another request');
  return { tokens: await acceptTokens(run, 'code', browser.person, tokens), redeem };
}

/** Now, and again after more faults. `before` is a copy of the browser. */
export async function checkSessionEnded(run, before, tokens) {
  const check = async () => {
    await checkSignedOut(run, before);
    await checkRefused(run, 'token of an ended session', PROMISES.ended, () => run.lab.apps.wiki.refresh(tokens));
  };
  await check();
  run.backlog.add(() => check().then(() => checkNotice(run, tokens.id.sid)));
}

async function signOut(run, browser, tokens) {
  const before = browser.copy();
  const page = await browser.open(`logout?id_token_hint=${tokens.id_token}`);
  run.ledger.demand(PROMISES.served, page.status === 200, `a logout: ${describe(page)}`);
  run.ledger.count('OpenID Connect logout', 'served');
  await checkSessionEnded(run, before, tokens);
}

export async function codeFlowUser(run, person, round) {
  const browser = new Browser(run, person);
  const { tokens, redeem } = await enterWiki(run, browser);
  const replay = () => checkRefused(run, 'used code', PROMISES.codeOnce, redeem);
  const endings = [
    async () => signOut(run, browser, await refresh(run, run.lab.apps.wiki, person, tokens)),
    async () => {
      await replay();
      await checkRace(run, 'code sent twice at once', PROMISES.codeOnce, await authorize(run, browser));
    },
    () => run.backlog.add(() => replay().then(() => enterWiki(run, browser))),
  ];
  await endings[round % endings.length]();
}
