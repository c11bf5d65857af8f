import { invalid } from './claims.js';
import type { ClientCredentials, Json, Provider } from './provider.js';

/** Asks the provider about an opaque token. Nothing is cached, so a revocation counts at once. */
export async function introspect(token: string, provider: Provider, client: ClientCredentials): Promise<Json> {
  const form = { token, token_type_hint: 'access_token' };
  const { active, token_type: type, ...claims } = await provider.post('introspection_endpoint', client, form);
  if (active !== true) throw invalid('The token is not active: expired, revoked, unknown, or meant for another API');
  if (typeof type !== 'string' || !/^(Bearer|DPoP)$/i.test(type)) throw invalid('This is not an access token');
  return { iss: provider.issuer, sub: claims.client_id, ...claims };
}
