import { reasonOf } from '../../audit/events.js';
import { findClient } from '../../config/clients.js';
import { NAME_ID_FORMATS } from '../../config/saml.js';
import { messageOf } from '../../log/log.js';
import { nameIdSourceOf } from '../../policy/name-id.js';
import { claimsToSend } from '../../services/claims.js';
import { outageKindOf, outageOf } from '../../services/outages.js';
import type { Needs } from '../../services/services.js';
import { type AdmitDeps, type Admitted, admit, type Step } from '../../sessions/admit.js';
import { joinSession } from '../../sessions/participants.js';
import { newSecret } from '../../store/secrets.js';
import { currentSession } from '../../web/browser.js';
import type { WebContext } from '../../web/context.js';
import { STEP_PATHS, withFlow } from '../../web/flow.js';
import { goTo, queryOf } from '../../web/responses.js';
import type { PageNeeds } from '../../web/views.js';
import { asksForSecondFactor, contextClassOf } from './authn-context.js';
import { assertAnswerable, type Failure, type SignInRequest, unmetContext, unmetDemandOf } from './authn-request.js';
import { formPost } from './bindings.js';
import { type CertificateDeps, signerFor } from './certificates.js';
import { defaultAcsOf, type SamlClient, samlClientNamed } from './clients.js';
import { keepForRepeat, noteDelivery, requestOfLostAnswer } from './lost-answer.js';
import type { Markup } from './markup.js';
import { findNamesake } from './namesake.js';
import type { FailureStatus } from './outgoing.js';
import { sessionIndexOf, toAppData, transientNameOf } from './participation.js';
import { PENDING_MS, Pending, type PendingDeps } from './pending.js';
import { malformed, SamlRefusal } from './refusal.js';
import { failureResponse, successResponse } from './response.js';
import { ROUTES } from './routes.js';
import { lastingNameIdOf, type NameId } from './subject.js';

export type SignInDeps = PageNeeds<'log' | 'store.sessions'> & AdmitDeps & CertificateDeps & PendingDeps;

interface Attempt {
  client: SamlClient;
  request: SignInRequest;
  startedAt: number;
  /** Present once it waits in the store. */
  key?: string;
  /** It is spent, but its answer was lost. */
  isRepeat?: boolean;
}

type Stored = Pick<Attempt, 'request' | 'startedAt'>;

const waiting = new Pending<Stored>('saml-sign-in');

export async function beginSignIn(deps: SignInDeps, ctx: WebContext, request: SignInRequest): Promise<void> {
  const attempt = { client: samlClientNamed(deps.config, request.clientId), request, startedAt: deps.now() };
  // A post from another site carries no session cookie. The redirect brings it.
  if (ctx.method === 'POST') goTo(deps, ctx, await resumePathOf(deps, attempt));
  else await proceed(deps, ctx, attempt);
}

/** A sign-in that no app asked for. */
export function startSignIn(deps: SignInDeps, ctx: WebContext): Promise<void> {
  const client = samlClientNamed(deps.config, queryOf(ctx, 'app'));
  const acsUrl = defaultAcsOf(client);
  const relayState = queryOf(ctx, 'RelayState');
  // Apps go wherever it points, so a link to us would otherwise lead to any site.
  if (relayState !== undefined && !staysAt(relayState, acsUrl))
    throw malformed('its RelayState leads away from the app');
  return beginSignIn(deps, ctx, { clientId: client.id, acsUrl, relayState });
}

export async function resumeSignIn(deps: SignInDeps, ctx: WebContext): Promise<void> {
  const key = queryOf(ctx, 'request');
  const unspent = await waiting.get(deps, key);
  const stored = unspent ?? (await requestOfLostAnswer<Stored>(deps, ctx, key));
  if (!stored) throw new SamlRefusal({ code: 'saml.expired' }, findClient(deps.config, queryOf(ctx, 'app')));
  const client = samlClientNamed(deps.config, stored.request.clientId);
  await proceed(deps, ctx, { ...stored, client, key, isRepeat: !unspent });
}

