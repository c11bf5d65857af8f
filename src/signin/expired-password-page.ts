import type Router from '@koa/router';
import { authenticate } from '../accounts/authenticate.js';
import { outageOf } from '../accounts/services.js';
import type { Account } from '../directory/directory.js';
import { messageOf } from '../log/log.js';
import type { Flow, RequestState, WebContext } from '../oidc/context.js';
import { signIn } from './browser.js';
import { flowOf, withFlow } from './flow.js';
import { csrfToken, isOwnForm, openFromBrowser, readForm, sealForBrowser } from './forms.js';
import { applyNewPassword, WRONG_CURRENT } from './new-password.js';
import { showSignInForm } from './signin-form.js';
import { goTo, type Site } from './site.js';

const PATH = '/signin/password';
const PURPOSE = 'expired-password';
const LIFETIME_MS = 10 * 60_000;
const CHANGED = 'Your password was changed. Sign in with the new one.';

/** Someone who gave the right, but expired, password. The directory wants it again for the change. */
interface Pending {
  domain: string;
  sub: string;
  accountName: string;
  username: string;
  current: string;
}

export function addExpiredPasswordPage(router: Router<RequestState>, site: Site): void {
  router.get(PATH, (ctx) => showSignInForm(site, ctx, flowOf(site, ctx)));
  router.post(PATH, (ctx) => submit(site, ctx));
}

export async function showExpiredPassword(
  site: Site,
  ctx: WebContext,
  flow: Flow,
  { domain, sub, accountName, preferredUsername: username }: Account,
  current: string,
): Promise<void> {
  const pending: Pending = { domain, sub, accountName, username, current };
  show(site, ctx, flow, { username, pending: await sealForBrowser(site, ctx, PURPOSE, pending, LIFETIME_MS) });
}

function show(
  site: Site,
  ctx: WebContext,
  flow: Flow,
  data: { username: string; pending: string; problem?: string },
  status?: number,
): void {
  const action = site.config.issuer + withFlow(site, PATH, flow);
  site.pages.show(ctx, 'expired-password', { ...data, action, csrf: csrfToken(site, ctx) }, status);
}

async function submit(site: Site, ctx: WebContext): Promise<void> {
  const flow = flowOf(site, ctx);
  const form = await readForm(ctx);
  const sealed = form.text('pending');
  const pending = isOwnForm(site, ctx, form) ? await openFromBrowser<Pending>(site, ctx, PURPOSE, sealed) : undefined;
  if (!pending) {
    return showSignInForm(site, ctx, flow, {
      status: 403,
      problem: 'That form had expired. Sign in again.',
      stale: true,
    });
  }
  const { username } = pending;
  let problem: string | undefined;
  try {
    problem = await applyNewPassword(site, ctx, form, { ...pending, clientId: flow.clientId });
  } catch (error) {
    problem = `That isn’t possible right now, because ${noteOutage(site, ctx, error)}. Try again in a moment.`;
    return show(site, ctx, flow, { username, pending: sealed, problem }, 503);
  }
  // This form has no field for the current password. It was right, so it has been changed since.
  if (problem === WRONG_CURRENT) return showSignInForm(site, ctx, flow, { username, problem: CHANGED });
  if (problem) return show(site, ctx, flow, { username, pending: sealed, problem });

  try {
    if (await signInWith(site, ctx, flow, pending, form.password('newPassword'))) return goTo(site, ctx, flow.returnTo);
    showSignInForm(site, ctx, flow, { username, problem: CHANGED });
  } catch (error) {
    noteOutage(site, ctx, error);
    showSignInForm(site, ctx, flow, { status: 503, username, problem: CHANGED });
  }
}

/** The change proves the old password, but only a bind applies logon hours and the like. */
async function signInWith(
  site: Site,
  ctx: WebContext,
  flow: Flow,
  person: Pending,
  password: string,
): Promise<boolean> {
  const outcome = await authenticate(site, {
    typed: `${person.domain}\\${person.accountName}`,
    password,
    caller: ctx.state.caller,
    clientId: flow.clientId,
    knowsBrowser: (sub) => sub === person.sub,
  });
  if (outcome.kind === 'accepted') await signIn(site, ctx, outcome.proof, flow.clientId);
  return outcome.kind === 'accepted';
}

/** Returns what is out of service. Any other error is thrown on. */
function noteOutage(site: Site, ctx: WebContext, error: unknown): string {
  const outage = outageOf(error);
  if (!outage) throw error;
  site.log.error({ ...ctx.state.caller, reason: messageOf(error) }, outage);
  ctx.set('Retry-After', '5');
  return outage;
}
