import type { KoaContextWithOIDC } from 'oidc-provider';
import { findClient } from '../../config/clients.js';
import type { ClientConfig } from '../../config/config.js';
import type { Needs } from '../../services/services.js';
import type { Grant } from '../../store/grants.js';
import type { RequestState } from '../../web/context.js';

export type ProtocolContext = KoaContextWithOIDC & {
  state: RequestState & {
    /** What the request's code stands for. The two are stored together. */
    pendingGrant?: Grant;
  };
};

export function paramOf(ctx: ProtocolContext, name: string): string | undefined {
  const value = ctx.oidc.params?.[name];
  return typeof value === 'string' ? value : undefined;
}

/** The client of a request that oidc-provider has already checked. */
export function clientOf(deps: Needs<'config'>, ctx: ProtocolContext): ClientConfig {
  const client = findClient(deps.config, ctx.oidc.client?.clientId);
  if (!client) throw new Error('the request has no client');
  return client;
}

export function toSeconds(ms: number): number {
  return Math.floor(ms / 1000);
}
