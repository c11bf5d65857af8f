// What the two peers have in common: one client for all grants, a 2048-bit key, and groups from `memberOf`.
import { generateKeyPairSync } from 'node:crypto';
import { httpCaller } from './callers.js';

export const CLIENT = { id: 'bench', secret: 'a-client-secret-for-the-benchmark' };

export const newKeyPair = (privateType) =>
  generateKeyPairSync('rsa', {
    modulusLength: 2048,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: privateType, format: 'pem' },
  });

/** `memberOf` has the direct group alone, so that is what the tokens of `grantsWithGroups` must name. */
export function peerContender({ domain, workspace, origin, tokenPath, scope, grantsWithGroups, ...contender }) {
  const server = {
    origin,
    tokenPath,
    scope,
    client: CLIENT,
    service: { ...CLIENT, scope },
    carriesRole: (claims, grant) => !grantsWithGroups.includes(grant) || `${claims.groups}`.includes(domain.team.dn),
  };
  return {
    ...contender,
    grants: ['password', 'refresh', 'client'],
    users: domain.users,
    caller: (grant, user, index) => httpCaller(server, grant, user, index),
    stop: workspace.remove,
  };
}
