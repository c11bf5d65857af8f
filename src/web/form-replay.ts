import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '../config/config.js';
import { outageKindOf } from '../services/outages.js';
import type { Needs } from '../services/services.js';
import type { FormRecord } from '../store/form-answers.js';
import { Sealer } from '../store/sealer.js';
import type { Session } from '../store/sessions.js';
import { currentSession } from './browser.js';
import type { WebContext } from './context.js';
import { type CookieName, cookieAfterAnswer, getCookie, setCookie } from './cookies.js';
import { feedbackSentBy } from './feedback.js';
import type { Form } from './forms.js';

// A double click, a reload and a lost answer all send the same request again. The first one does the work, and the
// others get its answer, cookies included. The answer is sealed with a key that is made from the request, so neither
// the store nor `secret` opens it.

export type FormReplayDeps = Needs<'config' | 'now' | 'sealer' | 'store.formAnswers' | 'store.sessions'>;

interface Answer {
  status: number;
  headers: Record<string, string | string[]>;
  body: string;
  /** The browser's session and epoch cookies, without this answer and with it. */
  cookies: string[];
  /** The cookie of the session that it left open. */
  session?: string;
  /** Of a refusal: the last page that the browser had got. Whoever has seen another since is trying again. */
  lastPage?: string;
}

const PURPOSE = 'form-answer';
const ANSWER_MS = 10 * 60_000;
const REFUSAL_MS = 30_000;
/** After this, the instance that took the form is taken to have died. */
const CLAIM_MS = 45_000;
const POLL_MS = 50;
const MAX_BODY_LENGTH = 64 * 1024;
const HEADERS = [
  'content-disposition',
  'content-language',
  'content-security-policy',
  'content-type',
  'location',
  'retry-after',
  'set-cookie',
];

/** For a form whose token has been verified, as that is what ties the request to this browser. */
export async function answerOnce(
  deps: FormReplayDeps,
  ctx: WebContext,
  form: Form,
  work: () => Promise<void>,
): Promise<void> {
  const key = deps.sealer.sign(PURPOSE, `${ctx.url} ${form.encoded}`);
  const turn = await awaitTurn(deps, ctx, key).catch(ignoreStoreOutage);
  // The form's own code words an outage best.
  if (turn === undefined) return work();
  if (turn === 'gone') return;
  if (turn !== 'first') return repeat(deps.config, ctx, turn);
  let isKept = false;
  try {
    const before = await currentSession(deps, ctx);
    await work();
    if (mayKeep(ctx, form))
      isKept = (await keep(deps, ctx, key, before?.authentication.sub).catch(ignoreStoreOutage)) ?? false;
  } finally {
    if (!isKept) await deps.store.formAnswers.release(key).catch(ignoreStoreOutage);
  }
}

async function awaitTurn(deps: FormReplayDeps, ctx: WebContext, key: string): Promise<Answer | 'first' | 'gone'> {
  const { formAnswers } = deps.store;
  let outdated: FormRecord | undefined;
  while (!(await formAnswers.claim(key, deps.now() + CLAIM_MS, outdated))) {
    const found = await finishedRecord(deps, ctx, key);
    if (found === 'gone') return found;
    const answer = found?.sealed && (await new Sealer([key]).open<Answer>(PURPOSE, found.sealed))?.value;
    if (answer && (await stillHolds(deps, ctx, answer))) return answer;
    outdated = found;
  }
  return 'first';
}

/** A browser that has hung up waits no longer, or a stranger could pile up requests that all poll the store. */
async function finishedRecord(
  deps: FormReplayDeps,
  ctx: WebContext,
  key: string,
): Promise<FormRecord | 'gone' | undefined> {
  for (; ; await sleep(POLL_MS)) {
    const found = await deps.store.formAnswers.find(key);
    if (found && (!ctx.writable || ctx.req.socket.destroyed)) return 'gone';
    if (!found || found.sealed !== undefined) return found;
  }
}

/** Any sign-in or sign-out since has changed the browser's cookies, or ended the session. */
async function stillHolds({ config, store }: FormReplayDeps, ctx: WebContext, answer: Answer): Promise<boolean> {
  if (answer.lastPage !== undefined && answer.lastPage !== lastPageOf(config, ctx)) return false;
  if (!answer.cookies.includes(signInCookies(config, ctx, getCookie))) return false;
  return answer.session === undefined || (await store.sessions.byCookie(answer.session)) !== undefined;
}

function repeat(config: Config, ctx: WebContext, { status, headers, body }: Answer): void {
  ctx.status = status;
  ctx.body = body;
  ctx.set(headers);
  // The first click may have spent the app's request that this redirect leads to: see `goOnToApp`.
  if (status === 303) setCookie(config, ctx, 'repeated', '1');
}

function mayKeep(ctx: WebContext, form: Form): boolean {
  const feedback = feedbackSentBy(ctx);
  // An outage may be over at the next try, and `pending` holds an expired password.
  if ((feedback?.status ?? ctx.status) >= 500 || feedback?.pending !== undefined) return false;
  // `carryFeedback` has yet to turn this page into a redirect.
  if (form.hasPassword && ctx.status !== 303) return false;
  return typeof ctx.body === 'string' && ctx.body.length <= MAX_BODY_LENGTH;
}

async function keep(deps: FormReplayDeps, ctx: WebContext, key: string, sub: string | undefined): Promise<true> {
  const { config, store } = deps;
  const cookie = cookieAfterAnswer(config, ctx, 'session');
  const session = cookie === undefined ? undefined : await sessionOf(deps, ctx, cookie);
  const asksAgain = ctx.status !== 303 && ctx.state.showing !== undefined;
  const isRefusal = asksAgain || ctx.status >= 400 || feedbackSentBy(ctx)?.problem !== undefined;
  const answer: Answer = {
    status: ctx.status,
    headers: Object.fromEntries(
      HEADERS.filter((name) => ctx.res.hasHeader(name)).map((name) => [name, ctx.response.get(name)]),
    ),
    body: ctx.status === 303 ? '' : String(ctx.body),
    cookies: [getCookie, cookieAfterAnswer].map((read) => signInCookies(config, ctx, read)),
    session: session && cookie,
    lastPage: isRefusal ? lastPageOf(config, ctx) : undefined,
  };
  const sealed = await new Sealer([key]).seal(PURPOSE, answer);
  const expiresAt = deps.now() + (isRefusal ? REFUSAL_MS : ANSWER_MS);
  await store.formAnswers.keep(key, session?.authentication.sub ?? sub, sealed, expiresAt);
  return true;
}

async function sessionOf(
  { store }: FormReplayDeps,
  { state }: WebContext,
  cookie: string,
): Promise<Session | undefined> {
  return state.opened?.cookie === cookie ? state.opened.session : store.sessions.byCookie(cookie);
}

function signInCookies(config: Config, ctx: WebContext, read: typeof getCookie): string {
  return (['session', 'epoch'] satisfies CookieName[]).map((name) => read(config, ctx, name)).join(' ');
}

function lastPageOf(config: Config, ctx: WebContext): string {
  return getCookie(config, ctx, 'page') ?? '';
}

function ignoreStoreOutage(error: unknown): undefined {
  if (outageKindOf(error) !== 'store') throw error;
}
