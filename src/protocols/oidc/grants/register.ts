import type { Provider } from 'oidc-provider';
import type { Site } from '../../../web/responses.js';
import { clientOf, type ProtocolContext } from '../context.js';
import { checkDpopProof } from '../internals/grant-checks.js';
import { GRANTS, issueTokens } from './issue.js';
import { rethrowPlainFailure } from './plain-request.js';
import { readTokenRequest } from './request.js';

/** Replaces the built-in grants too: they spend a code before they read the account, and not atomically. */
export function registerGrants(provider: Provider, site: Site): void {
  for (const [grantType, grant] of GRANTS) {
    const respond = async (ctx: ProtocolContext): Promise<void> => {
      rethrowPlainFailure(ctx);
      const client = clientOf(site, ctx);
      const sent = { client, params: ctx.oidc.params ?? {}, keyThumbprint: await checkDpopProof(ctx, client.id) };
      await issueTokens(site, ctx, grant, readTokenRequest(site, ctx.state, sent));
    };
    const params = [...grant.params];
    provider.registerGrantType(grantType, (ctx) => respond(ctx as unknown as ProtocolContext), params, ['resource']);
  }
}
