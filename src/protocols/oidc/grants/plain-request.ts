import type { ClientConfig } from '../../../config/config.js';
import type { WebContext } from '../../../web/context.js';
import type { Site } from '../../../web/responses.js';
import type { Credentials } from '../basic-credentials.js';
import { isOidcClient } from '../clients.js';
import { ROUTES } from '../routes.js';
import { GRANTS, type GrantType, issueTokens } from './issue.js';
import { type Params, readTokenRequest } from './request.js';

const FORM = /^application\/x-www-form-urlencoded(; ?charset=utf-8)?$/i;
const EXPOSE_HEADERS = 'Access-Control-Expose-Headers';
const PROOF_HEADERS = ['dpop', 'oauth-client-attestation', 'oauth-client-attestation-pop'];
// As in appendix A of RFC 6749.
const PRINTABLE = /^[ -~]+$/;
const SCOPES = /^[!#-[\]-~]+( [!#-[\]-~]+)*$/;

const failures = new WeakMap<object, unknown>();

/**
 * A token request is plain when oidc-provider has nothing left to check: its Basic secret is right, and it holds
 * nothing but the parameters of a grant that the client has, each once. Such a request goes straight to its grant.
 * False: the request is oidc-provider's to answer, as every refusal is.
 */
export function plainRequestServer(
  site: Site,
): (ctx: WebContext, right: Credentials, fields: URLSearchParams) => Promise<boolean> {
  const clients = new Map(site.config.clients.filter(isOidcClient).map((client) => [client.id, client]));
  return async (ctx, { id, secret }, fields) => {
    const client = clients.get(id);
    const grant = GRANTS.get(fields.get('grant_type') ?? '');
    if (!client || !grant || !PRINTABLE.test(id) || !PRINTABLE.test(secret) || !hasPlainHead(ctx)) return false;
    const params = plainParams(client, grant, fields);
    if (!params) return false;
    try {
      await issueTokens(site, ctx, grant, readTokenRequest(site, ctx.state, { client, params }));
    } catch (error) {
      failures.set(ctx, error);
      return false;
    }
    ctx.state.isClientAuthenticated = true;
    // As in oidc-provider's answers.
    if (!ctx.res.hasHeader(EXPOSE_HEADERS)) ctx.res.setHeader(EXPOSE_HEADERS, 'WWW-Authenticate');
    return true;
  };
}

/** A grant must not run twice, as it may have sent a password or spent a code. */
export function rethrowPlainFailure(ctx: object): void {
  if (failures.has(ctx)) throw failures.get(ctx);
}

function hasPlainHead({ req: { method, headers }, request }: WebContext): boolean {
  return (
    method === 'POST' &&
    request.path === ROUTES.token &&
    FORM.test(headers['content-type'] ?? '') &&
    PROOF_HEADERS.every((name) => headers[name] === undefined)
  );
}

function plainParams(client: ClientConfig, grant: GrantType, fields: URLSearchParams): Params | undefined {
  if (!client.grants.includes(grant.name)) return undefined;
  const params: Params = {};
  for (const [name, value] of fields) {
    const isKnown = name === 'client_id' ? value === client.id : name === 'grant_type' || grant.params.includes(name);
    if (!isKnown || value === '' || name in params || (name === 'scope' && !SCOPES.test(value))) return undefined;
    params[name] = value;
  }
  return params;
}
