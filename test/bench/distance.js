// One Gatehouse with its default pools, and PostgreSQL and the controller each behind a slow link.
import pg from 'pg';
import { startGatehouse } from './gatehouse.js';
import { median, runRounds, takeTurn } from './measure.js';
import { atLeast, byGrant, failuresOf, latencyOf, rateOf, section, warningsOf } from './report.js';
import { startSlowLink } from './slow-link.js';
import { TARGETS } from './targets.js';

const ROUND_TRIP_MS = 20;
const CROWDS = [16, 32, 64, 128];
const LDAPS_PORT = 636;
const PROBES = 21;

async function farAway({ domain, postgres, keep }) {
  const toController = keep(await startSlowLink({ host: domain.address, port: LDAPS_PORT }, ROUND_TRIP_MS));
  const toDatabase = keep(await startSlowLink(postgres, ROUND_TRIP_MS));
  const createDatabase = async () =>
    Object.assign(new URL(await postgres.createDatabase()), { port: toDatabase.port }).href;
  return {
    domain: { ...domain, config: () => domain.config({ urls: [`${domain.url}:${toController.port}`] }) },
    postgres: { ...postgres, createDatabase },
  };
}

/** What the link's timers make of the delay that they were asked for. */
async function measureRoundTrip(url) {
  const client = new pg.Client(url);
  await client.connect();
  const times = [];
  while (times.length < PROBES) {
    const started = performance.now();
    await client.query('select 1');
    times.push(performance.now() - started);
  }
  await client.end();
  return median(times);
}

export async function measureDistance({ domain, postgres, grants, rounds, seconds, profile, progress, keep }) {
  progress(`adding ${CROWDS.at(-1)} callers`);
  const users = await domain.addUsers(CROWDS.at(-1), { prefix: 'far', password: domain.users[0].password });
  await domain.addMember(domain.team, users);
  const far = await farAway({ domain, postgres, keep });
  const roundTripMs = await measureRoundTrip(await far.postgres.createDatabase());
  const gatehouse = keep(await startGatehouse(far.domain, { name: 'distance', profile, postgres: far.postgres }));

  const alone = { ...gatehouse, name: '1 caller', users: users.slice(0, 1) };
  const crowds = CROWDS.map((count) => ({
    ...gatehouse,
    name: `${count} callers`,
    users: users.slice(0, count),
    grants: ['refresh'],
  }));
  const turn = (contender, grant, series) => takeTurn(contender, grant, seconds, series);
  const results = await runRounds([alone, ...crowds], {
    grants: grants.filter((grant) => grant !== 'client'),
    rounds,
    warmUp: turn,
    turn,
    progress,
  });

  const rateWith = ({ name }) => results.refresh?.[name].rate ?? 0;
  const best = crowds.toSorted((a, b) => rateWith(b) - rateWith(a))[0];
  const { head, row, forEach, cpu } = byGrant(results);
  return {
    rows: [
      head,
      ...section('Per second: median (range)', [
        ...forEach(rateOf),
        row('top (target)', (_, grant) =>
          grant === 'refresh' ? atLeast(rateWith(best), TARGETS.distantRefreshes) : '',
        ),
      ]),
      ...section('Median latency, ms', forEach(latencyOf(0.5))),
      ...section('p99, ms', forEach(latencyOf(0.99))),
      ...cpu(best.name),
    ],
    notes: [
      `Each link adds ${ROUND_TRIP_MS} ms to a round trip; "select 1" took ${roundTripMs.toFixed(1)} ms. The callers' CPU time includes the links'.`,
      ...warningsOf(gatehouse),
    ],
    failures: failuresOf(results),
  };
}