async function proceed(deps: SignInDeps, ctx: WebContext, attempt: Attempt): Promise<void> {
  const { client, request, startedAt } = attempt;
  assertAnswerable(client, request);
  const unmet = unmetDemandOf(client, request);
  if (unmet) return fail(deps, ctx, attempt, unmet);
  const requirements = {
    notBefore: request.forceAuthn ? startedAt : undefined,
    interactive: request.forceAuthn,
    secondFactor: request.context && asksForSecondFactor(request.context),
  };
  const admission = await admit(deps, await currentSession(deps, ctx), {
    client,
    caller: ctx.state.caller,
    requirements,
  }).catch((error: unknown) => {
    if (!request.isPassive || outageKindOf(error) !== 'directory') throw error;
    deps.log.error({ ...ctx.state.caller, client: client.id, reason: messageOf(error) }, outageOf(error));
    return undefined;
  });
  // An app that only looks for a session stays usable while the directory is down.
  if (!admission) return answerFailure(deps, ctx, attempt, 'NoPassive', 'the directory is unavailable');
  if (admission.kind === 'admitted') return assertSignIn(deps, ctx, attempt, admission);

  const isDenied = admission.kind === 'no-access';
  const goesBack = isDenied && attempt.key !== undefined && 'back' in ctx.query;
  if (goesBack && request.id === undefined) return ctx.redirect(new URL('/', request.acsUrl).href);
  if (!goesBack && !request.isPassive) return sendToStep(deps, ctx, attempt, admission.kind);
  await answerFailure(deps, ctx, attempt, isDenied ? 'RequestDenied' : 'NoPassive', reasonOf(admission.refusal));
}

async function assertSignIn(deps: SignInDeps, ctx: WebContext, attempt: Attempt, admitted: Admitted): Promise<void> {
  const { client, request } = attempt;
  const { session, decision } = admitted;
  const { sub, username, authAt } = session.authentication;
  ctx.state.person = { sub, username };

  const nameId = nameIdOf(deps, attempt, admitted);
  const source = nameIdSourceOf(client.saml);
  if (!nameId) return refuse(deps, ctx, attempt, { code: 'saml.no-name-id', source });
  const namesake = nameId.format !== NAME_ID_FORMATS.transient && (await findNamesake(deps, client, sub, nameId.value));
  if (namesake) {
    deps.log.warn({ client: client.id, sub, username, namesake }, `two people have the same ${source} as their NameID`);
    return refuse(deps, ctx, attempt, { code: 'saml.shared-name-id', source });
  }
  if (request.subject !== undefined && !isNamed(nameId, request.subject)) {
    // The right person gets one chance to sign in.
    if (!request.isPassive && authAt < attempt.startedAt) return sendToStep(deps, ctx, attempt, 'sign-in', true);
    return fail(deps, ctx, attempt, { status: 'UnknownPrincipal', event: { code: 'saml.other-person' } });
  }
  const contextClass = contextClassOf(session.authentication, request.context);
  if (contextClass === undefined) return fail(deps, ctx, attempt, unmetContext(request.context));

  const participation = { nameId, sessionIndex: sessionIndexOf(deps, session.id, client.id) };
  const sessionEndsAt = Math.min(session.maxAt, deps.now() + client.saml.sessionLifetime * 1000);
  const claims = claimsToSend(deps, decision, client, 'id');
  const statement = { ...participation, claims, authAt, contextClass, sessionEndsAt };
  const response = await successResponse(deps, client, request, statement, await signerFor(deps, client.id));
  // The session has just ended, so the answer is the one for nobody.
  if (!(await joinSession(deps, session, client, toAppData(participation)))) {
    return goTo(deps, ctx, await resumePathOf(deps, attempt));
  }
  const { key, startedAt, isRepeat } = attempt;
  // A repeat doesn't prolong the time for repeats, and a forced sign-in gives one answer for one password.
  if (key !== undefined && !isRepeat && !request.forceAuthn)
    await keepForRepeat(deps, key, session.id, { request, startedAt });
  await answer(deps, ctx, attempt, response);
  deps.audit.record({ code: 'saml.assertion-issued' }, ctx.state.caller, { sub, username, client: client.id });
}

