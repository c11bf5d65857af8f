import { USER_NAME_CLAIMS } from '../config/claims.js';
import type { ClientConfig } from '../config/config.js';
import type { ClaimFailure, Claims } from './claims.js';

// Past this, web servers and proxies refuse the header that carries the token.
export const MAX_TOKEN_BYTES = 8192;
/** About what the token endpoint adds: issuer, audience, times and ids. */
export const PROTOCOL_BYTES = 450;
const HEADER_AND_SIGNATURE_BYTES = 460;
const LONGEST_USER_NAME = 1024;

export interface FittedToken {
  claims: Claims;
  leftOut: ClaimFailure[];
  /** Over the limit only where the roles alone are too many. */
  bytes: number;
}

/** The size of the signed token, to within a few bytes. */
export function tokenBytes(claims: Claims): number {
  return Math.ceil((Buffer.byteLength(JSON.stringify(claims)) * 4) / 3) + HEADER_AND_SIGNATURE_BYTES;
}

/**
 * Leaves out whole claims about the person, the largest first, until the token fits. Who they are and their roles stay.
 * With no claims of the `protocol`, their size is estimated.
 */
export function fitToken(
  person: Claims,
  { rolesClaim }: Pick<ClientConfig, 'rolesClaim'>,
  protocol?: Claims,
): FittedToken {
  // On Node 20, each property that is added after a spread costs a microsecond.
  const claims: Claims = Object.assign({}, person, protocol);
  const measure = (): number => tokenBytes(claims) + (protocol ? 0 : PROTOCOL_BYTES);
  let bytes = measure();
  if (bytes <= MAX_TOKEN_BYTES) return { claims, leftOut: [], bytes };

  const essential = ['sub', 'roles', rolesClaim, 'act', 'idtyp', 'email_verified'];
  const largestFirst = Object.entries(person)
    .map(([claim, value]) => ({ claim, size: Buffer.byteLength(JSON.stringify(value) ?? '') }))
    .filter(({ claim, size }) =>
      USER_NAME_CLAIMS.includes(claim) ? size > LONGEST_USER_NAME : !essential.includes(claim),
    )
    .sort((first, second) => second.size - first.size);
  const leftOut: ClaimFailure[] = [];
  for (const { claim, size } of largestFirst) {
    delete claims[claim];
    if (claim === 'email') delete claims.email_verified;
    leftOut.push({ claim, cause: `with its ${size} bytes the token would be over 8 KB` });
    bytes = measure();
    if (bytes <= MAX_TOKEN_BYTES) return { claims, leftOut, bytes };
  }
  return { claims: { ...person, ...protocol }, leftOut: [], bytes };
}
