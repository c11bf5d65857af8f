import { createPrivateKey, createPublicKey, type JsonWebKey, sign } from 'node:crypto';
import { promisify } from 'node:util';
import { compactVerify, createLocalJWKSet, type JWK } from 'jose';
import type { SigningAlgorithm } from '../config/config.js';
import type { Claims } from '../policy/claims.js';
import type { Needs } from '../services/services.js';
import type { StoredKey } from '../store/signing-keys.js';
import { openKey } from './rotation.js';
import { signingKeyOf } from './schedule.js';

/** The signing keys as they stood at one moment. */
export interface Keyring {
  /** Differs when a key comes or goes, or another one signs. */
  version: string;
  algorithm: SigningAlgorithm;
  privateJwks: JWK[];
  sign(claims: Claims, typ: string): Promise<string>;
  /** Checks the signature alone. */
  verify(token: string): Promise<{ claims: Claims; typ?: string } | undefined>;
}

export interface KeyringDeps {
  keyring: Keyring;
}

export function versionOf(keys: readonly StoredKey[], now: number): string {
  return [signingKeyOf(keys, now), ...keys].map((key) => key?.kid).join(' ');
}

export async function openKeyring(deps: Needs<'now' | 'sealer'>, keys: readonly StoredKey[]): Promise<Keyring> {
  const now = deps.now();
  const signing = signingKeyOf(keys, now);
  if (!signing) throw new Error('the store has no signing key');
  const { algorithm } = signing;
  const signingJwk = await openKey(deps, signing);
  const others = await Promise.all(keys.filter((key) => key !== signing).map((key) => openKey(deps, key)));
  const privateJwks = [signingJwk, ...others];
  const publicKeys = createLocalJWKSet({ keys: privateJwks.map(publicPart) });
  return {
    version: versionOf(keys, now),
    algorithm,
    privateJwks,
    sign: signerOf(signingJwk),
    verify: async (token) => {
      const verified = await compactVerify(token, publicKeys, { algorithms: ['RS256', 'ES256'] }).catch(
        () => undefined,
      );
      return (
        verified && { claims: JSON.parse(Buffer.from(verified.payload).toString()), typ: verified.protectedHeader.typ }
      );
    },
  };
}

function publicPart(jwk: JWK): JWK {
  const key = createPublicKey({ key: jwk as JsonWebKey, format: 'jwk' }).export({ format: 'jwk' });
  return { ...key, kid: jwk.kid, alg: jwk.alg, use: jwk.use };
}

const signOnPool = promisify(sign);

function encoded(value: object): string {
  return Buffer.from(JSON.stringify(value)).toString('base64url');
}

/** Signs JWTs with an RS256 or ES256 key. Not by jose, whose way through Web Crypto adds a fifth to each signature. */
export function signerOf(jwk: JWK): (claims: Claims, typ: string) => Promise<string> {
  // JWS wants the two numbers of an EC signature side by side, not in DER. RSA ignores the setting.
  const key = { key: createPrivateKey({ key: jwk as JsonWebKey, format: 'jwk' }), dsaEncoding: 'ieee-p1363' } as const;
  const headers = new Map<string, string>();
  return async (claims, typ) => {
    if (!headers.has(typ)) headers.set(typ, encoded({ alg: jwk.alg, typ, kid: jwk.kid }));
    const signed = `${headers.get(typ)}.${encoded(claims)}`;
    return `${signed}.${(await signOnPool('sha256', Buffer.from(signed), key)).toString('base64url')}`;
  };
}
