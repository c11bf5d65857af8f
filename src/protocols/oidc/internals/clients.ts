import type { Provider } from 'oidc-provider';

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
