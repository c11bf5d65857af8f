import type { ApiConfig, ClientConfig } from '../../config/config.js';
import { queryOf } from '../../web/responses.js';
import { APP_TYPES } from './app-fields.js';
import { SAVED } from './editor/editor.js';
import { loadSource } from './editor/source.js';
import type { ConsoleRouter } from './guard.js';
import { listingOf } from './listing.js';

export function addAppsPage(router: ConsoleRouter): void {
  router.page('/apps', 'administer', async (request) => {
    const { site } = request;
    const isSaved = queryOf(request.ctx, 'done') === 'saved';
    // The running config is a moment behind after a save.
    const source = isSaved ? await loadSource(site.config) : site;
    const { clients: all, apis } = 'config' in source ? source.config : site.config;
    const listing = await listingOf<ClientConfig | ApiConfig>(request.ctx, [...all, ...apis], (entry) =>
      'type' in entry ? [entry.id, entry.name, entry.type, ...entry.redirectUris] : [entry.id, 'API'],
    );
    const clients = listing.items.filter((entry) => 'type' in entry);
    const apiIds = listing.items.flatMap((entry) => ('type' in entry ? [] : entry.id));
    // A client's card tells of its APIs, whichever page they are on.
    const shown = { ...site, config: { ...site.config, clients, apis } };
    const parts = await Promise.all(site.protocols.map((protocol) => protocol.describeApps(shown)));
    const apps = parts
      .flatMap((part) => part.apps)
      .filter(({ type, name }) => type !== 'API' || apiIds.includes(name))
      .map((app) => ({ ...app, settings: app.settings.filter(([, values]) => values.length > 0) }));
    // The first app of its protocol, which the server has yet to load.
    const waiting = clients
      .filter(({ id }) => !apps.some((app) => app.id === id))
      .map(({ id, name, type }) => ({ id, name, type, settings: [['Settings', 'Reload this page in a moment.']] }));
    request.show('apps', {
      apps: [...waiting, ...apps],
      listing,
      endpoints: parts.flatMap(({ endpoints }) => endpoints),
      types: Object.entries(APP_TYPES),
      done: isSaved && SAVED,
    });
  });
}
