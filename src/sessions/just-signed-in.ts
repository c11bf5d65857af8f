import { LRUCache } from 'lru-cache';
import type { Identity } from '../directory/directory.js';
import type { Policy } from '../policy/policy.js';
import type { Needs } from '../services/services.js';
import type { Authentication } from '../store/authentication.js';
import type { Session } from '../store/sessions.js';
import { type Admission, type AdmitDeps, admit } from './admit.js';
import { type AccessRequest, decideAgain } from './recheck.js';

/** Time enough for a browser to follow a redirect. */
const HAND_OVER_MS = 1000;

/** By policy, as another one may need attributes that were not read. */
const justRead = new WeakMap<Policy, LRUCache<string, Identity>>();

/** Keeps what a sign-in has read of the person for the request that its redirect leads to. */
export function handOver({ policy }: Needs<'policy'>, authentication: Authentication, identity: Identity): void {
  const people = justRead.get(policy) ?? new LRUCache({ max: 100 });
  justRead.set(policy, people.set(keyOf(authentication), identity));
}

/**
 * Like `admit`, but the sign-in's own read may say yes, once. Only for a code, which is worth nothing until the
 * directory has been read again for its tokens.
 */
export async function admitForCode(
  deps: AdmitDeps,
  session: Session | undefined,
  request: Omit<AccessRequest, 'address'>,
): Promise<Admission> {
  const identity = session && takeOver(deps, session.authentication);
  if (session && identity) {
    const decision = await decideAgain(deps, identity, session.authentication, request);
    if (decision.outcome === 'allow') return { kind: 'admitted', session, identity, decision };
  }
  return admit(deps, session, request);
}

function takeOver({ now, policy }: Needs<'now' | 'policy'>, authentication: Authentication): Identity | undefined {
  const people = justRead.get(policy);
  const identity = people?.get(keyOf(authentication));
  people?.delete(keyOf(authentication));
  return Math.abs(now() - authentication.authAt) < HAND_OVER_MS ? identity : undefined;
}

function keyOf({ sub, authAt }: Authentication): string {
  return `${sub} ${authAt}`;
}
