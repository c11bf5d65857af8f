import type { ParameterizedContext } from 'koa';
import type { KoaContextWithOIDC } from 'oidc-provider';
import type { Step } from '../accounts/admit.js';
import { findClient, type Services } from '../accounts/services.js';
import type { ClientConfig } from '../config/config.js';
import type { Caller } from '../log/audit.js';
import type { Session } from '../store/sessions.js';
import type { Keyring } from './keyring.js';

export interface RequestState {
  caller: Caller;
  session?: Session;
  browserId?: string;
  /** The person whom a refusal concerns, once known. */
  person?: { sub: string; username: string };
  /** An unexpected error that oidc-provider caught. */
  fault?: unknown;
}

export type WebContext = ParameterizedContext<RequestState>;
export type ProtocolContext = KoaContextWithOIDC & { state: RequestState };

/** The services, with the means to sign. */
export interface Issuer extends Services {
  keyring: Keyring;
}

/** Where a browser goes on to once the person has done what a page asks. */
export interface Flow {
  /** A path under the issuer. */
  returnTo: string;
  clientId?: string;
  hint?: string;
  /** The app asked for a new sign-in, so none happens by itself. */
  interactive?: boolean;
  /** The app set `max_age`, so an old session at an upstream won't do. */
  recent?: boolean;
}

/** What the protocol needs from the pages. */
export interface Front {
  currentSession(ctx: WebContext): Promise<Session | undefined>;
  stepUrl(step: Step, flow: Flow): string;
  showError(ctx: WebContext, error: { code: string; description: string; clientId?: string }): void;
  showExpired(ctx: WebContext, clientId: string | undefined): void;
  showFormPost(ctx: WebContext, action: string, fields: Record<string, string>): void;
}

export function paramOf(ctx: ProtocolContext, name: string): string | undefined {
  const value = ctx.oidc.params?.[name];
  return typeof value === 'string' ? value : undefined;
}

/** The client of a request that oidc-provider has already checked. */
export function clientOf(services: Services, ctx: ProtocolContext): ClientConfig {
  const client = findClient(services.config, ctx.oidc.client?.clientId);
  if (!client) throw new Error('the request has no client');
  return client;
}

export function toSeconds(ms: number): number {
  return Math.floor(ms / 1000);
}
