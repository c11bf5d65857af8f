import { resetFactors } from '../../accounts/factors.js';
import { findClient } from '../../accounts/services.js';
import { clearShield, shieldStatus } from '../../accounts/shield.js';
import { unlinkUpstreams } from '../../accounts/upstream-links.js';
import type { Directory, FullIdentity, Identity } from '../../directory/directory.js';
import { uniqueName } from '../../policy/decide.js';
import { queryOf, sentence } from '../../signin/site.js';
import { describeUserAgent } from '../../signin/user-agent.js';
import { describeStep } from '../chains.js';
import { explain } from '../explain.js';
import { findBySub, findPerson } from '../people.js';
import { revoke } from '../revoke.js';
import type { ConsoleRouter, Visit } from './guard.js';
import { drawChains } from './picture.js';

interface Action {
  run(visit: Visit, person: Identity): Promise<unknown>;
  done: string;
}

const RECENT_PEOPLE = 12;
const RECENT_EVENTS = 8;

const ACTIONS: Readonly<Record<string, Action>> = {
  revoke: {
    run: ({ site, ctx, actor }, person) =>
      revoke(site, { sub: person.sub, username: uniqueName(person) }, actor, ctx.state.caller),
    done: 'Their sessions and refresh tokens have ended. They can sign in again.',
  },
  'clear-shield': {
    run: async (visit, person) => {
      await clearShield(visit.site, person.sub);
      visit.record('cleared the lockout shield', person);
    },
    done: 'Gatehouse’s own count is cleared. If sign-in is still paused, the directory counts too: unlock the account there.',
  },
  'reset-factors': {
    run: ({ site, ctx, actor }, person) => resetFactors(site, person, actor, ctx.state.caller),
    done: 'Their second factors are removed, and they are signed out everywhere.',
  },
  unlink: {
    run: ({ site, ctx, actor }, person) => unlinkUpstreams(site, person, actor, ctx.state.caller),
    done: 'Their next sign-in through an upstream is matched afresh.',
  },
};

export function addPersonPage(router: ConsoleRouter): void {
  router.page('/people', async (visit) => {
    const typed = queryOf(visit.ctx, 'user');
    if (typed === undefined) return showSearch(visit);
    const found = await findPerson(visit.site.domains, typed);
    return found.kind === 'found'
      ? showPerson(visit, found.directory, found.identity)
      : showSearch(visit, typed, found.cause);
  });
  for (const [name, { run }] of Object.entries(ACTIONS)) {
    router.action(`/people/${name}`, async (visit, form) => {
      const found = await findBySub(visit.site.domains, form.text('user'));
      if (found?.kind !== 'found') return showSearch(visit, form.text('user'), 'that account is gone');
      await run(visit, found.identity);
      visit.goTo('/people', { user: found.identity.sub, done: name });
    });
  }
}

async function showSearch(visit: Visit, typed?: string, cause?: string): Promise<void> {
  await visit.site.audit.flush();
  const signIns = await visit.site.store.audit.search({ event: 'sign-in', limit: 20 * RECENT_PEOPLE });
  const recent = signIns.filter(({ sub }, index) => sub && signIns.findIndex((other) => other.sub === sub) === index);
  const data = { typed, problem: cause && sentence(cause), recent: recent.slice(0, RECENT_PEOPLE) };
  visit.show('people', data, cause ? 404 : 200);
}

async function showPerson(visit: Visit, directory: Directory, identity: FullIdentity): Promise<void> {
  const { site, ctx } = visit;
  const { store, config } = site;
  const { sub } = identity;
  await site.audit.flush();
  const [explanation, shield, sessions, grants, factors, links, events] = await Promise.all([
    explain(site, directory, identity),
    shieldStatus(site, directory, identity),
    store.sessions.ofPerson(sub),
    store.grants.ofPerson(sub),
    store.factors.ofPerson(sub),
    store.upstreamLinks.ofPerson(sub),
    store.audit.search({ sub, limit: RECENT_EVENTS }),
  ]);
  const { reasons, blocked } = explanation;
  visit.show('person', {
    ...explanation,
    picture: reasons.length + blocked.length > 0 ? drawChains(identity.accountName, reasons, blocked) : undefined,
    describeStep,
    shield,
    events,
    passwordExpiresAt: identity.passwordExpiresAt,
    isSelf: sub === visit.admin.sub,
    done: Object.entries(ACTIONS).find(([name]) => name === queryOf(ctx, 'done'))?.[1].done,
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
