// Gatehouse in turns with Keycloak, on one PostgreSQL server and one domain.
import { startFloor } from './floor.js';
import { CHANGES, freshnessOf, STALE } from './freshness.js';
import { startGatehouse } from './gatehouse.js';
import { startKeycloak } from './keycloak.js';
import { median, runRounds, Series, takeTurn, WARM_UP_TURNS } from './measure.js';
import * as report from './report.js';
import { TARGETS } from './targets.js';

/** After two minutes the JVM is still up to a third slower, which would flatter Gatehouse. */
export const JVM_WARM_UP_SECONDS = 480;
const WARM_UP_TURN_SECONDS = 5;
const RESTARTS = 3;

/** The loads alternate, so that a runtime compiles for their mix. Resolves to the wrong answers. */
async function warm(servers, secondsEach, { grants, progress }) {
  const passes = Math.ceil(secondsEach / (grants.length * WARM_UP_TURN_SECONDS));
  const series = new Series();
  for (let pass = 1; pass <= passes; pass++) {
    progress(`warming ${servers.map(({ name }) => name).join(', ')}: ${pass} of ${passes}`);
    for (const grant of grants)
      for (const server of servers) await takeTurn(server, grant, secondsEach / passes / grants.length, series);
  }
  return series.failures > 0 ? [`${series.failures} times in the warm-up: ${series.firstFailure}`] : [];
}

/** The peak under the loads, then restarts on the database that they left. */
async function footprintOf(server, restarts) {
  const peakMb = server.peakMb();
  const starts = [];
  while (starts.length < restarts) {
    await server.halt();
    starts.push(await server.start());
  }
  await server.halt();
  return { peakMb, readyMs: median(starts) };
}

function rowsOf({ results, freshness, ours, theirs }) {
  const { section, labelOf, whole } = report;
  const { head, row, forEach, cpu } = report.byGrant(results);
  const against = (name) =>
    row(labelOf(name), (all, grant) => report.ratioOf(all.gatehouse, all[name], TARGETS[name][grant]));
  const share = (label, figure) => [
    label,
    whole(ours[figure]),
    whole(theirs[figure]),
    report.shareOf(ours[figure] / theirs[figure], TARGETS.keycloakShare[figure]),
  ];
  return [
    head,
    ...section('Per second: median (range)', forEach(report.rateOf)),
    ...section('Gatehouse against (range; target)', [against('fresh'), against('cached')]),
    ...section('The floor against (range)', [row(labelOf('fresh'), (all) => report.ratioOf(all.floor, all.fresh))]),
    ...section('p99, ms', forEach(report.latencyOf(0.99))),
    ...section('Tokens in an answer', forEach(report.answerOf)),
    ...Object.keys(freshness).flatMap(cpu),
    [],
    ...section(
      'A refresh just after the person',
      Object.entries(freshness).map(([name, outcomes]) => [labelOf(name), ...outcomes]),
      Object.keys(CHANGES),
    ),
    [],
    ...section(
      'The process',
      [share('peak memory, MB', 'peakMb'), share('ready at restart, ms', 'readyMs')],
      ['Gatehouse', 'Keycloak', 'share (target)'],
    ),
  ];
}

const unequalAnswers = (results) =>
  Object.entries(results)
    .filter(([, all]) => new Set(Object.values(all).flatMap(({ answer }) => answer ?? [])).size > 1)
    .map(([grant]) => `the servers' answers to "${grant}" hold different tokens`);

export async function measureBesideKeycloak(options) {
  const { domain, postgres, grants, rounds, seconds, warmUp, profile, progress, keep } = options;
  progress('starting Keycloak');
  const keycloak = keep(await startKeycloak(domain, postgres));
  // One JVM serves both realms. Gatehouse joins for the second half, as V8 too goes on compiling for over a minute.
  const secondsEach = warmUp / 2 / keycloak.realms.length;
  const warmUpFailures = await warm(keycloak.realms, secondsEach, options);
  const gatehouse = keep(await startGatehouse(domain, { profile, postgres }));
  const contenders = [gatehouse, ...keycloak.realms];
  warmUpFailures.push(...(await warm(contenders, secondsEach, options)));
  const floor = keep(await startFloor(domain));
  const results = await runRounds([...contenders, floor], {
    grants,
    rounds,
    warmUp: (each, grant, series) => takeTurn(each, grant, each === floor ? WARM_UP_TURNS * seconds : 1, series),
    turn: (each, grant, series) => takeTurn(each, grant, seconds, series),
    progress,
  });

  progress('disabling people, and taking them out of the group');
  const freshness = {};
  for (const contender of contenders) freshness[contender.name] = await freshnessOf(contender, domain);
  progress('timing restarts');
  const theirs = await footprintOf(keycloak, Math.min(rounds, RESTARTS));
  const ours = await footprintOf(gatehouse, Math.min(rounds, RESTARTS));

  const isCold = warmUp < JVM_WARM_UP_SECONDS;
  return {
    rows: rowsOf({ results, freshness, ours, theirs }),
    notes: [
      `${keycloak.version} was warmed for ${warmUp} s, and Gatehouse for ${secondsEach} s. Keycloak rotates refresh tokens, as Gatehouse does. Its brute-force detection and event log are off, as by default; Gatehouse's are on.`,
      ...(isCold
        ? [`SHORT WARM-UP: under ${JVM_WARM_UP_SECONDS} s, the ratios flatter Gatehouse. Don't quote them.`]
        : []),
      ...report.warningsOf(gatehouse),
    ],
    failures: [
      ...warmUpFailures,
      ...report.failuresOf(results),
      ...unequalAnswers(results),
      ...(freshness.gatehouse.includes(STALE) ? ['Gatehouse gave a role that the directory had taken away'] : []),
    ],
  };
}
