import type { Caller } from '../audit/audit.js';
import type { EventOf } from '../audit/events.js';
import type { Needs } from '../services/services.js';
import type { Revocation, Revoked } from '../store/access.js';
import { type Authentication, undatedFrom } from '../store/authentication.js';
import { newId, newSecret } from '../store/secrets.js';
import type { Credential, Session } from '../store/sessions.js';

export type LifecycleDeps = Needs<'audit' | 'config' | 'now' | 'store.access' | 'store.sessions'>;

export interface SignInSource {
  caller: Caller;
  userAgent: string;
  clientId?: string;
  credential?: Credential;
}

export interface OpenedSession {
  session: Session;
  cookie: string;
}

/**
 * Returns nothing if what vouched for the person has just been removed.
 * The same person keeps their `sid`, so that their open apps stay signed in.
 */
export async function openSession(
  deps: LifecycleDeps,
  earlier: Session | undefined,
  authentication: Authentication,
  source: SignInSource,
): Promise<OpenedSession | undefined> {
  const { config, store } = deps;
  const maxAt = deps.now() + config.session.max * 1000;
  const session: Session = {
    id: newId(),
    authentication,
    address: source.caller.address,
    userAgent: source.userAgent.slice(0, 300),
    expiresAt: Math.min(maxAt, deps.now() + config.session.idle * 1000),
    maxAt,
  };
  const cookie = newSecret();
  const samePerson = earlier?.authentication.sub === authentication.sub;
  const continues = samePerson && hasSamePassword(earlier.authentication, authentication);
  const continued = continues ? { ...session, id: earlier.id } : undefined;
  const isContinued = continued && (await store.sessions.replace(continued, cookie, source.credential));
  if (!isContinued) {
    if (earlier) {
      const reason: EventOf<'access'> = samePerson
        ? { code: 'access.lost', cause: 'password-changed' }
        : { code: 'access.replaced' };
      await endAccess(deps, earlier.authentication, { kind: 'session', sessionId: earlier.id }, reason, source.caller);
    }
    if (!(await store.sessions.create(session, cookie, source.credential))) return undefined;
  }
  recordSignIn(deps, authentication, source);
  return { session: isContinued ? continued : session, cookie };
}

function hasSamePassword(earlier: Authentication, { passwordChangedAt }: Authentication): boolean {
  if (earlier.passwordChangedAt >= passwordChangedAt) return true;
  return earlier.passwordChangedAt === 0 && earlier.authAt >= undatedFrom(passwordChangedAt);
}

/** Adds a second factor to a session. Returns the new cookie, or nothing if the session has ended meanwhile. */
export async function stepUp(
  deps: Needs<'audit' | 'store.sessions'>,
  session: Session,
  method: string,
  source: SignInSource,
): Promise<string | undefined> {
  const authentication = {
    ...session.authentication,
    amr: [...new Set([...session.authentication.amr, method, 'mfa'])],
  };
  const cookie = newSecret();
  if (!(await deps.store.sessions.replace({ ...session, authentication }, cookie, source.credential))) return undefined;
  recordSignIn(deps, authentication, source);
  return cookie;
}

export async function closeSession(
  deps: Needs<'audit' | 'store.access'>,
  session: Session,
  source: Omit<SignInSource, 'userAgent'>,
): Promise<void> {
  const { sub, username } = session.authentication;
  await deps.store.access.end(sub, { kind: 'session', sessionId: session.id });
  deps.audit.record({ code: 'session.signed-out' }, source.caller, { sub, username, client: source.clientId });
}

export function recordSignIn(
  deps: Needs<'audit'>,
  authentication: Authentication,
  source: Omit<SignInSource, 'userAgent'>,
): void {
  const { sub, username, amr } = authentication;
  deps.audit.record({ code: 'session.signed-in', methods: amr }, source.caller, {
    sub,
    username,
    client: source.clientId,
  });
}

export async function endAccess(
  deps: Needs<'audit' | 'store.access'>,
  person: { sub: string; username: string },
  revocation: Revocation,
  reason: EventOf<'access'>,
  caller?: Caller,
): Promise<Revoked> {
  const ended = await deps.store.access.end(person.sub, revocation);
  if (ended.sessions + ended.grants > 0) {
    const client = revocation.kind === 'app' ? revocation.clientId : undefined;
    deps.audit.record(reason, caller, { sub: person.sub, username: person.username, client });
  }
  return ended;
}
