import type { Caller } from '../log/audit.js';
import type { Proof } from '../store/proof.js';
import { newId, newSecret } from '../store/secrets.js';
import type { Session, Voucher } from '../store/sessions.js';
import { causeOf } from './reasons.js';
import type { Services } from './services.js';
import { endAccess } from './standing.js';

export interface Visit {
  caller: Caller;
  userAgent: string;
  clientId?: string;
  voucher?: Voucher;
}

/**
 * Returns the new cookie, or nothing if what vouched for the person has just been removed.
 * The same person keeps their `sid`, so that their open apps stay signed in.
 */
export async function openSession(
  services: Services,
  earlier: Session | undefined,
  proof: Proof,
  visit: Visit,
): Promise<string | undefined> {
  const { config, store } = services;
  const maxAt = services.now() + config.session.max * 1000;
  const session: Session = {
    id: newId(),
    proof,
    address: visit.caller.address,
    userAgent: visit.userAgent.slice(0, 300),
    expiresAt: Math.min(maxAt, services.now() + config.session.idle * 1000),
    maxAt,
  };
  const cookie = newSecret();
  const samePerson = earlier?.proof.sub === proof.sub;
  const continues = samePerson && earlier.proof.passwordChangedAt >= proof.passwordChangedAt;
  if (!continues || !(await store.sessions.replace({ ...session, id: earlier.id }, cookie, visit.voucher))) {
    if (earlier) {
      const reason = samePerson ? causeOf('password-changed') : 'another person signed in on this browser';
      await endAccess(services, earlier.proof, { kind: 'session', sessionId: earlier.id }, reason, visit.caller);
    }
    if (!(await store.sessions.create(session, cookie, visit.voucher))) return undefined;
  }
  recordSignIn(services, proof, visit);
  return cookie;
}

/** Adds a second factor to a session. Returns the new cookie, or nothing if the session has ended meanwhile. */
export async function stepUp(
  services: Services,
  session: Session,
  method: string,
  visit: Visit,
): Promise<string | undefined> {
  const proof = { ...session.proof, amr: [...new Set([...session.proof.amr, method, 'mfa'])] };
  const cookie = newSecret();
  if (!(await services.store.sessions.replace({ ...session, proof }, cookie, visit.voucher))) return undefined;
  recordSignIn(services, proof, visit);
  return cookie;
}

export async function closeSession(
  services: Services,
  session: Session,
  visit: Omit<Visit, 'userAgent'>,
): Promise<void> {
  const { sub, username } = session.proof;
  await services.store.access.end(sub, { kind: 'session', sessionId: session.id });
  services.audit.record('logout', visit.caller, { sub, username, client: visit.clientId });
}

export function recordSignIn(services: Services, proof: Proof, visit: Omit<Visit, 'userAgent'>): void {
  const { sub, username, amr } = proof;
  services.audit.record('sign-in', visit.caller, { sub, username, client: visit.clientId, reason: amr.join(' ') });
}