function nameIdOf(deps: Needs<'sealer'>, { client, request }: Attempt, admitted: Admitted): NameId | undefined {
  const format = NAME_ID_FORMATS.transient;
  const isTransient = client.saml.nameId.format === 'transient' || request.nameIdFormat === format;
  if (isTransient) return { format, value: transientNameOf(deps, admitted.session.id, client.id) };
  return lastingNameIdOf(client.saml, admitted.decision);
}

/** The directory ignores case in names and addresses, and an app may pass on what the person typed. */
function isNamed({ format, value }: NameId, subject: string): boolean {
  return format === NAME_ID_FORMATS.email ? value.toLowerCase() === subject.toLowerCase() : value === subject;
}

async function sendToStep(
  deps: SignInDeps,
  ctx: WebContext,
  attempt: Attempt,
  step: Step,
  interactive = attempt.request.forceAuthn,
): Promise<void> {
  const { client, request } = attempt;
  const hint = nameIdSourceOf(client.saml) === 'sub' ? undefined : request.subject?.slice(0, 256);
  const returnTo = await resumePathOf(deps, attempt);
  goTo(
    deps,
    ctx,
    withFlow(deps, STEP_PATHS[step], {
      returnTo,
      clientId: client.id,
      hint,
      interactive,
      expiresAt: attempt.startedAt + PENDING_MS,
    }),
  );
}

async function resumePathOf(deps: PendingDeps, { request, startedAt, key }: Attempt): Promise<string> {
  const stored = key ?? newSecret();
  if (key === undefined) await waiting.put(deps, stored, { request, startedAt });
  return `${ROUTES.resume}?${new URLSearchParams({ request: stored, app: request.clientId })}`;
}

/** The person is told, unless the app has asked that no page be shown. */
function refuse(deps: SignInDeps, ctx: WebContext, attempt: Attempt, event: Failure['event']): Promise<void> {
  if (!attempt.request.isPassive) throw new SamlRefusal(event, attempt.client);
  return fail(deps, ctx, attempt, { status: 'RequestDenied', event });
}

function fail(deps: SignInDeps, ctx: WebContext, attempt: Attempt, { status, event }: Failure): Promise<void> {
  deps.audit.record(event, ctx.state.caller, { ...ctx.state.person, client: attempt.client.id });
  return answerFailure(deps, ctx, attempt, status, reasonOf(event));
}

async function answerFailure(
  deps: SignInDeps,
  ctx: WebContext,
  attempt: Attempt,
  status: FailureStatus,
  message: string | undefined,
): Promise<void> {
  const signer = await signerFor(deps, attempt.client.id);
  await answer(deps, ctx, attempt, failureResponse(deps, attempt.request, { status, message }, signer));
}

/** The request is spent last, so that an outage costs the person nothing. */
async function answer(deps: SignInDeps, ctx: WebContext, attempt: Attempt, message: Markup): Promise<void> {
  const { client, request, key, isRepeat } = attempt;
  if (key !== undefined) {
    if (!isRepeat && !(await waiting.spend(deps, key))) throw new SamlRefusal({ code: 'saml.expired' }, client);
    noteDelivery(deps, ctx, key);
  }
  const { acsUrl: url, relayState } = request;
  deps.pages.show(ctx, 'form-post', formPost({ url, field: 'SAMLResponse', message, relayState }));
}

function staysAt(target: string, base: string): boolean {
  return URL.canParse(target, base) && new URL(target, base).origin === new URL(base).origin;
}
