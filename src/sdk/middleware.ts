import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Claims } from './claims.js';
import { type Requirements, validateRequirements } from './requirements.js';
import { TokenError } from './token-error.js';
import type { Verifier } from './verifier.js';

export interface MiddlewareOptions extends Requirements {
  /**
   * What precedes the request's path in the URL that callers use, such as `https://corp.example/api`.
   * DPoP proofs are compared with it. Absent: the protocol and host that the framework reports.
   */
  baseUrl?: string;
}

/** The parts of each framework that are used, so that neither has to be installed. */
interface Routed {
  protocol: string;
  originalUrl: string;
  host?: string;
}

export interface KoaContext extends Routed {
  req: IncomingMessage;
  state: { claims?: Claims };
  status: number;
  body: unknown;
  set(name: string, value: string): void;
}

declare global {
  namespace Express {
    interface Request {
      claims?: Claims;
    }
  }
}

export type ExpressRequest = IncomingMessage & Routed & { claims?: Claims };

/** Answers a refused request itself, and leaves an accepted one's claims in `ctx.state.claims`. */
export function koaMiddleware(
  verify: Verifier,
  options: MiddlewareOptions = {},
): (ctx: KoaContext, next: () => Promise<unknown>) => Promise<void> {
  const check = createCheck(verify, options);
  return async (ctx, next) => {
    const outcome = await check(ctx.req, ctx);
    if (outcome instanceof TokenError) {
      ctx.status = outcome.status;
      ctx.set('WWW-Authenticate', outcome.challenge);
      ctx.body = bodyOf(outcome);
      return;
    }
    ctx.state.claims = outcome;
    await next();
  };
}

/** Answers a refused request itself, and leaves an accepted one's claims in `request.claims`. */
export function expressMiddleware(
  verify: Verifier,
  options: MiddlewareOptions = {},
): (request: ExpressRequest, response: ServerResponse, next: (error?: unknown) => void) => void {
  const check = createCheck(verify, options);
  return (request, response, next) => {
    check(request, request)
      .then((outcome) => {
        if (outcome instanceof TokenError) {
          response.writeHead(outcome.status, {
            'WWW-Authenticate': outcome.challenge,
            'Content-Type': 'application/json',
          });
          response.end(JSON.stringify(bodyOf(outcome)));
          return;
        }
        request.claims = outcome;
        next();
      })
      .catch(next);
  };
}

function createCheck(
  verify: Verifier,
  { baseUrl, ...requirements }: MiddlewareOptions,
): (request: IncomingMessage, routed: Routed) => Promise<Claims | TokenError> {
  validateRequirements(requirements);
  return async ({ headers, method = 'GET' }, routed) => {
    // Express 4 gives `host` without its port, and warns when it is read; it is only needed behind a proxy.
    const host = headers.dpop && headers['x-forwarded-host'] ? routed.host : (headers.host ?? headers[':authority']);
    const base = baseUrl?.replace(/\/$/, '') ?? `${routed.protocol}://${String(host).replace(/[/\\?#]/g, '')}`;
    const dpop = { proof: headers.dpop?.toString(), method, url: base + routed.originalUrl };
    try {
      return await verify(headers.authorization, { ...requirements, dpop });
    } catch (error) {
      if (error instanceof TokenError) return error;
      throw error;
    }
  };
}

function bodyOf({ code, message }: TokenError): { error: string; error_description: string } {
  return { error: code, error_description: message };
}
