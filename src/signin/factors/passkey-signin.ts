import type Router from '@koa/router';
import { authenticateVouched } from '../../accounts/authenticate.js';
import type { RequestState, WebContext } from '../../oidc/context.js';
import { flowOf, PASSKEY_PATH } from '../flow.js';
import { isOwnForm, readForm } from '../forms.js';
import { finishVouched, showSignInForm } from '../signin-form.js';
import type { Site } from '../site.js';
import { verifyPasskey } from './passkeys.js';

export function addPasskeySignIn(router: Router<RequestState>, site: Site): void {
  router.get(PASSKEY_PATH, (ctx) => showSignInForm(site, ctx, flowOf(site, ctx)));
  router.post(PASSKEY_PATH, (ctx) => submit(site, ctx));
}

async function submit(site: Site, ctx: WebContext): Promise<void> {
  const flow = flowOf(site, ctx);
  const form = await readForm(ctx);
  const attempt = { caller: ctx.state.caller, clientId: flow.clientId };
  const holder = isOwnForm(site, ctx, form)
    ? await verifyPasskey(site, ctx, form)
    : { cause: 'the form failed the CSRF check' };
  if ('cause' in holder) {
    site.audit.record('refusal', attempt.caller, { client: flow.clientId, reason: `passkey: ${holder.cause}` });
    return showSignInForm(site, ctx, flow, {
      problem: 'That passkey was not accepted. Try again, or use your password.',
    });
  }
  // The key is one factor, and the PIN or fingerprint that unlocked it is another.
  const outcome = await authenticateVouched(site, attempt, holder, ['hwk', 'mfa']);
  await finishVouched(site, ctx, flow, outcome, { kind: 'factor', id: holder.factorId });
}
