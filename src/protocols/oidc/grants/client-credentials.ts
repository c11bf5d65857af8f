import { narrowRoles } from '../../../policy/role-index.js';
import type { Needs } from '../../../services/services.js';
import { acceptedApiAccess } from '../requested.js';
import { type OidcTokensDeps, prepareAccessToken, repeatedClaims } from '../tokens.js';
import type { GrantHandler } from './request.js';

type Deps = Needs<'config'> & OidcTokensDeps;

export const clientCredentials: GrantHandler<Deps> = {
  params: [],
  async handle(deps, request) {
    const { client, keyThumbprint } = request;
    const { api, scopes } = acceptedApiAccess(deps.config, client, request.requested);
    const claims = { sub: client.id, idtyp: 'app', roles: narrowRoles(client.serviceRoles, api.roles).sort() };
    const mint = await prepareAccessToken(deps, { client, api, scopes, claims, keyThumbprint });
    return Object.assign(repeatedClaims(client, claims), await mint());
  },
};
