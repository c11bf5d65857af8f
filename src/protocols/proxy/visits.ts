import { LRUCache } from 'lru-cache';
import type { Caller } from '../../audit/audit.js';
import type { PathRule } from '../../config/proxy.js';
import type { Identity } from '../../directory/directory.js';
import { decide } from '../../policy/decide.js';
import { isRefusedByApp, type Refusal } from '../../policy/refusals.js';
import { type ClaimsDeps, claimsToSend } from '../../services/claims.js';
import type { Needs } from '../../services/services.js';
import { type RecheckDeps, recheck } from '../../sessions/recheck.js';
import type { Session } from '../../store/sessions.js';
import { readTicket, type Ticket } from './app-cookies.js';
import type { GuardedApp } from './apps.js';
import { type IdentityHeaders, identityHeaders } from './identity-headers.js';
import type { ProxyRefusal } from './question.js';

export type VisitsDeps = Needs<'config' | 'sealer' | 'store.sessions'> & RecheckDeps & ClaimsDeps;

export type Verdict =
  | { kind: 'allow'; headers: IdentityHeaders }
  | { kind: 'sign-in' | 'no-access'; refusal: Refusal }
  | { kind: 'unsendable'; refusal: ProxyRefusal; person: { sub: string; username: string } };

/** A signed-in person at one app. Its times are monotonic, and taken before the reads that they date. */
interface Visit {
  session: Session;
  identity: Identity;
  readAt: number;
  /** By address and path rules. */
  verdicts: Map<string, Verdict>;
}

interface Entry {
  ticket: Ticket;
  checkedAt: number;
  isPending: boolean;
  /** A failure is kept too, so that an outage costs one attempt a second. */
  outcome: Promise<Visit | Refusal>;
  last?: Visit;
  /** The outcome, once it has come and is a visit. */
  confirmed?: Visit;
}

const NO_SESSION: Refusal = { code: 'no-session' };
const SESSION_FRESH_MS = 1000;
const MOST_VERDICTS = 8;
const MOST_BYTES = 64 * 2 ** 20;
/** Estimates, which bound the memory. */
const BYTES_OF_ENTRY = 4096;
const BYTES_OF_GROUP = 400;
/** A session is extended once this share of its idle time has passed. */
const IDLE_SHARE = 0.1;

/**
 * Decides about requests from memory. For each cookie in use, the session is read once a second, and the directory twice
 * within `watch`. Nothing older is ever used, so no instance needs to hear from another.
 */
export class Visits {
  private readonly entries = new LRUCache<string, Entry>({
    maxSize: MOST_BYTES,
    sizeCalculation: ({ last }) => BYTES_OF_ENTRY + BYTES_OF_GROUP * (last?.identity.groups.length ?? 0),
  });
  private readonly watchMs: number;

  constructor(private readonly deps: VisitsDeps) {
    this.watchMs = deps.config.watch * 1000;
  }

  async judge(
    app: GuardedApp,
    cookie: string | undefined,
    caller: Caller,
    paths: readonly PathRule[],
  ): Promise<Verdict> {
    const visit = cookie ? await this.freshOutcome(app, cookie, caller) : NO_SESSION;
    if ('code' in visit) return { kind: 'sign-in', refusal: visit };
    const key = verdictKey(caller.address, paths);
    const known = visit.verdicts.get(key);
    if (known) return known;
    const verdict = verdictOn(this.deps, app, visit, caller.address, paths);
    if (visit.verdicts.size >= MOST_VERDICTS) visit.verdicts.clear();
    visit.verdicts.set(key, verdict);
    return verdict;
  }

  /** What `judge` would answer, if that needs no read and no decision. */
  recall(app: GuardedApp, cookie: string, address: string, paths: readonly PathRule[]): Verdict | undefined {
    const now = performance.now();
    const entry = this.entries.get(`${app.origin} ${cookie}`);
    const visit = entry && this.isFresh(entry, now) ? entry.confirmed : undefined;
    return visit && now - visit.readAt <= this.watchMs ? visit.verdicts.get(verdictKey(address, paths)) : undefined;
  }

  /** A slow read may have begun long before this request, and before a sign-out. The request then waits for the next. */
  private async freshOutcome(app: GuardedApp, cookie: string, caller: Caller): Promise<Visit | Refusal> {
    const askedAt = performance.now();
    for (let now = askedAt; ; now = performance.now()) {
      const entry = this.entryOf(app, cookie, caller, now);
      if (!entry) return NO_SESSION;
      const outcome = await entry.outcome;
      if (this.isFresh(entry, askedAt)) return outcome;
    }
  }

