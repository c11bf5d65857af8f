import { createHash } from 'node:crypto';
import { calculateJwkThumbprint, EmbeddedJWK, type JWTVerifyResult, jwtVerify } from 'jose';

/** How far a proof's `iat` may lie from now, either way, in seconds. */
export const DPOP_WINDOW = 300;
export const DPOP_ALGORITHMS: readonly string[] = ['ES256', 'ES384', 'ES512', 'Ed25519', 'EdDSA', 'PS256', 'RS256'];

/**
 * Checks a proof against the request it came with (RFC 9449, section 4.3). The caller must still compare
 * `thumbprint` with the token's `cnf.jkt`, and refuse a `jti` it has seen. No message repeats the proof's text.
 */
export async function verifyDpopProof(
  proof: string,
  expected: { method: string; url: string; accessToken: string },
): Promise<{ thumbprint: string; jti: string }> {
  const { payload, protectedHeader } = await verifySignature(proof);
  const { jti, iat, htm, htu, ath } = payload;
  if (typeof jti !== 'string' || jti === '') throw new Error('The DPoP proof has no jti');
  if (iat === undefined || Math.abs(Date.now() / 1000 - iat) > DPOP_WINDOW) {
    throw new Error(`The DPoP proof was not made within ${DPOP_WINDOW} s of now; check the clocks`);
  }
  if (htm !== expected.method.toUpperCase()) throw new Error('The DPoP proof is for another HTTP method');
  const target = withoutQuery(htu);
  if (target === undefined || target !== withoutQuery(expected.url)) {
    throw new Error('The DPoP proof is for another URL');
  }
  if (ath !== createHash('sha256').update(expected.accessToken).digest('base64url')) {
    throw new Error('The DPoP proof is not for this access token (ath)');
  }
  return { thumbprint: await calculateJwkThumbprint(protectedHeader.jwk ?? {}), jti };
}

async function verifySignature(proof: string): Promise<JWTVerifyResult> {
  try {
    return await jwtVerify(proof, EmbeddedJWK, { typ: 'dpop+jwt', algorithms: [...DPOP_ALGORITHMS] });
  } catch (cause) {
    throw new Error('The DPoP proof is not a valid dpop+jwt, signed by the public key in its header', { cause });
  }
}

function withoutQuery(text: unknown): string | undefined {
  if (typeof text !== 'string' || !URL.canParse(text)) return undefined;
  const { protocol, host, pathname } = new URL(text);
  return `${protocol}//${host}${pathname}`;
}
