import type { Services } from '../accounts/services.js';
import type { WebContext } from '../oidc/context.js';
import { browserId } from './browser.js';

export const MAX_BODY_BYTES = 56 * 1024;
const MAX_PASSWORD_LENGTH = 1024;

/** A request that can't be served, for a reason that the caller may read. */
export class BadRequest extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export class Form {
  constructor(private readonly fields: URLSearchParams) {}

  text(name: string): string {
    return this.fields.get(name) ?? '';
  }

  /** Exactly as typed. */
  password(name: string): string {
    const value = this.text(name);
    if (value.length > MAX_PASSWORD_LENGTH) {
      throw new BadRequest(400, `a password may have ${MAX_PASSWORD_LENGTH} characters at most`);
    }
    return value;
  }
}

export async function readForm(ctx: WebContext): Promise<Form> {
  const tooLarge = (): BadRequest => new BadRequest(413, `the body may have ${MAX_BODY_BYTES / 1024} KB at most`);
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of ctx.req.iterator({ destroyOnReturn: false })) {
      size += chunk.length;
      if (size > MAX_BODY_BYTES) break;
      chunks.push(chunk);
    }
  } catch {
    throw new BadRequest(400, 'the body was cut off');
  }
  if (size > MAX_BODY_BYTES) throw tooLarge();
  return new Form(new URLSearchParams(ctx.is('urlencoded') ? Buffer.concat(chunks).toString() : ''));
}

/** The value of a form's `csrf` field. */
export function csrfToken(services: Services, ctx: WebContext): string {
  return services.sealer.sign('csrf', browserId(services, ctx));
}

/** Whether this browser sent the form from one of our pages. */
export function isOwnForm(services: Services, ctx: WebContext, form: Form): boolean {
  const origin = ctx.get('origin');
  const fromHere = origin === '' || origin === 'null' || origin === new URL(services.config.issuer).origin;
  const fromElsewhere = ['cross-site', 'same-site'].includes(ctx.get('sec-fetch-site'));
  return fromHere && !fromElsewhere && services.sealer.verifies('csrf', browserId(services, ctx), form.text('csrf'));
}

export async function readOwnForm(services: Services, ctx: WebContext): Promise<Form> {
  const form = await readForm(ctx);
  if (isOwnForm(services, ctx, form)) return form;
  throw new BadRequest(403, 'the form has expired or came from another site, so nothing was done. Load the page again');
}

/** Hides a value in a form, for this browser and for a limited time. */
export function sealForBrowser(
  services: Services,
  ctx: WebContext,
  purpose: string,
  value: unknown,
  lifetimeMs: number,
): Promise<string> {
  return services.sealer.seal(purpose, {
    value,
    browser: browserId(services, ctx),
    until: services.now() + lifetimeMs,
  });
}

export async function openFromBrowser<Value>(
  services: Services,
  ctx: WebContext,
  purpose: string,
  sealed: string,
): Promise<Value | undefined> {
  const opened = (await services.sealer.open<{ value: Value; browser: string; until: number }>(purpose, sealed))?.value;
  return opened?.browser === browserId(services, ctx) && opened.until > services.now() ? opened.value : undefined;
}
