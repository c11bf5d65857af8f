// A second Gatehouse, on a large domain of its own and with a full store, in turns with the small one.

import { uniqueName } from '../../dist/policy/claims.js';
import { pendingGrant, renewGrant } from '../../dist/protocols/oidc/new-grant.js';
import { watchPeriodMs } from '../../dist/sessions/watch.js';
import { newId, newSecret } from '../../dist/store/secrets.js';
import { startBenchDomain } from './domain.js';
import { GUARDED_CLIENT, prepareGatehouse, startGatehouse } from './gatehouse.js';
import { median, runRounds, takeTurn, WARM_UP_TURNS } from './measure.js';
import { byGrant, failuresOf, latencyOf, rateOf, ratioOf, section, under, warningsOf, whole } from './report.js';
import { TARGETS } from './targets.js';

export const SCALE = { sessions: 100_000, users: 10_000, mappings: 1000 };

// A longer pause would run into the paused server's LDAP timeouts.
const MAX_SMALL_SECONDS = 2;
// More would time out in the queue for PostgreSQL's connections.
const AT_ONCE = 100;

/** Each person is in one of the groups, and each group is mapped to a role. */
async function fillDomain(domain) {
  const people = await domain.addUsers(SCALE.users, { prefix: 'person' });
  const groups = await domain.addGroups(SCALE.mappings, { prefix: 'Project' });
  const size = SCALE.users / SCALE.mappings;
  for (const [index, group] of groups.entries())
    await domain.addMember(group, people.slice(index * size, (index + 1) * size));
  return { people, roles: Object.fromEntries(groups.map(({ name }) => [name.toLowerCase(), [`BENCH\\${name}`]])) };
}

/** What a sign-in with a browser leaves behind: a session, its app, a grant and a refresh token. */
async function addSignIn({ store, config, sealer }, identity) {
  const now = Date.now();
  const client = config.clients.find(({ id }) => id === GUARDED_CLIENT);
  const { sub, domain, passwordChangedAt } = identity;
  const authentication = { sub, domain, passwordChangedAt, username: uniqueName(identity), amr: ['pwd'], authAt: now };
  const [expiresAt, maxAt] = [config.session.idle, config.session.max].map((seconds) => now + seconds * 1000);
  const session = { id: newId(), authentication, address: '127.0.0.1', userAgent: 'x'.repeat(120), expiresAt, maxAt };
  const pending = pendingGrant(session, client, { scopes: ['openid'], expiresAt });
  const { grant, token } = renewGrant(pending, client, now, sealer);
  await Promise.all([store.sessions.create(session, newSecret()), store.grants.create(pending)]);
  await store.grants.advance(grant, { kind: 'code' }, token, config.session.idle * 1000);
}

async function fillStore(services, people) {
  const subs = new Set(people.map(({ sub }) => sub));
  const identities = (await services.domains.all[0].readEveryone()).filter(({ sub }) => subs.has(sub));
  for (let done = 0; done < SCALE.sessions; done += AT_ONCE) {
    const batch = Array.from({ length: AT_ONCE }, (_, index) => identities[(done + index) % identities.length]);
    await Promise.all(batch.map((identity) => addSignIn(services, identity)));
  }
}

/** The figures count only if the watch went through these sessions, and left them standing. */
async function problemsOfWatch({ store }, [disabled, ...others]) {
  const problems = [];
  if ((await store.sessions.ofPerson(disabled.sub)).length > 0)
    problems.push("the watch didn't end a disabled person's sessions");
  let lost = 0;
  for (const { sub } of others) lost += SCALE.sessions / SCALE.users - (await store.grants.ofPerson(sub)).length;
  return lost === 0 ? problems : [...problems, `${lost} sign-ins were lost`];
}

function rowsOf(results, { readyMs, peakMb, problems }) {
  const { head, row, forEach, cpu } = byGrant(results);
  const share = (all) => (problems.length > 0 ? '' : ratioOf(all.large, all.small, TARGETS.scale));
  return [
    head,
    ...section('Per second: median (range)', [...forEach(rateOf), row('share (range; target)', share)]),
    ...section('p99, ms', forEach(latencyOf(0.99))),
    ...cpu('large'),
    ...section('The large process', [
      ['ready, ms', under(readyMs, TARGETS.readyMs)],
      ['peak, MB', under(peakMb, TARGETS.peakMb)],
    ]),
  ];
}

export async function measureScale({
  domain: smallDomain,
  postgres,
  grants,
  rounds,
  seconds,
  profile,
  progress,
  keep,
}) {
  progress(`loading ${SCALE.users} users and ${SCALE.mappings} groups`);
  const domain = keep(await startBenchDomain());
  const { people, roles } = await fillDomain(domain);
  progress(`storing ${SCALE.sessions} sessions`);
  const large = keep(await prepareGatehouse(domain, { name: 'large', roles, postgres }));
  const filling = await large.open();
  await fillStore(filling, people).finally(filling.close);
  const small = keep(await startGatehouse(smallDomain, { name: 'small', postgres }));
  const starts = [];
  for (let round = 0; round < rounds; round++) {
    await large.halt();
    starts.push(await large.start({ profile }));
  }
  await domain.disable(people[0]);

  // One period of the watch. A shorter turn could fall between two runs, and hide their cost.
  const largeSeconds = watchPeriodMs(filling.config) / 1000;
  async function turn(contender, grant, series) {
    if (contender === large) return takeTurn(large, grant, largeSeconds, series);
    // Paused, or its watch would slow the small one down, and so improve the share.
    large.signal('SIGSTOP');
    await takeTurn(small, grant, Math.min(seconds, MAX_SMALL_SECONDS), series).finally(() => large.signal('SIGCONT'));
  }
  const results = await runRounds([small, large], {
    grants: grants.filter((grant) => grant !== 'browser'),
    rounds,
    warmUp: (contender, grant, series) => takeTurn(contender, grant, WARM_UP_TURNS * seconds, series),
    turn,
    progress,
  });

  const peakMb = large.peakMb();
  const warnings = warningsOf(large);
  await large.halt();
  const checking = await large.open();
  const problems = await problemsOfWatch(checking, people).finally(checking.close);
  const size = Object.entries(SCALE).map(([what, count]) => `${whole(count)} ${what}`);
  return {
    rows: rowsOf(results, { readyMs: median(starts), peakMb, problems }),
    notes: [`Large: ${size.join(', ')}, in turns of ${largeSeconds} s, so that the watch runs in each.`, ...warnings],
    failures: [...failuresOf(results), ...problems],
  };
}
