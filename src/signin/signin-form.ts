import { findClient } from '../accounts/services.js';
import type { Flow, WebContext } from '../oidc/context.js';
import { STEP_PATHS, withFlow } from './flow.js';
import { csrfToken } from './forms.js';
import { linkToApp, type Site } from './site.js';
import { windowsDomainsFor } from './windows.js';

export interface FormState {
  status?: number;
  problem?: string;
  username?: string;
  /** The form went stale, so the way back to the app is shown. */
  stale?: boolean;
}

export function showSignInForm(site: Site, ctx: WebContext, flow: Flow, state: FormState = {}): void {
  const client = findClient(site.config, flow.clientId);
  const action = site.config.issuer + withFlow(site, STEP_PATHS['sign-in'], flow);
  const offersWindows = !flow.interactive && windowsDomainsFor(site.config, ctx).length > 0;
  const data = {
    action,
    csrf: csrfToken(site, ctx),
    appName: client?.name,
    username: (state.username ?? flow.hint ?? '').slice(0, 256),
    problem: state.problem,
    windowsUrl: offersWindows ? `${action}&windows=1` : undefined,
    back: state.stale ? linkToApp(client) : undefined,
  };
  site.pages.show(ctx, 'signin', data, state.status);
}
