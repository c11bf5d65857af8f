import { describeStep } from '../../admin/chains.js';
import { explain } from '../../admin/explain.js';
import { describeLastingPause, obstaclesOf, waysIn } from '../../admin/obstacles.js';
import { findPerson } from '../../admin/people.js';
import { pauseOf } from '../../authentication/lockout-shield.js';
import { findClient } from '../../config/clients.js';
import { type Directory, DirectoryUnavailable, type FullIdentity } from '../../directory/directory.js';
import { mapInTurns } from '../../directory/waiting.js';
import { queryOf, sentence } from '../../web/responses.js';
import { describeUserAgent } from '../../web/user-agent.js';
import type { AdminRequest, ConsoleRouter } from './guard.js';
import { listingOf } from './listing.js';
import { showMatches, showSearch } from './people-search.js';
import { ACTIONS, addPersonActions, isProtectedFrom } from './person-actions.js';
import { drawChains } from './picture.js';

const RECENT_EVENTS = 8;
const RECENT_REFUSALS = 3;
const CLOSED_APPS = 100;

export function addPersonPage(router: ConsoleRouter): void {
  router.page('/people', 'read-people', async (request) => {
    const [typed, search] = ['user', 'search'].map((name) => queryOf(request.ctx, name)?.trim());
    if (search) return showMatches(request, search);
    if (!typed) return showSearch(request);
    // The search names the domain that is down, and finds people in the others.
    const found = await findPerson(request.site.domains, typed).catch(unlessOutage);
    if (found?.kind === 'found') return showPerson(request, found.directory, found.identity, typed);
    await showMatches(request, typed, found?.cause);
  });
  addPersonActions(router);
}

function unlessOutage(error: unknown): undefined {
  if (!(error instanceof DirectoryUnavailable)) throw error;
  return undefined;
}

async function showPerson(
  request: AdminRequest,
  directory: Directory,
  identity: FullIdentity,
  typed: string,
): Promise<void> {
  const { site, ctx } = request;
  const { store, config } = site;
  const { sub } = identity;
  await site.audit.flush();
  const [explanation, shield, sessions, grants, factors, links, events, refusals, isProtected] = await Promise.all([
    explain(site, directory, identity),
    pauseOf(site, directory, identity),
    store.sessions.ofPerson(sub),
    store.grants.ofPerson(sub),
    store.factors.ofPerson(sub),
    store.upstreamLinks.ofPerson(sub),
    store.audit.search({ sub, limit: RECENT_EVENTS }),
    store.audit.search({ sub, event: 'refusal', limit: RECENT_REFUSALS }),
    request.may('help-people') &&
      isProtectedFrom(request, { directory, identity }).catch((error) => unlessOutage(error) ?? true),
  ]);
  const { account, apps, reasons, blocked } = explanation;
  const done = queryOf(ctx, 'done');
  const isStillHeld = done === 'clear-shield' && (identity.locked || shield.paused);
  const lastRefusedBy = (id: string): number => refusals.find(({ client }) => client === id)?.at ?? 0;
  const allowed = [...ACTIONS].filter(([, { permission }]) => !isProtected && request.may(permission));
  const listing = await listingOf(ctx, apps, ({ id, name }) => [id, name], { user: sub });
  const closed = apps
    .filter((app) => !app.allowed && app.reason !== account.cause)
    .sort((first, second) => lastRefusedBy(second.id) - lastRefusedBy(first.id));
  // Of those that don't fit, the ones that were searched for are wanted.
  const listed = listing.text === '' ? closed : closed.filter((app) => listing.items.includes(app));
  const closedApps = await mapInTurns(listed.slice(0, CLOSED_APPS), (app) => ({
    ...app,
    ways: waysIn(config, app.missingRoles ?? []),
  }));
  request.show('person', {
    ...explanation,
    listing,
    picture: reasons.length + blocked.length > 0 ? drawChains(identity.accountName, reasons, blocked) : undefined,
    describeStep,
    shield,
    events,
    passwordExpiresAt: identity.passwordExpiresAt,
    isSelf: sub === request.admin.sub,
    done: !isStillHeld && ACTIONS.get(done)?.done,
    problem: isStillHeld && describeLastingPause(identity.locked, shield),
    // A logon name may be another person's surname.
    search: typed === sub || /[@\\]/.test(typed) ? undefined : typed,
    obstacles: obstaclesOf(account, shield),
    bars: account.restrictions
      .filter(({ code }) => code !== 'logon-hours' && code !== 'account-expired')
      .map(({ detail }) => ({ detail: sentence(detail) })),
    closedApps,
    closedCount: closed.length,
    refusals: refusals.map(({ at, reason = '', client, address }) => ({
      at,
      reason: sentence(reason),
      app: client && (findClient(config, client)?.name ?? client),
      address,
    })),
    isProtected,
    actions: Object.fromEntries(allowed),
    sessions: sessions.map((session) => ({ ...session, browser: describeUserAgent(session.userAgent) })),
    grants: grants.map((grant) => ({ ...grant, app: findClient(config, grant.clientId)?.name ?? grant.clientId })),
    factors: factors.filter(({ kind }) => kind !== 'recovery-code'),
    recoveryCodes: factors.filter(({ kind }) => kind === 'recovery-code').length,
    hasUpstreams: config.upstreams.length + links.length > 0,
    links: links.map(({ issuer, matched }) => ({
      name: config.upstreams.find((upstream) => upstream.issuer === issuer)?.name ?? issuer,
      matched,
    })),
  });
}
