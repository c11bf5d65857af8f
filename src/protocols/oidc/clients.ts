import { timingSafeEqual } from 'node:crypto';
import type { ClientMetadata } from 'oidc-provider';
import type { ClientConfig, ClientType, Config, GrantName, SigningAlgorithm } from '../../config/config.js';
import { HASH_PREFIX, hashClientSecret, newSecret } from '../../store/secrets.js';

export const GRANT_TYPES: Readonly<Record<GrantName, string>> = {
  authorization_code: 'authorization_code',
  refresh_token: 'refresh_token',
  client_credentials: 'client_credentials',
  password: 'password',
  device_code: 'urn:ietf:params:oauth:grant-type:device_code',
  token_exchange: 'urn:ietf:params:oauth:grant-type:token-exchange',
};

/** MSAL polls with the short name, as AD FS and Entra ID take it. */
export function spellingsOf(grant: GrantName): string[] {
  return grant === 'device_code' ? [GRANT_TYPES[grant], grant] : [GRANT_TYPES[grant]];
}

const CLIENT_TYPES: readonly ClientType[] = ['spa', 'native', 'device', 'web', 'service'];

export function isOidcClient({ type }: ClientConfig): boolean {
  return CLIENT_TYPES.includes(type);
}

export function isPublic(client: ClientConfig): boolean {
  return client.secrets.length === 0 && client.jwks === undefined;
}

export function toClientMetadata(client: ClientConfig, algorithm: SigningAlgorithm): ClientMetadata {
  return {
    client_id: client.id,
    application_type: client.type === 'native' ? 'native' : 'web',
    redirect_uris: client.redirectUris,
    grant_types: client.grants.flatMap(spellingsOf),
    response_types: client.grants.includes('authorization_code') ? ['code'] : [],
    response_modes: ['query', 'form_post', 'fragment'],
    id_token_signed_response_alg: algorithm,
    require_pushed_authorization_requests: client.require?.includes('par') ?? false,
    ...credentialsOf(client),
  };
}

export type SecretChecker = (clientId: string, given: string) => boolean;

export function secretChecker(config: Config): SecretChecker {
  const hashed = (secret: string): Buffer =>
    Buffer.from(secret.startsWith(HASH_PREFIX) ? secret : hashClientSecret(secret));
  const hashes = new Map(config.clients.map(({ id, secrets }) => [id, secrets.map(hashed)]));
  return (clientId, given) => {
    // Many clients send Basic credentials without form encoding, and then each + of the secret arrives as a space.
    return (given.includes(' ') ? [given, given.replaceAll(' ', '+')] : [given]).some((text) => {
      const actual = Buffer.from(hashClientSecret(text));
      return hashes.get(clientId)?.some((known) => known.length === actual.length && timingSafeEqual(known, actual));
    });
  };
}

function credentialsOf(client: ClientConfig): Partial<ClientMetadata> {
  if (client.secrets.length > 0) {
    // `secretChecker` reads the config. This stand-in is random, so that no other use of it can let anyone in.
    return { token_endpoint_auth_method: 'client_secret_basic', client_secret: newSecret() };
  }
  if (client.jwks) return { token_endpoint_auth_method: 'private_key_jwt', jwks: client.jwks };
  return { token_endpoint_auth_method: 'none' };
}
