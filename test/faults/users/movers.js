// The fault "replication paused", with the people whom it is about. At one controller, two people lose their access
// and two get theirs back. Once Gatehouse has seen that, the controller is cut off, so that only the one that is behind
// can answer. Then the changes replicate, and in the next pause the four swap places.
import { checkNotice } from '../checks.js';
import { linkPart, serverPart, whileCut } from '../kinds.js';
import { GUARDED_URL, WATCH_MS } from '../lab.js';
import { PROMISES } from '../ledger.js';
import { askOnce, Browser, describe, insist, isOutage } from '../patience.js';
import { enterWiki } from './code-flow.js';
import { checkLetIn, checkShutOut, enterGuardedApp } from './forward-auth.js';
import { hasResponse } from './saml.js';
import { acceptTokens, askByPassword, checkRefused, refresh } from './tokens.js';

const WAYS = [
  {
    loss: 'disabled',
    gain: 'enabled again',
    take: (admin, person) => admin.disable(person),
    give: (admin, person) => admin.enable(person),
  },
  {
    loss: 'taken out of the group',
    gain: 'put back into the group',
    take: (admin, person, { clerks }) => admin.removeMember(clerks, person),
    give: (admin, person, { clerks }) => admin.addMember(clerks, person),
  },
];

const all = (movers, step) => Promise.all(movers.map(step));

async function moveIn(run, mover) {
  mover.browser = new Browser(run, mover.person);
  mover.tokens = (await enterWiki(run, mover.browser)).tokens;
  await enterGuardedApp(run, mover.browser);
}

/** Until then, a controller that is behind may rightly serve. */
async function awaitLoss(run, mover, byWatch) {
  const { lab, ledger } = run;
  const isRefused = async () => {
    const answer = await askOnce(run, 'refresh', () => lab.apps.wiki.refresh(mover.tokens));
    if (answer.status === 200) mover.tokens = answer;
    return answer.error === 'invalid_grant';
  };
  const isTold = () => lab.loggedOut.has(mover.tokens.id.sid);
  ledger.demand(PROMISES.loss, await ledger.until(PROMISES.loss, mover.way.loss, byWatch ? isTold : isRefused));
  ledger.count(`person ${mover.way.loss}`, byWatch ? 'noticed by the watch' : 'refused at a refresh');
  mover.shutOutAt = performance.now() + WATCH_MS;
}

async function awaitGain(run, mover) {
  const { lab, ledger } = run;
  const tokens = await ledger.until(PROMISES.served, mover.way.gain, async () => {
    const answer = await insist(run, 'password grant', () => askByPassword(lab.apps.lenient, mover.person));
    return answer.status === 200 && answer;
  });
  await acceptTokens(run, 'password grant', mover.person, tokens);
  const old = mover.tokens;
  if (old) await checkRefused(run, 'token from before a loss', PROMISES.ended, () => lab.apps.wiki.refresh(old));
  await moveIn(run, mover);
}

/** Asks until there is a verdict, or a 503 for which the log blames a controller that is behind. */
function askStale(run, operation, ask) {
  const { instances } = run.lab;
  const starts = instances.map(({ log }) => log.length);
  const requests = new Set();
  const isBehind = ({ requestId, reason }) => requests.has(requestId) && /may be behind on this person/.test(reason);
  return run.ledger.until(PROMISES.served, `a ${operation} at the controller that is behind`, async () => {
    const answer = await askOnce(run, operation, ask);
    if (!isOutage(answer)) return answer;
    requests.add(answer.headers.get('x-request-id'));
    return instances.some(({ log }, index) => log.slice(starts[index]).some(isBehind)) && answer;
  });
}

async function checkStaysOut(run, { person, browser, way, tokens }) {
  const { lab, ledger } = run;
  const { lenient, wiki, crm } = lab.apps;
  for (const [operation, ask] of [
    ['password grant', () => askByPassword(lenient, person)],
    ['refresh', () => wiki.refresh(tokens)],
  ]) {
    const answer = await askStale(run, operation, ask);
    ledger.demand(
      PROMISES.restored,
      [400, 503].includes(answer.status),
      `${way.loss}, ${operation}: ${describe(answer)}`,
    );
  }
  // Whoever lost only a role still has their session.
  const page = await askStale(run, 'page', () => crm.open(browser.impatient()));
  ledger.demand(PROMISES.restored, !hasResponse(page), `${way.loss}: an assertion`);
  ledger.count(`person ${way.loss}`, 'kept out at the controller that is behind');
}

async function checkStaysIn(run, mover) {
  const { lab, ledger } = run;
  const { way, browser } = mover;
  const answer = await askStale(run, 'refresh', () => lab.apps.wiki.refresh(mover.tokens));
  ledger.demand(PROMISES.gain, [200, 503].includes(answer.status), `${way.gain}: ${describe(answer)}`);
  if (answer.status === 200) mover.tokens = answer;
  const proxied = await browser.proxied.askOnce(GUARDED_URL);
  ledger.demand(PROMISES.gain, proxied.status === 200 || isOutage(proxied), `${way.gain}: ${describe(proxied)}`);
}

async function checkStillIn(run, mover) {
  mover.tokens = await refresh(run, run.lab.apps.wiki, mover.person, mover.tokens, PROMISES.gain);
  await checkLetIn(run, mover.browser, PROMISES.gain);
  run.ledger.count(`person ${mover.way.gain}`, 'kept their session');
}

/** Hires the four. Gives the kind of fault, and `begin`, which signs in those who have access. */
export async function hireMovers(run) {
  const { lab, exclusively } = run;
  const { controllers, groups } = lab;
  let [insiders, outsiders] = [[], []];
  for (const way of WAYS) {
    for (const side of [insiders, outsiders]) side.push({ way, person: await lab.hire(groups.clerks) });
    await way.take(controllers[0].admin, outsiders.at(-1).person, groups);
  }
  let pauses = 0;

  async function pause(origin) {
    const [leavers, returners] = [insiders, outsiders];
    pauses++;
    await exclusively([serverPart(origin)], async () => {
      for (const { way, person } of leavers) await way.take(origin.admin, person, groups);
      for (const { way, person } of returners) await way.give(origin.admin, person, groups);
    });
    await Promise.all([
      all(leavers, (mover, index) => awaitLoss(run, mover, (index + pauses) % 2 === 0)),
      all(returners, (mover) => awaitGain(run, mover)),
    ]);
    const askBehind = () =>
      Promise.all([
        all(leavers, (mover) => checkStaysOut(run, mover)),
        all(returners, (mover) => checkStaysIn(run, mover)),
      ]);
    await Promise.all([
      exclusively([linkPart(origin)], () => whileCut([origin], askBehind)),
      all(leavers, ({ browser, shutOutAt }) => checkShutOut(run, browser, shutOutAt)),
    ]);
    await exclusively(controllers.map(serverPart), () => lab.replicateFrom(origin));
    await Promise.all([
      all(leavers, ({ tokens }) => checkNotice(run, tokens.id.sid)),
      all(returners, (mover) => checkStillIn(run, mover)),
    ]);
    [insiders, outsiders] = [returners, leavers];
  }

  const plan = (_lab, dice) => ({ parts: ['replication'], strike: () => pause(dice.pick(controllers)) });
  return { kind: { weight: 1, plan }, begin: () => all(insiders, (mover) => moveIn(run, mover)) };
}
