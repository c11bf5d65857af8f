import type { Json } from './provider.js';
import { excerpt, TokenError } from './token-error.js';

export interface Actor {
  sub: string;
  act?: Actor;
}

/** The claims of an accepted access token. */
export interface Claims {
  iss: string;
  aud: string | string[];
  /** A person's lasting id, or a service's client id. */
  sub: string;
  client_id: string;
  exp: number;
  roles: string[];
  iat?: number;
  jti?: string;
  /** Separated by spaces. */
  scope?: string;
  preferred_username?: string;
  unique_name?: string;
  name?: string;
  email?: string;
  sid?: string;
  acr?: string;
  amr?: string[];
  auth_time?: number;
  /** Present when the caller is a service. */
  idtyp?: 'app';
  /** After a token exchange: the client that acts for the person. */
  act?: Actor;
  cnf?: { jkt?: string };
  [claim: string]: unknown;
}

export interface Expectations {
  issuer: string;
  audiences: readonly string[];
  /** In seconds. */
  clockTolerance: number;
}

export function checkIssuer({ iss }: Json, issuer: string): void {
  if (iss !== issuer) throw invalid(`Wrong issuer: the token is from ${excerpt(iss)}, and this API trusts ${issuer}`);
}

/** Checks what a signature or an introspection has vouched for. */
export function acceptClaims(payload: Json, { issuer, audiences, clockTolerance }: Expectations): Claims {
  checkIssuer(payload, issuer);
  const { aud, sub, client_id, exp, nbf = 0, scope = '', roles = [] } = payload;
  if (![aud].flat().some((one) => typeof one === 'string' && audiences.includes(one))) {
    const api = audiences.join(' or ');
    throw invalid(`Wrong audience: the token is for ${excerpt(aud)}, and this API is ${api}; ask for it as resource`);
  }
  const wellFormed =
    typeof exp === 'number' &&
    typeof nbf === 'number' &&
    [sub, client_id, scope].every((text) => typeof text === 'string') &&
    Array.isArray(roles) &&
    roles.every((role) => typeof role === 'string');
  if (!wellFormed) throw invalid('The token has a missing or malformed exp, nbf, sub, client_id, scope or roles');

  const now = Date.now() / 1000;
  if (now >= exp + clockTolerance) throw invalid(`The token expired ${Math.round(now - exp)} s ago`);
  if (now < nbf - clockTolerance) throw invalid('The token is not valid yet; check the clocks');
  return { ...payload, roles } as Claims;
}

export function invalid(description: string, cause?: unknown): TokenError {
  return new TokenError('invalid_token', description, { cause });
}
