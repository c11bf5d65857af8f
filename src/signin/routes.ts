import type Router from '@koa/router';
import type { RequestState } from '../oidc/context.js';
import { addAccountPage } from './account-page.js';
import { addDevicePage } from './device-page.js';
import { addExpiredPasswordPage } from './expired-password-page.js';
import { addEnrolPage } from './factors/enrol-page.js';
import { addFactorPage } from './factors/factor-page.js';
import { addPasskeySignIn } from './factors/passkey-signin.js';
import { ACCOUNT_PATH } from './flow.js';
import { addLogoutPage } from './logout-page.js';
import { addSignInPage } from './signin-page.js';
import { goTo, type Site } from './site.js';
import { addUpstreamPages } from './upstream-page.js';

export function addPages(router: Router<RequestState>, site: Site): void {
  router.get('/', (ctx) => goTo(site, ctx, ACCOUNT_PATH));
  router.get('/assets/:name', (ctx, next) => (site.pages.serveAsset(ctx, ctx.params.name ?? '') ? undefined : next()));
  addSignInPage(router, site);
  addExpiredPasswordPage(router, site);
  addPasskeySignIn(router, site);
  addUpstreamPages(router, site);
  addFactorPage(router, site);
  addEnrolPage(router, site);
  addLogoutPage(router, site);
  addDevicePage(router, site);
  addAccountPage(router, site);
}
