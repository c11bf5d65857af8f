import Router from '@koa/router';
import type { Middleware, Next } from 'koa';
import type { RequestState, WebContext } from '../../web/context.js';
import { readBody, readForm } from '../../web/forms.js';
import type { Site } from '../../web/responses.js';
import { basicCredentialsReader, type Credentials, respell, withBody } from './basic-credentials.js';
import { secretChecker } from './clients.js';
import { addDevicePage } from './device-page.js';
import { plainRequestServer } from './grants/plain-request.js';
import { addLogoutPage } from './logout-page.js';
import { createProvider } from './provider.js';
import { isAuthorizationPath, JSON_ROUTES, ROUTES } from './routes.js';
import { answerUserinfo } from './userinfo.js';

export async function mount(site: Site): Promise<Middleware<RequestState>> {
  const router = new Router<RequestState>({ sensitive: true });
  addLogoutPage(router, site);
  addDevicePage(router, site);
  router.get(ROUTES.userinfo, (ctx) => answerUserinfo(site, ctx, undefined));
  router.post(ROUTES.userinfo, async (ctx) =>
    answerUserinfo(site, ctx, (await readForm(ctx)).text('access_token') || undefined),
  );
  const ownRoutes = router.routes() as Middleware<RequestState>;
  const providerRoutes = await mountProvider(site);
  return (ctx, next) => (isProviderPath(ctx.path) ? providerRoutes(ctx) : ownRoutes(ctx, next));
}

async function mountProvider(site: Site): Promise<(ctx: WebContext) => Promise<unknown>> {
  const isSecretOf = secretChecker(site.config);
  const { middleware } = await createProvider(site, isSecretOf);
  const rightCredentialsOf = basicCredentialsReader(site.config, isSecretOf);
  const servePlain = plainRequestServer(site);
  const serveKnownClient = async (ctx: WebContext, credentials: Credentials): Promise<void> => {
    const fields = new URLSearchParams((await readBody(ctx)).toString());
    if (await servePlain(ctx, credentials, fields)) return;
    respell(ctx, credentials, fields);
    await withBody(ctx, fields, () => runAll(middleware, ctx));
  };
  return (ctx) => {
    const credentials = rightCredentialsOf(ctx);
    return credentials ? serveKnownClient(ctx, credentials) : runAll(middleware, ctx);
  };
}

/** oidc-provider gets these paths and no others, so none of its own pages can be reached. */
function isProviderPath(path: string): boolean {
  return (JSON_ROUTES.has(path) && path !== ROUTES.userinfo) || isAuthorizationPath(path);
}

/** Runs another Koa app's middleware on our context, which is how Koa apps are mounted. */
function runAll(steps: readonly Middleware[], ctx: WebContext): Promise<unknown> {
  return steps.reduceRight<Next>(
    (next, step) => async () => step(ctx, next),
    async () => undefined,
  )();
}
