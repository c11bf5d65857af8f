import type { Caller } from '../audit/audit.js';
import type { Identity } from '../directory/directory.js';
import { type AccessContext, type App, absenceOf, type Decision, type Denial, decide } from '../policy/decide.js';
import type { Needs } from '../services/services.js';
import type { Authentication } from '../store/authentication.js';
import type { Recollection } from '../store/known-states.js';
import { endLoss, holdableAs } from './losses.js';
import { readPerson } from './read-person.js';
import { reportLoss } from './watch.js';
import type { WatchDeps } from './watch-round.js';

export type RecheckDeps = WatchDeps;

/** A request that relies on an earlier sign-in. Without the key `address`, the caller is the person. */
export interface AccessRequest extends App, Omit<AccessContext, 'now' | 'authentication' | 'isMisdated'> {
  caller: Caller;
}

/** Reads the directory again for an earlier sign-in, and ends what the person has lost for good. */
export async function recheck(
  deps: RecheckDeps,
  authentication: Authentication,
  request: AccessRequest,
  recollection?: Recollection,
): Promise<Decision | Denial> {
  const directory = deps.domains.get(authentication.domain);
  if (!directory) return { outcome: 'deny', refusal: { code: 'domain-removed' } };
  const { sub } = authentication;
  const { identity, absence } = await readPerson(deps, directory, sub, { recollection });
  const { caller } = request;
  const decision = identity ? await decideAgain(deps, identity, authentication, request) : absenceOf(absence);
  if (decision.outcome === 'allow' || !decision.loss) return decision;
  const clientId = holdableAs(decision.loss);
  if (clientId === undefined) await endLoss(deps, authentication, decision.loss, caller);
  else await reportLoss(deps, directory, { sub, clientId }, caller);
  return decision;
}

/** For an earlier sign-in, on what has been read of the person. It ends nothing. */
export async function decideAgain(
  { domains, now, policy, store }: Needs<'domains' | 'now' | 'policy' | 'store.clock'>,
  identity: Identity,
  authentication: Authentication,
  { client, api, caller, ...circumstances }: AccessRequest,
): Promise<Decision> {
  const isMisdated = await store.clock.isInFuture(authentication.authAt);
  await policy.exclusions.lookUp(domains, identity, [client]);
  const context = { address: caller.address, ...circumstances, authentication, isMisdated, now: now() };
  return decide(identity, { client, api }, context, policy);
}
