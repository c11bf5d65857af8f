// Apps that sign in by the password grant, and refresh.
import { jwtVerify } from 'jose';
import { times } from '../../support/operations.js';
import { checkIdentity } from '../checks.js';
import { PROMISES } from '../ledger.js';
import { askOnce, describe, insist, isOutage } from '../patience.js';

const REFRESHES = 4;

export async function acceptTokens(run, operation, person, tokens) {
  const { lab, ledger } = run;
  const verified = await jwtVerify(tokens.id_token, lab.keys, { issuer: lab.front.issuer }).catch((error) => error);
  ledger.demand(PROMISES.signature, verified.payload, `${operation}: ${verified.message}`);
  checkIdentity(run, person, verified.payload.sub, verified.payload.roles);
  ledger.count(operation, 'served');
  ledger.issued++;
  return tokens;
}

export const askByPassword = (app, person) => app.password(person, { scope: 'openid' });

async function signIn(run, app, person) {
  const tokens = await insist(run, 'password grant', () => askByPassword(app, person));
  run.ledger.demand(PROMISES.password, tokens.status === 200, describe(tokens));
  return acceptTokens(run, 'password grant', person, tokens);
}

/** Undefined: with no grace, the token was spent on an answer that never arrived. */
export async function refresh(run, app, person, tokens, promise = PROMISES.token) {
  const next = await insist(run, 'refresh', () => app.refresh(tokens));
  if (app === run.lab.apps.strict && next.troubled && next.error === 'invalid_grant') {
    return void run.ledger.count('refresh', 'spent with no grace on a lost answer');
  }
  run.ledger.demand(promise, next.status === 200, `${app.client.id}: ${describe(next)}`);
  return acceptTokens(run, 'refresh', person, next);
}

export async function checkRefused(run, operation, promise, ask) {
  const answer = await insist(run, operation, ask);
  run.ledger.demand(promise, answer.error === 'invalid_grant', `${operation}: ${describe(answer)}`);
  run.ledger.count(operation, 'refused');
}

/** The load balancer gives one to each instance. */
export async function checkRace(run, operation, promise, ask) {
  const answers = await times(2, () => askOnce(run, operation, ask));
  const served = answers.filter(({ status }) => status === 200).length;
  run.ledger.demand(promise, served < 2, `${operation}: both were served`);
  run.ledger.demand(PROMISES.token, served > 0 || answers.some(isOutage), `${operation}: ${answers.map(describe)}`);
  run.ledger.count(operation, served === 1 ? 'one served' : 'none served');
}

async function refreshOften(run, app, person) {
  let [used, tokens] = [undefined, await signIn(run, app, person)];
  for (let step = 0; tokens && step < REFRESHES; step++) {
    [used, tokens] = [tokens, await refresh(run, app, person, tokens)];
  }
  return { used, tokens };
}

export async function lenientApp(run, person) {
  const app = run.lab.apps.lenient;
  const { tokens } = await refreshOften(run, app, person);
  run.backlog.add(() => refresh(run, app, person, tokens));
}

export async function strictApp(run, person, round) {
  const app = run.lab.apps.strict;
  const { used, tokens } = await refreshOften(run, app, person);
  if (!tokens) return;
  const replay = () => checkRefused(run, 'used refresh token', PROMISES.tokenOnce, () => app.refresh(used));
  // A second use ends the whole family, so each sign-in serves one check.
  const endings = [
    replay,
    () => checkRace(run, 'refresh token sent twice at once', PROMISES.tokenOnce, () => app.refresh(tokens)),
    () => run.backlog.add(replay),
    () => run.backlog.add(() => refresh(run, app, person, tokens)),
  ];
  await endings[round % endings.length]();
}
