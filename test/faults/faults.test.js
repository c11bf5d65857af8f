// Every kind of user works without pause, while the instances, the database and the controllers fail.
//   FAULTS=1000 FAULT_SEED=7 npx vitest run test/faults        prints a report
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startPostgresPair } from '../lab/postgres-pair.js';
import { startReplicas } from '../lab/replicas.js';
import { steadily } from '../support/operations.js';
import { Backlog, checkRecords } from './checks.js';
import { KINDS } from './kinds.js';
import { startLab } from './lab.js';
import { Ledger, PROMISES } from './ledger.js';
import { createLocks, injectFaults, PLAIN_DECKS } from './schedule.js';
import { codeFlowUser } from './users/code-flow.js';
import { proxyUser } from './users/forward-auth.js';
import { hireMovers } from './users/movers.js';
import { samlUser } from './users/saml.js';
import { lenientApp, strictApp } from './users/tokens.js';

/** With the paused replication, which is added below. */
const KIND_COUNT = Object.keys(KINDS).length + 1;
const LEAST_FAULTS = PLAIN_DECKS * KIND_COUNT;
const FAULTS = Number(process.env.FAULTS ?? LEAST_FAULTS);
const SEED = process.env.FAULT_SEED ?? '1';
if (!Number.isInteger(FAULTS) || FAULTS < LEAST_FAULTS) throw new Error(`FAULTS must be ${LEAST_FAULTS} or more.`);

const USERS = [lenientApp, strictApp, codeFlowUser, samlUser, proxyUser, proxyUser];
/** A password check that an outage cuts off holds one of the account's few places for half a minute. */
const PEOPLE_EACH = 3;
/** In so many rounds, each user has taken all of their ways. */
const ROUNDS = 4;

const EXPECTED = [
  'password grant: served',
  'refresh: served',
  'refresh: unavailable',
  'used refresh token: refused',
  'authorization: served after the form',
  'authorization: served by the session',
  'code: served',
  'used code: refused',
  'OpenID Connect logout: served',
  'back-channel logout: delivered',
  'SAML sign-in: served after the form',
  'SAML sign-in: served by the session',
  'answered SAML request: refused',
  'SAML logout: served, and the other app told',
  'proxied request: served',
  'proxied request with no access: refused',
  'page: unavailable',
  ...['disabled', 'taken out of the group'].flatMap((loss) => [
    `person ${loss}: noticed by the watch`,
    `person ${loss}: refused at a refresh`,
    `person ${loss}: kept out at the controller that is behind`,
  ]),
  'person enabled again: kept their session',
  'person put back into the group: kept their session',
];

const started = [];
const own = (part) => {
  started.push(part);
  return part;
};
let run, kinds, users;

beforeAll(async () => {
  const [replicas, pair] = await Promise.all([
    startReplicas({ realm: 'FAULTS.TEST' }).then(own),
    startPostgresPair().then(own),
  ]);
  const [lab, ledger] = [await startLab(replicas, pair, own), new Ledger()];
  run = { lab, ledger, seed: SEED, exclusively: createLocks() };
  const movers = await hireMovers(run);
  kinds = { ...KINDS, 'replication paused': movers.kind };
  run.backlog = new Backlog(ledger, KIND_COUNT);
  users = USERS.map((work) => ({ work, people: [], rounds: 0 }));
  for (const { people } of users) while (people.length < PEOPLE_EACH) people.push(await lab.hire());
  await lab.open();
  await movers.begin();
}, 400_000);

afterAll(async () => {
  for (const part of started.toReversed()) await part.stop();
});

async function workOnce(user) {
  const { ledger, backlog } = run;
  const round = user.rounds;
  await ledger.guard(() => user.work(run, user.people[round % PEOPLE_EACH], round));
  user.rounds++;
  await backlog.runDue();
}

test('no fault breaks a promise', { timeout: (600 + FAULTS * 5) * 1000 }, async () => {
  const { lab, ledger, backlog } = run;
  const markRounds = (rounds) => {
    const wanted = users.map((user) => user.rounds + rounds);
    const haveAll = () => users.every((user, index) => user.rounds >= wanted[index]);
    return () => ledger.until(PROMISES.served, 'each user ends a round', haveAll);
  };

  const stop = steadily(users.length, (index) => workOnce(users[index]));
  await ledger.guard(async () => {
    // So each check has something from before the first fault.
    await markRounds(ROUNDS)();
    ledger.operations.clear();
    await injectFaults(run, kinds, FAULTS, markRounds);
    await markRounds(ROUNDS)();
  });
  await stop();
  await backlog.runAll();
  await ledger.guard(() => checkRecords(run));
  if (process.env.FAULTS || ledger.violations.length > 0) console.log(ledger.report(SEED, lab.balancer.statuses));

  expect(ledger.violations).toEqual([]);
  expect([ledger.faultsOver, [...ledger.faults.keys()].sort()]).toEqual([FAULTS, Object.keys(kinds).sort()]);
  expect(EXPECTED.filter((outcome) => !ledger.operations.has(outcome))).toEqual([]);
  expect(Object.values(PROMISES).filter((promise) => !ledger.checks.has(promise))).toEqual([]);
  // Each promotion starts a new timeline.
  const [{ timeline_id }] = await lab.pair.primary.query('select timeline_id from pg_control_checkpoint()');
  const failovers = [...ledger.faults].filter(([kind]) => kind.includes('failed over'));
  expect(timeline_id).toBe(failovers.reduce((sum, [, count]) => sum + count, 1));
});
