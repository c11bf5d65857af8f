import type { Caller } from '../../audit/audit.js';
import { IDENTITY_SCOPES } from '../../config/clients.js';
import type { ApiConfig, ClientConfig, Config } from '../../config/config.js';
import { chooseTarget, isApiScope, mayAskFor, splitScopes, type Target } from '../../policy/scopes.js';
import type { Needs } from '../../services/services.js';
import { OAuthRefusal } from './errors.js';

/** A request's `scope`, `resource` and `audience`, whichever way they were spelt. */
export interface Requested {
  /** The APIs that it names, of which a token can be for one. */
  apis: string[];
  /** By their plain names. Undefined: it sent no `scope`. */
  scopes?: string[];
  /** Those that nobody knows. They are no error, as apps ask for `groups` by habit. */
  dropped: string[];
  /** What it wrote as `API/scope`, as Microsoft's libraries do, with the plain scopes that each stands for. */
  qualified: Map<string, string[]>;
}

const ALL_SCOPES = '.default';

export function readRequested(
  config: Config,
  client: ClientConfig,
  params: { scope?: unknown; resource?: unknown; audience?: unknown },
): Requested {
  const named = namedApi(client, params);
  const requested: Requested = { apis: named === undefined ? [] : [named], dropped: [], qualified: new Map() };
  if (typeof params.scope !== 'string') return requested;

  const scopes = splitScopes(params.scope).flatMap((name) => {
    if (mayAskFor(client, name)) return name;
    if (isApiScope(config, name)) throw scopeNotAllowed(name);
    const qualified = readQualified(config, client, name);
    if (!qualified) {
      requested.dropped.push(name);
      return [];
    }
    requested.qualified.set(name, qualified.scopes);
    if (!requested.apis.includes(qualified.api)) requested.apis.push(qualified.api);
    return qualified.scopes;
  });
  requested.scopes = [...new Set(scopes)];
  return requested;
}

/** `otherwise` is the API of an earlier request, for one that names none. */
export function acceptedTarget(
  config: Config,
  client: ClientConfig,
  { apis, scopes = [] }: Pick<Requested, 'apis' | 'scopes'>,
  otherwise?: string,
): Target {
  if (apis.length > 1) throw invalidTarget(`a token is for one API, and the request names ${apis.join(' and ')}`);
  const id = apis[0] ?? otherwise;
  const target = chooseTarget(config, client, id, scopes);
  if (!target) throw apiNotAllowed(id);
  return target;
}

/** For grants that exist to call an API: with no scope asked for, the token has all that the client may have. */
export function acceptedApiAccess(
  config: Config,
  client: ClientConfig,
  requested: Requested,
): Required<Target> & { scopes: string[] } {
  const asked = requested.scopes?.filter((name) => isApiScope(config, name)) ?? [];
  const { api, offered } = acceptedTarget(config, client, { apis: requested.apis, scopes: asked });
  if (!api) throw invalidTarget('this client has no API: add one to its apis in the config');
  const elsewhere = asked.find((name) => !offered.includes(name));
  if (elsewhere !== undefined) {
    throw new OAuthRefusal('invalid_scope', `this client may not have the scope ${elsewhere} of ${api.id}`);
  }
  // A misspelt scope is dropped, and must not then widen the token to all.
  const narrows = asked.length + requested.dropped.length > 0;
  return { api, offered, scopes: narrows ? asked : [...offered] };
}

/** The granted scopes as the request spelt them, as MSAL finds a token in its cache by the response's `scope`. */
export function spelledAsRequested({ qualified }: Requested, granted: readonly string[]): string[] {
  const met = [...qualified].filter(([, scopes]) => scopes.every((scope) => granted.includes(scope)));
  const covered = met.flatMap(([, scopes]) => scopes).filter((scope) => !IDENTITY_SCOPES.includes(scope));
  return [...granted.filter((scope) => !covered.includes(scope)), ...met.map(([name]) => name)];
}

export function logDroppedScopes(
  { log }: Needs<'log'>,
  caller: Caller,
  client: ClientConfig,
  dropped: readonly string[],
): void {
  if (dropped.length > 0)
    log.info({ ...caller, client: client.id, scopes: dropped.join(' ').slice(0, 500) }, 'scopes were dropped');
}

function namedApi(client: ClientConfig, params: { resource?: unknown; audience?: unknown }): string | undefined {
  const { resource, audience } = params;
  if (resource !== undefined && audience !== undefined && resource !== audience) {
    throw invalidTarget('audience and resource name different APIs');
  }
  const id = resource ?? audience;
  if (id === undefined) return undefined;
  if (typeof id !== 'string') throw invalidTarget('a token is for one API: send resource once');
  if (!client.apis.some((api) => api.id === id)) throw apiNotAllowed(id);
  return id;
}

/** Undefined: the name is not of the form `API/scope`, nor an API's id. */
function readQualified(
  config: Config,
  client: ClientConfig,
  name: string,
): { api: string; scopes: string[] } | undefined {
  const slash = name.lastIndexOf('/');
  const [api, scope] = splitQualified(config.apis, name) ?? [];
  if (api === undefined || scope === undefined) {
    if (slash === -1) return undefined;
    throw apiNotAllowed(name.slice(0, slash));
  }
  const offered = client.apis.find(({ id }) => id === api)?.scopes;
  if (!offered) throw apiNotAllowed(api);
  if (scope === ALL_SCOPES) return { api, scopes: offered };
  if (offered.includes(scope) || IDENTITY_SCOPES.includes(scope)) return { api, scopes: [scope] };
  throw scopeNotAllowed(name);
}

/** One API's id may begin with another's, and may end in a slash. */
function splitQualified(apis: readonly ApiConfig[], name: string): [api: string, scope: string] | undefined {
  const readings = apis.flatMap(({ id }): [string, string][] => {
    if (name === id) return [[id, ALL_SCOPES]];
    const prefix = [`${id}/`, ...(id.endsWith('/') ? [id] : [])].find((start) => name.startsWith(start));
    return prefix === undefined ? [] : [[id, name.slice(prefix.length)]];
  });
  return readings.sort(([first], [second]) => second.length - first.length)[0];
}

function invalidTarget(description: string): OAuthRefusal {
  return new OAuthRefusal('invalid_target', description);
}

function apiNotAllowed(id: string | undefined): OAuthRefusal {
  return invalidTarget(`${id} is not among the apis of this client`);
}

function scopeNotAllowed(name: string): OAuthRefusal {
  return new OAuthRefusal('invalid_scope', `this client may not have the scope ${name}: see its apis in the config`);
}
