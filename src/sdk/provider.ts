const TIMEOUT_MS = 5000;

export type Json = Record<string, unknown>;
export type Endpoint = 'jwks_uri' | 'token_endpoint' | 'introspection_endpoint';

export interface ClientCredentials {
  clientId: string;
  clientSecret: string;
}

/** The provider refused a request, or gave no usable answer. */
export class ProviderError extends Error {
  override readonly name = 'ProviderError';
  /** The OAuth error code; `temporarily_unavailable` where the provider gave none. */
  readonly code: string;
  /** The HTTP status of a refusal. */
  readonly status: number | undefined;

  constructor(message: string, options: { code?: string; status?: number; cause?: unknown } = {}) {
    super(message, options);
    this.code = options.code ?? 'temporarily_unavailable';
    this.status = options.status;
  }
}

/** Calls the endpoints that an issuer's discovery document names. */
export class Provider {
  readonly issuer: string;
  #metadata: Promise<Json> | undefined;

  constructor(issuer: string) {
    if (!URL.canParse(issuer)) throw new TypeError('issuer must be a URL, such as https://login.corp.example');
    const { protocol, hostname } = new URL(issuer);
    const loopback = /^(localhost|.+\.localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
    if (protocol !== 'https:' && !(protocol === 'http:' && loopback)) {
      throw new TypeError('issuer must be an https URL; http is for a loopback host only');
    }
    this.issuer = issuer.replace(/\/+$/, '');
  }

  async get(endpoint: Endpoint): Promise<Json> {
    return request(await this.#urlOf(endpoint));
  }

  async post(endpoint: Endpoint, client: ClientCredentials, form: Record<string, string>): Promise<Json> {
    const basic = btoa(`${encodeURIComponent(client.clientId)}:${encodeURIComponent(client.clientSecret)}`);
    return request(await this.#urlOf(endpoint), {
      method: 'POST',
      headers: { authorization: `Basic ${basic}` },
      body: new URLSearchParams(form),
    });
  }

  async #urlOf(endpoint: Endpoint): Promise<string> {
    this.#metadata ??= request(`${this.issuer}/.well-known/openid-configuration`);
    try {
      const { issuer, [endpoint]: url } = await this.#metadata;
      if (issuer !== this.issuer) throw new ProviderError(`${this.issuer} calls itself ${issuer}; use that as issuer`);
      if (typeof url === 'string' && URL.canParse(url) && new URL(url).origin === new URL(issuer).origin) return url;
      throw new ProviderError(`${this.issuer} names no ${endpoint} on its own origin`);
    } catch (error) {
      this.#metadata = undefined;
      throw error;
    }
  }
}

export function requireCredentials({ clientId, clientSecret }: ClientCredentials): ClientCredentials {
  if (!clientId || !clientSecret) throw new TypeError('clientId and clientSecret are required; is a variable unset?');
  return { clientId, clientSecret };
}

async function request(url: string, init: RequestInit = {}): Promise<Json> {
  let response: Response;
  try {
    response = await fetch(url, { ...init, redirect: 'manual', signal: AbortSignal.timeout(TIMEOUT_MS) });
  } catch (cause) {
    throw new ProviderError(`${url} can't be reached: ${reasonOf(cause)}`, { cause });
  }
  const body: unknown = await response.json().catch(() => undefined);
  const json = typeof body === 'object' && body !== null ? (body as Json) : undefined;
  if (response.ok && json) return json;

  const { status } = response;
  if (typeof json?.error !== 'string') throw new ProviderError(`${url} gave no usable answer (${status})`, { status });
  const description = typeof json.error_description === 'string' ? `: ${json.error_description}` : '';
  throw new ProviderError(`${url} answered ${json.error}${description}`, { code: json.error, status });
}

/** fetch says only "fetch failed"; the certificate or socket error is its cause. */
function reasonOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return error.cause instanceof Error && error.cause.message ? reasonOf(error.cause) : error.message;
}
