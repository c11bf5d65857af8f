import { type ClientCredentials, Provider, ProviderError, requireCredentials } from './provider.js';
import { type Lease, Renewable } from './renewable.js';

export { ProviderError };

/** A token is renewed when this share of its life has passed. */
const RENEW_AFTER = 0.75;
const ASSUMED_LIFETIME_S = 60;

export interface ServiceClientOptions extends ClientCredentials {
  issuer: string;
  /** The API's `id`. Absent: the client's default API. */
  resource?: string;
  scope?: string | readonly string[];
}

export interface ServiceClient {
  /** A valid access token. Throws ProviderError when there is none to be had. */
  token(): Promise<string>;
  /**
   * `fetch` with the token, tried once more with a new one after a 401. A redirect is returned and
   * not followed, so that the token goes to the given URL only.
   */
  fetch(input: string | URL | Request, init?: RequestInit): Promise<Response>;
}

export function createServiceClient(options: ServiceClientOptions): ServiceClient {
  const provider = new Provider(options.issuer);
  const client = requireCredentials(options);
  const { resource } = options;
  const scope = [options.scope ?? []].flat().join(' ');
  const form = { grant_type: 'client_credentials', ...(resource && { resource }), ...(scope && { scope }) };
  const tokens = new Renewable(requestToken);

  async function requestToken(): Promise<Lease<string>> {
    const askedAt = Date.now();
    const { access_token: value, expires_in: seconds } = await provider.post('token_endpoint', client, form);
    if (typeof value !== 'string' || value === '') throw new ProviderError('The token response has no access_token');
    const lifetime = (typeof seconds === 'number' ? seconds : ASSUMED_LIFETIME_S) * 1000;
    return { value, renewAt: askedAt + lifetime * RENEW_AFTER, expiresAt: askedAt + lifetime };
  }

  async function fetchWithToken(input: string | URL | Request, init?: RequestInit): Promise<Response> {
    const request = new Request(input, init);
    const redirect = request.redirect === 'error' ? 'error' : 'manual';
    const send = (copy: Request, token: string): Promise<Response> => {
      copy.headers.set('authorization', `Bearer ${token}`);
      return fetch(copy, { redirect, signal: init?.signal ?? request.signal, dispatcher: init?.dispatcher });
    };

    const token = await tokens.get();
    const response = await send(request.clone(), token);
    if (response.status !== 401) return response;
    await response.body?.cancel();
    tokens.discard(token);
    return send(request, await tokens.get());
  }

  return { token: () => tokens.get(), fetch: fetchWithToken };
}
