import type { Needs } from '../services/services.js';
import { closeSession, type LifecycleDeps, openSession, type SignInSource } from '../sessions/lifecycle.js';
import type { Authentication } from '../store/authentication.js';
import { newSecret } from '../store/secrets.js';
import type { Credential, Session } from '../store/sessions.js';
import type { WebContext } from './context.js';
import { getCookie, getCookies, setCookie } from './cookies.js';
import { noteSignIn, noteSignOut } from './epoch.js';

export type BrowserDeps = Needs<'config' | 'sealer' | 'store.sessions'> & LifecycleDeps;

const KNOWN_PEOPLE = 10;
const MAX_SPARE_IDS = 30;

export async function currentSession(
  { config, store }: Needs<'config' | 'store.sessions'>,
  ctx: WebContext,
): Promise<Session | undefined> {
  const cookie = getCookie(config, ctx, 'session');
  return cookie === undefined ? undefined : store.sessions.byCookie(cookie);
}

/** A random id that forms and challenges are tied to. It is made on first use. */
export function browserId({ config }: Needs<'config'>, ctx: WebContext): string {
  ctx.state.browserId ??= getCookie(config, ctx, 'browser');
  if (ctx.state.browserId === undefined) {
    ctx.state.browserId = newSecret();
    setCookie(config, ctx, 'browser', ctx.state.browserId);
    if (ctx.method === 'GET') setCookie(config, ctx, `browser_${ctx.state.browserId.slice(0, 4)}`, ctx.state.browserId);
  }
  return ctx.state.browserId;
}

/** Tabs that open at the same moment each make an id, and the last one wins. The others live on in spare cookies. */
export function browserIds(deps: Needs<'config'>, ctx: WebContext): string[] {
  return [browserId(deps, ctx), ...getCookies(deps.config, ctx, 'browser_').slice(-MAX_SPARE_IDS)];
}

export function sourceOf(ctx: WebContext, clientId?: string): SignInSource {
  return { caller: ctx.state.caller, userAgent: ctx.get('user-agent'), clientId };
}

export async function signIn(
  deps: BrowserDeps,
  ctx: WebContext,
  authentication: Authentication,
  clientId?: string,
  credential?: Credential,
): Promise<void> {
  const { config, sealer } = deps;
  const earlier = await currentSession(deps, ctx);
  const opened = await openSession(deps, earlier, authentication, { ...sourceOf(ctx, clientId), credential });
  if (!opened) return;
  ctx.state.opened = opened;
  noteSignIn(config, ctx, earlier, opened.session);
  setCookie(config, ctx, 'session', opened.cookie);
  if (hasSignedOut(deps, ctx)) setCookie(config, ctx, 'signed_out', null);
  const known = new Set([
    sealer.sign('known', `${browserId(deps, ctx)} ${authentication.sub}`),
    ...knownPeople(deps, ctx),
  ]);
  setCookie(config, ctx, 'known', [...known].slice(0, KNOWN_PEOPLE).join('.'));
}

export async function signOut(
  deps: Needs<'audit' | 'config' | 'store.access'>,
  ctx: WebContext,
  session: Session | undefined,
  clientId?: string,
): Promise<void> {
  if (session) await closeSession(deps, session, sourceOf(ctx, clientId));
  setCookie(deps.config, ctx, 'session', null);
  setCookie(deps.config, ctx, 'signed_out', '1');
  noteSignOut(deps.config, ctx);
}

export function hasSignedOut({ config }: Needs<'config'>, ctx: WebContext): boolean {
  return getCookie(config, ctx, 'signed_out') !== undefined;
}

/** Whether this person has signed in from this browser before. */
export function knowsPerson(deps: Needs<'config' | 'sealer'>, ctx: WebContext, sub: string): boolean {
  const text = `${browserId(deps, ctx)} ${sub}`;
  return knownPeople(deps, ctx).some((signature) => deps.sealer.verifies('known', text, signature));
}

function knownPeople({ config }: Needs<'config'>, ctx: WebContext): string[] {
  const signatures = getCookie(config, ctx, 'known')?.split('.') ?? [];
  return signatures.filter((signature) => /^[\w-]{24}$/.test(signature)).slice(0, KNOWN_PEOPLE);
}
