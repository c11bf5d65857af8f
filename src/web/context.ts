import type { ParameterizedContext } from 'koa';
import type { Caller } from '../audit/audit.js';
import type { OpenedSession } from '../sessions/lifecycle.js';
import type { Session } from '../store/sessions.js';

/** What the server must know of a protocol's path before the protocol sees the request. */
export interface Endpoint {
  /**
   * `json`: programs call it, so failures are JSON too. `handoff`: an app sends the browser there with a protocol
   * message, and none of our forms leads to it. `page`: it is treated as our own pages are.
   */
  kind: 'json' | 'handoff' | 'page';
  /** The `route` of its metrics. It comes from a fixed list, never from the request. */
  label: string;
  /** Anyone may call it, and each call stores a row, so its rate is limited. */
  storesRow?: boolean;
}

/** The language that an app asked for with `ui_locales`, and when. */
export interface AskedLanguage {
  language: string;
  at?: number;
}

export interface RequestState {
  caller: Caller;
  askedLanguage?: AskedLanguage;
  /** Absent for the core's own paths. */
  endpoint?: Endpoint;
  /** `X-Forwarded-Host` and `-Proto` as anyone may have sent them. The headers themselves are set from the issuer. */
  forwarded: { host: string; proto: string };
  /** A proxy shows the answer at an address of its own, so no link of ours leads back to it. */
  isRelayed?: boolean;
  session?: Session;
  /** The session that this request has opened. */
  opened?: OpenedSession;
  browserId?: string;
  /** Names this showing of a page with forms. */
  showing?: string;
  /** The person whom a refusal concerns, once known. */
  person?: { sub: string; username: string };
  /** A client has proved itself with a secret or a key. */
  isClientAuthenticated?: boolean;
  /** An unexpected error that oidc-provider caught. */
  fault?: unknown;
}

export type WebContext = ParameterizedContext<RequestState>;
