import type { Caller } from '../../../audit/audit.js';
import type { ClientConfig } from '../../../config/config.js';
import type { Needs } from '../../../services/services.js';
import type { RequestState } from '../../../web/context.js';
import { OAuthRefusal } from '../errors.js';
import { type Requested, readRequested } from '../requested.js';
import type { TokenResponse } from '../tokens.js';

/** A token request from a client that has authenticated, and may use the grant. */
export interface TokenRequest {
  client: ClientConfig;
  caller: Caller;
  /** The key of a valid DPoP proof. */
  keyThumbprint?: string;
  requested: Requested;
  /** Microsoft's libraries send `client_info` with every request for a person's tokens. */
  isMsal: boolean;
  optional(name: string): string | undefined;
  required(name: string): string;
  /** Names the person for the audit line, whether the request succeeds or not. */
  concerns(person: { sub: string; username: string }): void;
}

export interface GrantHandler<Deps> {
  /** Beside `COMMON_PARAMS`. */
  params: readonly string[];
  handle: (deps: Deps, request: TokenRequest) => Promise<TokenResponse>;
}

/** One that was sent empty is undefined. */
export type Params = Record<string, unknown>;

export const COMMON_PARAMS: readonly string[] = ['scope', 'resource', 'audience', 'client_info'];

export function readTokenRequest(
  deps: Needs<'config'>,
  state: RequestState,
  { client, params, keyThumbprint }: Pick<TokenRequest, 'client' | 'keyThumbprint'> & { params: Params },
): TokenRequest {
  if (keyThumbprint === undefined && client.require?.includes('dpop')) {
    throw new OAuthRefusal('invalid_dpop_proof', 'this client must send a DPoP proof, as it has require: [dpop]');
  }
  const optional = (name: string): string | undefined => (typeof params[name] === 'string' ? params[name] : undefined);
  return {
    client,
    caller: state.caller,
    keyThumbprint,
    requested: readRequested(deps.config, client, params),
    isMsal: optional('client_info') !== undefined,
    optional,
    required: (name) => {
      const value = optional(name);
      if (value === undefined) throw new OAuthRefusal('invalid_request', `the parameter ${name} is missing`);
      return value;
    },
    concerns: (person) => {
      state.person = person;
    },
  };
}
