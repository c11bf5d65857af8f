import type Router from '@koa/router';
import { type AuthenticateDeps, type Authenticated, authenticate } from '../../authentication/authenticate.js';
import { authenticateByWindows, type WindowsDeps, windowsDomainsFor } from '../../authentication/windows.js';
import { findClient } from '../../config/clients.js';
import { messageOf } from '../../log/log.js';
import { message } from '../../messages/message.js';
import { isConcealed, isRefusedByApp } from '../../policy/refusals.js';
import { outageOf } from '../../services/outages.js';
import type { Needs } from '../../services/services.js';
import { handOver } from '../../sessions/just-signed-in.js';
import { recheck } from '../../sessions/recheck.js';
import { type BrowserDeps, currentSession, hasSignedOut, knowsPerson, signIn } from '../../web/browser.js';
import type { RequestState, WebContext } from '../../web/context.js';
import { type Feedback, feedbackOf } from '../../web/feedback.js';
import { type Flow, flowOf, STEP_PATHS } from '../../web/flow.js';
import { addForm, type FormRouteDeps, stepPage } from '../../web/form-route.js';
import type { Form } from '../../web/forms.js';
import { outageText } from '../../web/outage-texts.js';
import { goTo, queryOf } from '../../web/responses.js';
import type { PageNeeds } from '../../web/views.js';
import { refusalWithAdvice } from '../refusal-texts.js';
import { askForNewPassword, type ExpiredPasswordPageDeps } from './expired-password-page.js';
import { showExpired } from './expired-request.js';
import { type NoAccessDeps, showNoAccess } from './no-access-page.js';
import { type SigninFormDeps, showSignInForm, windowsToken } from './signin-form.js';

type Deps = NoAccessDeps &
  PageNeeds<'log' | 'sealer' | 'store.sessions'> &
  AuthenticateDeps &
  BrowserDeps &
  ExpiredPasswordPageDeps &
  FormRouteDeps &
  SigninFormDeps &
  WindowsDeps;

type Refused = Extract<Authenticated, { kind: 'refused' }>;

export function addSignInPage(router: Router<RequestState>, deps: Deps): void {
  router.get(STEP_PATHS['sign-in'], (ctx) => open(deps, ctx));
  addForm(router, deps, {
    path: STEP_PATHS['sign-in'],
    kind: 'sign-in',
    page: stepPage(deps, STEP_PATHS['sign-in']),
    submit: (ctx, form) => submit(deps, ctx, form),
  });
  router.get(STEP_PATHS['no-access'], (ctx) => showNoAccess(deps, ctx));
}

async function open(deps: Deps, ctx: WebContext): Promise<void> {
  const flow = flowOf(deps, ctx);
  if (flow.expiresAt !== undefined && flow.expiresAt <= deps.now())
    return showExpired(deps, ctx, flow.clientId, await currentSession(deps, ctx));
  // Whoever has just sent a form reads its answer, and is not signed in by Windows instead.
  const feedback = feedbackOf(ctx);
  if (feedback) return showSignInForm(deps, ctx, flow, feedback);
  if (await isSignedInFor(deps, ctx, flow)) return goTo(deps, ctx, flow.returnTo);
  const domains = windowsDomainsFor(deps.config, ctx.state.caller.address);
  const chosen = domains.length > 0 && queryOf(ctx, 'windows') === (await windowsToken(deps, ctx));
  if (domains.length === 0 || flow.interactive || (hasSignedOut(deps, ctx) && !chosen)) {
    return showSignInForm(deps, ctx, flow);
  }

  const ticket = /^(?:Negotiate|NTLM) +(.*)$/i.exec(ctx.get('authorization'))?.[1];
  if (ticket === undefined) {
    ctx.set('WWW-Authenticate', 'Negotiate');
    return showSignInForm(deps, ctx, flow, { status: 401 });
  }
  const outcome = await authenticateByWindows(
    deps,
    { caller: ctx.state.caller, clientId: flow.clientId },
    domains,
    ticket,
  );
  if (outcome?.kind !== 'accepted') {
    const problem = chosen ? message('signin.windows-failed') : undefined;
    return showSignInForm(deps, ctx, flow, { problem });
  }
  await signIn(deps, ctx, outcome.authentication, flow.clientId);
  goTo(deps, ctx, flow.returnTo);
}

/** Another tab has signed in since this page was first shown, or the person has come Back to it. */
async function isSignedInFor(deps: Deps, ctx: WebContext, flow: Flow): Promise<boolean> {
  if (queryOf(ctx, 'flow') === undefined || flow.interactive || flow.recent || flow.otherPerson) return false;
  const session = await currentSession(deps, ctx);
  if (!session) return false;
  const { caller } = ctx.state;
  const client = findClient(deps.config, flow.clientId);
  const decision = await recheck(deps, session.authentication, { client, caller, address: caller.address });
  if (decision.outcome === 'deny') return isRefusedByApp(decision.refusal.code);
  return decision.outcome === 'allow' || decision.step !== 'sign-in';
}

async function submit(deps: Deps, ctx: WebContext, form: Form): Promise<void> {
  const flow = flowOf(deps, ctx);
  const username = form.text('username');
  try {
    await tryPassword(deps, ctx, flow, username, form.password('password'));
  } catch (error) {
    const outage = outageOf(error);
    if (!outage) throw error;
    deps.log.error({ ...ctx.state.caller, client: flow.clientId, reason: messageOf(error) }, outage);
    ctx.set('Retry-After', '5');
    const problem = outageText('signin', error);
    await showSignInForm(deps, ctx, flow, { status: 503, problem, username });
  }
}

async function tryPassword(deps: Deps, ctx: WebContext, flow: Flow, typed: string, password: string): Promise<void> {
  const outcome = await authenticate(deps, {
    typed,
    password,
    caller: ctx.state.caller,
    clientId: flow.clientId,
    knowsBrowser: (sub) => knowsPerson(deps, ctx, sub),
  });
  if (outcome.kind === 'accepted') {
    handOver(deps, outcome.authentication, outcome.identity);
    await signIn(deps, ctx, outcome.authentication, flow.clientId);
    return goTo(deps, ctx, flow.returnTo);
  }
  const { reason, account } = outcome;
  if (account && (reason === 'password-expired' || reason === 'must-change-password')) {
    return askForNewPassword(deps, ctx, flow, account, password);
  }
  await showSignInForm(deps, ctx, flow, { ...explain(deps, ctx, outcome), username: typed });
}

function explain(deps: Needs<'config' | 'sealer'>, ctx: WebContext, { reason, account }: Refused): Feedback {
  if (reason === 'address-limited') {
    ctx.set('Retry-After', String(deps.config.shield.window));
    return { status: 429, problem: refusalWithAdvice(reason, 'try-later') };
  }
  if ((reason === 'paused' || reason === 'locked') && account && knowsPerson(deps, ctx, account.sub)) {
    return { problem: message(`signin.${reason}`) };
  }
  if (isConcealed(reason)) return { problem: message('signin.refused') };
  return { problem: refusalWithAdvice(reason, 'ask-help-desk') };
}
