import type { Needs } from '../../../services/services.js';
import { invalidGrant } from '../errors.js';
import { passesPkce } from '../internals/grant-checks.js';
import { type ContinueGrantDeps, continueGrant, grantOfCode } from './continue-grant.js';
import type { GrantHandler } from './request.js';

type Deps = Needs<'now' | 'store.artifacts' | 'store.grants'> & ContinueGrantDeps;

interface StoredCode {
  clientId: string;
  grantId: string;
  exp: number;
  redirectUri: string;
  redirectUriSent?: boolean;
  nonce?: string;
  codeChallenge?: string;
  codeChallengeMethod?: string;
  dpopJkt?: string;
}

export const authorizationCode: GrantHandler<Deps> = {
  params: ['code', 'redirect_uri', 'code_verifier'],
  async handle(deps, request) {
    const { client } = request;
    const code = (await deps.store.artifacts.get<StoredCode>('AuthorizationCode', request.required('code')))?.payload;
    if (!code) throw invalidGrant('the code is unknown, or expired long ago');
    if (code.clientId !== client.id) throw invalidGrant('the code was issued to another client');

    if (code.redirectUriSent && request.optional('redirect_uri') === undefined) {
      throw invalidGrant('redirect_uri is missing: the authorization request had one, so it must be sent again');
    }
    const onlyUri = client.redirectUris.length === 1 ? client.redirectUris[0] : undefined;
    if ((request.optional('redirect_uri') ?? onlyUri) !== code.redirectUri) {
      throw invalidGrant('redirect_uri is not the one of the authorization request');
    }
    if (!passesPkce(request.optional('code_verifier'), code.codeChallenge, code.codeChallengeMethod)) {
      throw invalidGrant('PKCE failed: code_verifier does not match the code_challenge of the authorization request');
    }
    if (code.dpopJkt !== undefined && code.dpopJkt !== request.keyThumbprint) {
      throw invalidGrant('the code is bound to a DPoP key, and the request has no proof by that key');
    }

    const expired = code.exp * 1000 <= deps.now();
    const found = await grantOfCode(deps, request, code.grantId, expired);
    return continueGrant(deps, request, found, { kind: 'code' }, code.nonce);
  },
};
