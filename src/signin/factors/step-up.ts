import { causeOf } from '../../accounts/reasons.js';
import { stepUp } from '../../accounts/sessions.js';
import { recheck } from '../../accounts/standing.js';
import type { Identity } from '../../directory/directory.js';
import type { Flow, WebContext } from '../../oidc/context.js';
import type { Session } from '../../store/sessions.js';
import { currentSession, visitOf } from '../browser.js';
import { setCookie } from '../cookies.js';
import { flowOf, STEP_PATHS, withFlow } from '../flow.js';
import { goTo, type Site } from '../site.js';

/** Someone who has signed in, perhaps with one factor alone, and whose account is in order. */
export interface Candidate {
  session: Session;
  identity: Identity;
  flow: Flow;
}

/** Undefined: the browser has been sent to the sign-in form. */
export async function requireCandidate(site: Site, ctx: WebContext): Promise<Candidate | undefined> {
  const flow = flowOf(site, ctx);
  const session = await currentSession(site, ctx);
  if (session) {
    const standing = await recheck(site, session.proof, { caller: ctx.state.caller, beforeSecondFactor: true });
    if (standing.kind === 'good') return { session, identity: standing.identity, flow };
    refuseFactor(site, ctx, { session, flow }, causeOf(standing.reason));
  }
  goTo(site, ctx, withFlow(site, STEP_PATHS['sign-in'], flow));
  return undefined;
}

export async function completeStepUp(
  site: Site,
  ctx: WebContext,
  { session, flow }: Candidate,
  method: string,
  factorId: string | undefined,
): Promise<void> {
  const voucher = factorId === undefined ? undefined : ({ kind: 'factor', id: factorId } as const);
  const cookie = await stepUp(site, session, method, { ...visitOf(ctx, flow.clientId), voucher });
  setCookie(site.config, ctx, 'session', cookie ?? null);
}

export function refuseFactor(
  site: Site,
  ctx: WebContext,
  { session, flow }: Omit<Candidate, 'identity'>,
  cause: string,
): void {
  const { sub, username } = session.proof;
  site.audit.record('refusal', ctx.state.caller, {
    sub,
    username,
    client: flow.clientId,
    reason: `second factor: ${cause}`,
  });
}
