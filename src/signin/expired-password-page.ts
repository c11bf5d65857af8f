import type Router from '@koa/router';
import { authenticate } from '../accounts/authenticate.js';
import type { Account } from '../directory/directory.js';
import type { Flow, RequestState, WebContext } from '../oidc/context.js';
import { signIn } from './browser.js';
import { flowOf, withFlow } from './flow.js';
import { csrfToken, isOwnForm, openFromBrowser, readForm, sealForBrowser } from './forms.js';
import { applyNewPassword } from './new-password.js';
import { showSignInForm } from './signin-form.js';
import { goTo, type Site } from './site.js';

const PATH = '/signin/password';
const PURPOSE = 'expired-password';
const LIFETIME_MS = 10 * 60_000;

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
): void {
  const action = site.config.issuer + withFlow(site, PATH, flow);
  site.pages.show(ctx, 'expired-password', { ...data, action, csrf: csrfToken(site, ctx) });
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
  const problem = await applyNewPassword(site, ctx, form, { ...pending, clientId: flow.clientId });
  if (problem) return show(site, ctx, flow, { username, pending: sealed, problem });

  // The change proves the old password, but only a bind applies logon hours and the like.
  const outcome = await authenticate(site, {
    typed: `${pending.domain}\\${pending.accountName}`,
    password: form.password('newPassword'),
    caller: ctx.state.caller,
    clientId: flow.clientId,
    knowsBrowser: (sub) => sub === pending.sub,
  });
  if (outcome.kind !== 'accepted') {
    return showSignInForm(site, ctx, flow, {
      username,
      problem: 'Your password was changed. Sign in with the new one.',
    });
  }
  await signIn(site, ctx, outcome.proof, flow.clientId);
  goTo(site, ctx, flow.returnTo);
}
