import { assembleClaims, PLACES } from './claims.js';
import { grantsOf } from './clients.js';
import type { ClientConfig, Config, DomainConfig, RoleMapping } from './config.js';
import { listenPort } from './rules/server.js';
import { assembleProxy } from './shape/proxy.js';
import { assembleSaml } from './shape/saml.js';
import type { Settings } from './shape/settings.js';
import { assembleStore } from './shape/store.js';

/** Fills in the defaults that depend on other keys. */
export function assembleConfig(settings: Settings, file: string): Config {
  const firstDomain = settings.domains[0]?.name ?? '';
  return {
    ...settings,
    file,
    listen: { ...settings.listen, port: listenPort(settings) },
    store: assembleStore(settings.store),
    domains: settings.domains.map(assembleDomain),
    roles: Object.entries(settings.roles).map(([role, entries]) => assembleRole(role, entries)),
    claims: assembleClaims(settings.claims, PLACES.top),
    apis: settings.apis.map(({ claims, ...api }) => ({
      ...api,
      scopes: distinct(api.scopes),
      ...(claims && { claims: assembleClaims(claims, PLACES.api) }),
    })),
    clients: settings.clients.map((client) => assembleClient(client, settings)),
    upstreams: settings.upstreams.map((upstream) => ({
      name: upstream.id,
      ...upstream,
      match: { domain: firstDomain, ...upstream.match },
    })),
  };
}

/** A lone `users.base` is text, as programs that read a loaded config expect. */
function assembleDomain(domain: Settings['domains'][number]): DomainConfig {
  if (domain.kind === 'file' || domain.users.base?.length !== 1) return domain;
  return { ...domain, users: { ...domain.users, base: domain.users.base[0] } };
}

function assembleRole(role: string, entries: Settings['roles'][string]): RoleMapping {
  const rules = entries.flatMap((entry) => {
    if ('kind' in entry) return [];
    const where = Object.entries(entry.where ?? {}).map(([attribute, values]) => ({ attribute, values }));
    return { groups: [], unless: [], ...entry, where };
  });
  return { role, groups: entries.filter((entry) => 'kind' in entry), ...(rules.length > 0 && { rules }) };
}

function assembleClient(
  { secret = [], rolesClaim, claims, secondFactor = 'optional', url, paths, ...client }: Settings['clients'][number],
  settings: Settings,
): ClientConfig {
  return {
    name: client.id,
    ...(typeof secondFactor === 'string'
      ? { secondFactor }
      : { secondFactor: 'optional', secondFactorOutside: secondFactor.outside }),
    ...assembleProxy({ url, paths }),
    ...assembleSaml(client, settings.issuer),
    ...(rolesClaim !== undefined && rolesClaim !== 'roles' && { rolesClaim }),
    ...(claims && { claims: assembleClaims(claims, PLACES.client) }),
    secrets: secret,
    redirectUris: distinct(client.redirectUris),
    grants: grantsOf(client.type, client.grants),
    apis: client.apis.map((use) => {
      const { id, scopes } = typeof use === 'string' ? { id: use, scopes: undefined } : use;
      return { id, scopes: distinct(scopes ?? settings.apis.find((api) => api.id === id)?.scopes ?? []) };
    }),
    tokens: { ...settings.tokens, ...client.tokens },
  };
}

function distinct(values: readonly string[]): string[] {
  return [...new Set(values)];
}
