import type { Provider } from 'oidc-provider';
import type { Needs } from '../../services/services.js';
import type { Session } from '../../store/sessions.js';
import { currentSession } from '../../web/browser.js';
import type { ProtocolContext } from './context.js';
import { lendSessions } from './internals/sessions.js';
import { ROUTES } from './routes.js';

/** Gives oidc-provider the browser's session. */
export function connectSessions(provider: Provider, deps: Needs<'config' | 'store.sessions'>): void {
  const begun = new WeakMap<object, Promise<Session | undefined>>();
  // Back from a page, it first reads the app's request. The session shares that trip to the store.
  provider.use((ctx, next) => {
    if (ctx.path.startsWith(`${ROUTES.authorization}/`)) {
      const session = currentSession(deps, ctx as ProtocolContext);
      // A request that is refused before then never awaits it.
      session.catch(() => undefined);
      begun.set(ctx, session);
    }
    return next();
  });
  lendSessions(provider, async (koa) => {
    const ctx = koa as ProtocolContext;
    ctx.state.session = await (begun.get(ctx) ?? currentSession(deps, ctx));
    return ctx.state.session?.authentication.sub;
  });
}
