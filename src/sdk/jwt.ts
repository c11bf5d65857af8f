import { compactVerify, decodeJwt, decodeProtectedHeader, errors, type JWTVerifyGetKey } from 'jose';
import { checkIssuer, invalid } from './claims.js';
import { type Json, ProviderError } from './provider.js';

const ALGORITHMS: readonly string[] = ['RS256', 'ES256'];

/** The payload of a signed access token. Kind and issuer come first: they say more than "unknown key" would. */
export async function readJwt(token: string, issuer: string, findKey: JWTVerifyGetKey): Promise<Json> {
  const { header, payload } = decode(token);
  checkIssuer(payload, issuer);
  checkKind(header, payload);
  try {
    await compactVerify(token, findKey, { algorithms: [...ALGORITHMS] });
  } catch (error) {
    throw error instanceof ProviderError ? error : invalid(describe(error), error);
  }
  return payload;
}

function decode(token: string): { header: Json; payload: Json } {
  try {
    return { header: decodeProtectedHeader(token), payload: decodeJwt(token) };
  } catch (error) {
    throw invalid('The token is a malformed JWT; was it cut short?', error);
  }
}

function checkKind(header: Json, payload: Json): void {
  const type = typeof header.typ === 'string' ? header.typ.toLowerCase().replace(/^application\//, '') : 'jwt';
  if (type === 'logout+jwt') throw invalid('This is a logout token; send the access token');
  if (type === 'jwt' && payload.client_id === undefined) throw invalid('This is an ID token; send the access token');
  // A JWT has no critical headers, and b64 would make the signed bytes differ from those decoded here.
  if ((type !== 'jwt' && type !== 'at+jwt') || header.crit !== undefined) throw invalid('This is not an access token');
}

function describe(error: unknown): string {
  if (error instanceof errors.JOSEAlgNotAllowed) return `The token is not signed with ${ALGORITHMS.join(' or ')}`;
  if (error instanceof errors.JWKSNoMatchingKey)
    return 'The token is signed with a key that the issuer does not publish';
  return 'The signature of the token is wrong';
}
