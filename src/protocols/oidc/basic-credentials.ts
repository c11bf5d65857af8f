import { Readable } from 'node:stream';
import type { Config } from '../../config/config.js';
import type { WebContext } from '../../web/context.js';
import { isOidcClient, isPublic, type SecretChecker } from './clients.js';

export interface Credentials {
  id: string;
  secret: string;
}

/** A client id may hold colons, as a URL does. */
const MAX_COLONS = 4;

/** The Basic credentials of a form that a program posts, if they are right in any spelling that real clients use. */
export function basicCredentialsReader(
  config: Config,
  isSecretOf: SecretChecker,
): (ctx: WebContext) => Credentials | undefined {
  const publicIds = new Set(
    config.clients.filter((client) => isOidcClient(client) && isPublic(client)).map(({ id }) => id),
  );
  const areRight = ({ id, secret }: Credentials): boolean =>
    secret === '' ? publicIds.has(id) : isSecretOf(id, secret);

  return ({ state, req, request }) => {
    const sent = state.endpoint?.kind === 'json' && /^Basic +([\w+/=-]+)$/i.exec(req.headers.authorization ?? '');
    if (!sent || !request.is('urlencoded')) return undefined;
    return readingsOf(Buffer.from(sent[1] ?? '', 'base64').toString()).find(areRight);
  };
}

/**
 * oidc-provider takes Basic credentials only as RFC 6749 spells them. Real clients also leave out the form encoding,
 * repeat the secret in the body, or send a public client's id with an empty secret. Right ones are respelt for it.
 */
export function respell(ctx: WebContext, { id, secret }: Credentials, fields: URLSearchParams): void {
  // Credentials that disagree stay as they are, and are refused.
  if (!fields.getAll('client_id').every((other) => other === id)) return;
  if (fields.getAll('client_secret').every((other) => other === secret)) fields.delete('client_secret');
  fields.set('client_id', id);
  const encoded = Buffer.from(`${encodeURIComponent(id)}:${encodeURIComponent(secret)}`).toString('base64');
  ctx.req.headers.authorization = secret === '' ? undefined : `Basic ${encoded}`;
}

function readingsOf(text: string): Credentials[] {
  const readings: Credentials[] = [];
  let colon = text.indexOf(':');
  for (let tried = 0; colon !== -1 && tried < MAX_COLONS; tried++, colon = text.indexOf(':', colon + 1)) {
    const raw = { id: text.slice(0, colon), secret: text.slice(colon + 1) };
    if (/[%+]/.test(text)) readings.push({ id: formDecoded(raw.id), secret: formDecoded(raw.secret) });
    readings.push(raw);
  }
  return readings;
}

function formDecoded(text: string): string {
  try {
    return decodeURIComponent(text.replaceAll('+', ' '));
  } catch {
    return text;
  }
}

/** The body has been read, so what follows gets a request that holds it again. */
export async function withBody(ctx: WebContext, fields: URLSearchParams, next: () => Promise<unknown>): Promise<void> {
  const { req } = ctx;
  const body = Buffer.from(fields.toString());
  const headers = { ...req.headers, 'content-length': String(body.length), 'transfer-encoding': undefined };
  const again = Object.assign(Readable.from([body]), { headers, method: req.method, url: req.url, socket: req.socket });
  Object.assign(ctx.request, { req: again });
  Object.assign(ctx, { req: again });
  try {
    await next();
  } finally {
    ctx.req = req;
    ctx.request.req = req;
  }
}
