// npm run bench -- [options]      Needs root, for Samba and apt. `--help` lists the options.
// For tuning: node test/bench/run.js --rates --only gatehouse,floor --grants refresh --rounds 3 --profile /tmp/prof
// Exits 1 if any answer was wrong. A missed target is marked in the table, and is no failure.
import { availableParallelism, cpus, loadavg } from 'node:os';
import { resolve } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { sambaObstacle } from '../lab/samba.js';
import { JVM_WARM_UP_SECONDS, measureBesideKeycloak } from './beside-keycloak.js';
import { measureDistance } from './distance.js';
import { startBenchDomain } from './domain.js';
import { startBenchPostgres } from './postgres.js';
import { measureRates, STARTERS } from './rates.js';
import { reportOf } from './report.js';
import { measureScale } from './scale.js';
import { measureStartup } from './startup.js';

const GRANTS = ['password', 'refresh', 'client', 'browser'];

// Each has a domain and servers of its own, so it measures the same alone as after another.
const PARTS = {
  rates: { title: 'Beside two peers and the floor', measure: measureRates, rounds: 15, seconds: 2, isDefault: true },
  startup: { title: 'Start and idle memory', measure: measureStartup, rounds: 15, isDefault: true },
  scale: { title: 'At scale', measure: measureScale, rounds: 5, seconds: 2, isDefault: true },
  distance: { title: 'At a distance', measure: measureDistance, rounds: 3, seconds: 4, store: 'postgres' },
  keycloak: { title: 'Beside Keycloak', measure: measureBesideKeycloak, rounds: 6, seconds: 2, store: 'postgres' },
};

const someOf = (known) => (text) => {
  const asked = text.split(',');
  if (asked.some((name) => !known.includes(name))) throw new InvalidArgumentError(`Choose from ${known}.`);
  return known.filter((name) => asked.includes(name));
};

const upTo = (max) => (text) => {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= max) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from 1 to ${max}.`);
};

const options = new Command('bench')
  .description('Runs the parts that are named. With none named, it runs --rates, --startup and --scale.')
  .option('--rates', 'part: beside Glewlwyd, LemonLDAP::NG and the floor')
  .option('--startup', 'part: the time to ready, and idle memory')
  .option('--scale', 'part: 100,000 sessions, 10,000 users and 1,000 mappings')
  .option('--distance', 'part: PostgreSQL and the controller 20 ms away')
  .option('--keycloak', 'part: beside Keycloak, on PostgreSQL; needs Java 25 and Maven')
  .option('--no-startup', 'leave that part out')
  .option('--no-scale', 'leave that part out')
  .option('--only <names>', 'who takes part in --rates', someOf(Object.keys(STARTERS)), Object.keys(STARTERS))
  .option('--grants <names>', 'what is measured, with commas', someOf(GRANTS), GRANTS)
  .option('--rounds <count>', "rounds after the warm-up, in place of each part's own number", upTo(25))
  .option('--seconds <count>', "the length of a turn, in place of each part's own", upTo(60))
  .option('--warm-up <seconds>', "how long Keycloak's JVM is warmed", upTo(3600), JVM_WARM_UP_SECONDS)
  .addOption(
    new Option('--store <kind>', 'for the first three parts').choices(['sqlite', 'postgres']).default('sqlite'),
  )
  .option('--profile <folder>', "write Gatehouse's .cpuprofile files there", (folder) => resolve(folder))
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
  .parse()
  .opts();

function chosenParts() {
  const named = Object.keys(PARTS).filter((name) => options[name]);
  if (named.length > 0) return named;
  if (!options.only.includes('gatehouse')) return ['rates'];
  return Object.keys(PARTS).filter((name) => PARTS[name].isDefault && options[name] !== false);
}

/** Prints the part's report, and resolves to whether every answer was right. */
async function runPart(name, keep) {
  const { title, measure, store = options.store, ...defaults } = PARTS[name];
  const { rounds = defaults.rounds, seconds = defaults.seconds } = options;
  const progress = (step) => console.error(`${process.uptime().toFixed(0).padStart(4)} s  ${name}: ${step}`);
  const [began, [load]] = [process.uptime(), loadavg()];
  progress('starting the domain');
  const domain = keep(await startBenchDomain());
  const postgres = store === 'postgres' ? keep(await startBenchPostgres()) : undefined;
  const report = await measure({ ...options, rounds, seconds, domain, postgres, progress, keep });
  console.log(`
${title}, on ${store}: ${rounds} rounds${defaults.seconds ? ` of ${seconds} s` : ''}${options.profile ? ', slowed by the profiler' : ''}. It took ${(process.uptime() - began).toFixed(0)} s.
Node ${process.versions.node}, ${availableParallelism()} cores of ${cpus()[0].model}, load ${load.toFixed(1)} before.

${reportOf(report)}
`);
  return !report.failures?.length;
}

const obstacle = sambaObstacle();
if (obstacle) {
  console.error(`The benchmark can't run here: ${obstacle}.`);
  process.exit(1);
}

for (const name of chosenParts()) {
  const running = [];
  const keep = (server) => {
    running.unshift(server);
    return server;
  };
  const isRight = await runPart(name, keep).catch((error) => console.error(error));
  if (!isRight) process.exitCode = 1;
  for (const server of running) await server.stop();
}
// A server that failed halfway through its start is still open. Its workspace removes it when this process ends.
process.exit();