  private isFresh({ checkedAt }: Entry, now: number): boolean {
    return now - checkedAt < Math.min(SESSION_FRESH_MS, this.watchMs / 2);
  }

  private entryOf(app: GuardedApp, cookie: string, caller: Caller, now: number): Entry | undefined {
    const key = `${app.origin} ${cookie}`;
    const known = this.entries.get(key);
    if (known && (known.isPending || this.isFresh(known, now))) return known;
    const ticket = known?.ticket ?? readTicket(this.deps, app, cookie);
    if (!ticket) return undefined;
    const outcome = this.read(app, ticket, caller, known?.last);
    const entry: Entry = { ticket, checkedAt: now, isPending: true, outcome, last: known?.last };
    // A copy, as a slice of the Cookie header would keep all of that in memory.
    const ownKey = Buffer.from(key).toString();
    const settle = (confirmed?: Visit, last = confirmed): void =>
      void this.entries.set(ownKey, { ...entry, isPending: false, last, confirmed });
    outcome.then(
      (visit) => settle('code' in visit ? undefined : visit),
      () => settle(undefined, entry.last),
    );
    this.entries.set(ownKey, entry);
    return entry;
  }

  private async read(app: GuardedApp, ticket: Ticket, caller: Caller, last?: Visit): Promise<Visit | Refusal> {
    const readAt = performance.now();
    const session = await sessionOf(this.deps, app, ticket);
    if (!session) return NO_SESSION;
    const wasLetIn = [...(last?.verdicts.values() ?? [])].some(({ kind }) => kind === 'allow');
    if (wasLetIn) await noteActivity(this.deps, session);
    const isSameSignIn = last?.session.authentication.authAt === session.authentication.authAt;
    if (last && isSameSignIn && readAt - last.readAt < this.watchMs / 2) {
      return { ...last, session, verdicts: new Map() };
    }
    const decision = await recheck(this.deps, session.authentication, { client: app.client, caller });
    if (!('identity' in decision)) return decision.refusal;
    if (decision.outcome === 'step-up' && decision.step === 'sign-in') return decision.refusal;
    return { session, identity: decision.identity, readAt, verdicts: new Map() };
  }
}

function verdictKey(address: string, paths: readonly PathRule[]): string {
  return [address, ...paths.map(({ path }) => path)].join('\n');
}

/** A cookie from before the app was last put out of the session stays dead when the app joins again. */
async function sessionOf(
  { store }: Needs<'store.sessions'>,
  { client }: GuardedApp,
  { sessionId, issuedAt }: Ticket,
): Promise<Session | undefined> {
  const [session, joinedAt] = await Promise.all([
    store.sessions.byId(sessionId),
    joinTime({ store }, sessionId, client.id),
  ]);
  return joinedAt !== undefined && issuedAt >= joinedAt ? session : undefined;
}

export async function joinTime(
  { store }: Needs<'store.sessions'>,
  sessionId: string,
  clientId: string,
): Promise<number | undefined> {
  const data = (await store.sessions.participantsOf(sessionId)).find((each) => each.clientId === clientId)?.data;
  return data?.joinedAt === undefined ? undefined : Number(data.joinedAt);
}

async function noteActivity(deps: Needs<'config' | 'now' | 'store.sessions'>, session: Session): Promise<void> {
  const idleMs = deps.config.session.idle * 1000;
  const isDue = session.expiresAt < Math.min(session.maxAt, deps.now() + idleMs * (1 - IDLE_SHARE));
  if (isDue) await deps.store.sessions.extend(session, idleMs);
}

function verdictOn(
  deps: ClaimsDeps,
  app: GuardedApp,
  { session: { authentication }, identity }: Visit,
  address: string,
  paths: readonly PathRule[],
): Verdict {
  const { client } = app;
  const decision = decide(identity, { client }, { now: deps.now(), address, authentication, paths }, deps.policy);
  if (decision.outcome !== 'allow') {
    return { kind: isRefusedByApp(decision.refusal.code) ? 'no-access' : 'sign-in', refusal: decision.refusal };
  }
  const built = identityHeaders(app, claimsToSend(deps, decision, client, 'id'));
  if ('headers' in built) return { kind: 'allow', headers: built.headers };
  return { kind: 'unsendable', refusal: built, person: { sub: authentication.sub, username: authentication.username } };
}
