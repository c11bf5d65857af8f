import { checkBinding, type DpopRequest } from './binding.js';
import { acceptClaims, type Claims, invalid } from './claims.js';
import { introspect } from './introspection.js';
import { readJwt } from './jwt.js';
import { createKeyFinder } from './keys.js';
import { type ClientCredentials, type Json, Provider, ProviderError, requireCredentials } from './provider.js';
import { ReplayCache } from './replay.js';
import { checkRequirements, type Requirements, validateRequirements } from './requirements.js';
import { type Scheme, TokenError } from './token-error.js';

export interface VerifierOptions {
  issuer: string;
  /** This API's `id` in the provider's config. */
  audience: string | readonly string[];
  /** How many seconds the clocks may differ by. Default: 5. */
  clockTolerance?: number;
  /** A client that `serves` this API. With it, opaque tokens are accepted too. */
  introspection?: ClientCredentials;
}

export interface VerifyOptions extends Requirements {
  /** Without it, DPoP-bound tokens are refused. */
  dpop?: DpopRequest;
}

/** Takes a request's Authorization header. Resolves to the token's claims, or throws a TokenError. */
export type Verifier = (authorization: string | null | undefined, options?: VerifyOptions) => Promise<Claims>;

export function createVerifier({ issuer, audience, clockTolerance = 5, introspection }: VerifierOptions): Verifier {
  const provider = new Provider(issuer);
  const audiences = [audience].flat();
  if (audiences.length === 0 || !audiences.every((id) => typeof id === 'string' && id !== '')) {
    throw new TypeError("audience is required: it is this API's id in the provider's config");
  }
  if (!Number.isFinite(clockTolerance) || clockTolerance < 0) {
    throw new TypeError('clockTolerance must be a number of seconds');
  }
  const client = introspection && requireCredentials(introspection);
  const findKey = createKeyFinder(provider);
  const replays = new ReplayCache();

  async function read(token: string): Promise<Json> {
    try {
      if (token.includes('.')) return await readJwt(token, provider.issuer, findKey);
      if (client) return await introspect(token, provider, client);
    } catch (cause) {
      if (!(cause instanceof ProviderError)) throw cause;
      throw new TokenError('temporarily_unavailable', `The token can't be checked now: ${cause.message}`, { cause });
    }
    throw invalid(
      'The token is not a JWT: send the access token; if that is opaque, give the verifier the introspection option',
    );
  }

  return async (authorization, { dpop, ...requirements } = {}) => {
    validateRequirements(requirements);
    const { scheme, token } = parseAuthorization(authorization);
    const claims = acceptClaims(await read(token), { issuer: provider.issuer, audiences, clockTolerance });
    await checkBinding(claims, { scheme, token, dpop }, replays);
    checkRequirements(claims, requirements, scheme);
    return claims;
  };
}

function parseAuthorization(header: string | null | undefined): { scheme: Scheme; token: string } {
  const [name = '', token, ...rest] = (header ?? '').trim().split(/ +/);
  if (!/^(Bearer|DPoP)$/i.test(name) || !token) {
    throw new TokenError('missing_token', 'No access token: send the header Authorization: Bearer TOKEN');
  }
  if (rest.length > 0 || !/^[\w.~+/-]+=*$/.test(token)) {
    throw invalid('The Authorization header is malformed: it must hold the scheme once, and the token without quotes');
  }
  return { scheme: name.toLowerCase() === 'dpop' ? 'DPoP' : 'Bearer', token };
}
