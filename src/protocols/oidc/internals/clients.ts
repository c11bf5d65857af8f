import type { ClientMetadata, Provider } from 'oidc-provider';
import instance from 'oidc-provider/lib/helpers/weak_cache.js';

/**
 * The constructor would copy all clients twice, with no pause. An adapter's clients are hashed at each request, and
 * only a hundred of them are kept. The provider owns these from here on.
 */
export function setClients(provider: Provider, clients: readonly ClientMetadata[]): void {
  instance(provider).staticClients = new Map(clients.map((client) => [client.client_id, client]));
}

/** oidc-provider knows one secret for a client, in plain text. A client of ours has several, which may be hashed. */
export function compareSecretsWith(provider: Provider, isSecretOf: (clientId: string, given: string) => boolean): void {
  provider.Client.prototype.compareClientSecret = function compare(given: string): boolean {
    return isSecretOf(this.clientId, given);
  };
}

/** The config has checked the redirect URIs by rules that suit an intranet: plain http, and schemes like `myapp:`. */
export function allowIntranetRedirects(provider: Provider): void {
  const schema: { invalidate(message: string): void } = Reflect.get(provider.Client, 'Schema').prototype;
  const { invalidate } = schema;
  schema.invalidate = function lenient(message: string): void {
    if (!message.startsWith('redirect_uris for native clients')) invalidate.call(this, message);
  };
}
