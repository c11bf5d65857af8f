import { decodeJwt } from 'jose';
import { type Claims, invalid } from './claims.js';
import { verifyDpopProof } from './dpop.js';
import type { ReplayCache } from './replay.js';
import { type Scheme, TokenError } from './token-error.js';

export interface DpopRequest {
  /** The request's DPoP header. */
  proof: string | undefined;
  method: string;
  /** The absolute URL, as the caller sees it. */
  url: string;
}

export interface Presentation {
  scheme: Scheme;
  token: string;
  dpop: DpopRequest | undefined;
}

/** Makes sure that a token bound to a key comes from the holder of that key. */
export async function checkBinding(claims: Claims, presented: Presentation, replays: ReplayCache): Promise<void> {
  const { scheme, token, dpop } = presented;
  if (claims.cnf === undefined) {
    if (scheme === 'DPoP') throw invalid('The token is not DPoP-bound; send it as Bearer');
    return;
  }
  if (scheme !== 'DPoP') {
    const description = 'The token is DPoP-bound; send it with the DPoP scheme and a proof, not as Bearer';
    throw new TokenError('invalid_token', description, { scheme: 'DPoP' });
  }
  if (!dpop) throw invalid('The token is DPoP-bound, and this API does not check DPoP proofs');
  if (!dpop.proof) throw badProof('The request has no DPoP header');

  const expected = { method: dpop.method, url: dpop.url, accessToken: token };
  const { thumbprint, jti } = await verifyDpopProof(dpop.proof, expected).catch((error: Error) => {
    throw badProof(error.message);
  });
  if (thumbprint !== claims.cnf?.jkt)
    throw badProof('The DPoP proof is signed by another key than the token is bound to');
  if (!replays.admit(`${thumbprint} ${jti}`, decodeJwt(dpop.proof).iat ?? 0)) {
    throw badProof('The DPoP proof was already used; make a new one for each request');
  }
}

function badProof(description: string): TokenError {
  return new TokenError('invalid_dpop_proof', description, { scheme: 'DPoP' });
}
