import { createPrivateKey, type JsonWebKey, sign } from 'node:crypto';
import { promisify } from 'node:util';
import type { JWK } from 'jose';
import type { Claims } from '../policy/decide.js';

const signOnPool = promisify(sign);

function encoded(value: object): string {
  return Buffer.from(JSON.stringify(value)).toString('base64url');
}

/** Signs JWTs with an RS256 or ES256 key. Not by jose, whose way through Web Crypto adds a fifth to each signature. */
export function signerOf(jwk: JWK): (claims: Claims, typ: string) => Promise<string> {
  // JWS wants the two numbers of an EC signature side by side, not in DER. RSA ignores the setting.
  const key = { key: createPrivateKey({ key: jwk as JsonWebKey, format: 'jwk' }), dsaEncoding: 'ieee-p1363' } as const;
  return async (claims, typ) => {
    const signed = `${encoded({ alg: jwk.alg, typ, kid: jwk.kid })}.${encoded(claims)}`;
    return `${signed}.${(await signOnPool('sha256', Buffer.from(signed), key)).toString('base64url')}`;
  };
}
