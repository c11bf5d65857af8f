import { type Configuration, errors, Provider } from 'oidc-provider';
import { IDENTITY_SCOPES } from '../../config/clients.js';
import { languagesOf } from '../../config/languages.js';
import { basePathOf } from '../../config/urls.js';
import { mapInTurns, pacer } from '../../directory/waiting.js';
import type { Site } from '../../web/responses.js';
import { createAdapter } from './adapter.js';
import { authorizationSettings } from './authorization.js';
import { isOidcClient, isPublic, type SecretChecker, toClientMetadata } from './clients.js';
import { clientOf, type ProtocolContext } from './context.js';
import { registerGrants } from './grants/register.js';
import { allowIntranetRedirects, compareSecretsWith } from './internals/clients.js';
import { acceptHintsOfAnyKey } from './internals/key-hints.js';
import { detectReplaysWith } from './internals/replay.js';
import { CODE_SECONDS, DEVICE_CODE_SECONDS } from './new-grant.js';
import { finishResponses } from './responses.js';
import { ROUTES } from './routes.js';
import { connectSessions } from './sessions.js';
import { MULTI_FACTOR_ACR, SINGLE_FACTOR_ACR } from './tokens.js';

const SIGN_IN_SECONDS = 3600;
const CLIENT_ALGORITHMS = ['RS256', 'PS256', 'ES256', 'Ed25519', 'EdDSA'] as const;
const CLAIMS = ['sub', 'roles', 'preferred_username', 'unique_name', 'amr', 'acr', 'auth_time', 'sid'];

export async function createProvider(site: Site, isSecretOf: SecretChecker): Promise<Provider> {
  const { config, keyring } = site;
  const pace = pacer();
  const clients = await mapInTurns(config.clients.filter(isOidcClient), (client) =>
    toClientMetadata(client, keyring.algorithm),
  );
  const provider = new Provider(config.issuer, { clients, ...protocolSettings(site), ...authorizationSettings(site) });
  await pace();
  // It is mounted in an app that trusts the forwarded headers, and warns if it doesn't trust them itself.
  provider.proxy = true;
  finishResponses(provider, site);
  registerGrants(provider, site);
  connectSessions(provider, site);
  compareSecretsWith(provider, isSecretOf);
  allowIntranetRedirects(provider);
  acceptHintsOfAnyKey(provider);
  detectReplaysWith(provider, (id, until) => site.store.replays.use(id, until));

  for (const { client_id: id } of clients) {
    await pace();
    await provider.Client.find(id).catch((error: unknown) => {
      const problem = error instanceof errors.OIDCProviderError ? error.error_description : String(error);
      throw new Error(`the client ${id} cannot be used: ${problem}`);
    });
  }
  return provider;
}

function protocolSettings(site: Site): Configuration {
  const { config, keyring } = site;
  const cookie = { httpOnly: true, sameSite: 'lax', signed: false } as const;
  return {
    adapter: (kind) => createAdapter(site, kind),
    jwks: { keys: keyring.privateJwks },
    scopes: [...new Set([...IDENTITY_SCOPES, ...config.apis.flatMap((api) => api.scopes)])],
    claims: {
      openid: [...CLAIMS, ...config.claims.filter((mapping) => mapping.in.length > 0).map(({ claim }) => claim)],
      profile: ['name', 'given_name', 'family_name'],
      email: ['email', 'email_verified'],
    },
    acrValues: [SINGLE_FACTOR_ACR, MULTI_FACTOR_ACR],
    pkce: {
      required: (ctx) => {
        const client = clientOf(site, ctx as ProtocolContext);
        return isPublic(client) || (client.require?.includes('pkce') ?? false);
      },
    },
    responseTypes: ['code'],
    clientAuthMethods: ['client_secret_basic', 'client_secret_post', 'private_key_jwt', 'none'],
    enabledJWA: {
      idTokenSigningAlgValues: ['RS256', 'ES256'],
      clientAuthSigningAlgValues: [...CLIENT_ALGORITHMS],
      requestObjectSigningAlgValues: [...CLIENT_ALGORITHMS],
      dPoPSigningAlgValues: [...CLIENT_ALGORITHMS],
    },
    cookies: {
      names: { interaction: 'gatehouse_step', resume: 'gatehouse_resume' },
      short: cookie,
      long: { ...cookie, sameSite: 'none', path: basePathOf(config.issuer) || '/' },
    },
    enableHttpPostMethods: true,
    ttl: { Interaction: SIGN_IN_SECONDS, AuthorizationCode: CODE_SECONDS, DeviceCode: DEVICE_CODE_SECONDS },
    routes: {
      authorization: ROUTES.authorization,
      token: ROUTES.token,
      jwks: ROUTES.jwks,
      revocation: ROUTES.revocation,
      introspection: ROUTES.introspection,
      pushed_authorization_request: ROUTES.pushedAuthorization,
      device_authorization: ROUTES.deviceAuthorization,
      code_verification: ROUTES.device,
    },
    discovery: {
      ui_locales_supported: languagesOf(config),
      userinfo_endpoint: config.issuer + ROUTES.userinfo,
      end_session_endpoint: config.issuer + ROUTES.logout,
      frontchannel_logout_supported: true,
      frontchannel_logout_session_supported: true,
      backchannel_logout_supported: true,
      backchannel_logout_session_supported: true,
    },
    features: {
      devInteractions: { enabled: false },
      resourceIndicators: { enabled: false },
      userinfo: { enabled: false },
      rpInitiatedLogout: { enabled: false },
      clientCredentials: { enabled: true },
      deviceFlow: { enabled: true, deviceInfo: (ctx) => ({ address: ctx.state.caller.address }) },
      introspection: { enabled: true },
      revocation: { enabled: true },
      pushedAuthorizationRequests: { enabled: true },
      requestObjects: { enabled: true },
      dPoP: { enabled: true },
    },
    // `finishResponses` turns this into a page or into JSON, by route.
    renderError: (ctx, out) => {
      ctx.body = out;
    },
    fetch: () => Promise.reject(new Error('oidc-provider has nothing to fetch')),
  };
}
