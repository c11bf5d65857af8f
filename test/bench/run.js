// npm run bench -- [options]      Needs root, for Samba and apt. `--help` lists the options.
// For tuning: node test/bench/run.js --only gatehouse,floor --grants refresh --rounds 3 --no-scale --profile /tmp/prof
// Exits 1 if any answer was wrong. A missed target is marked in the table, and is no failure.
import { availableParallelism, cpus, loadavg } from 'node:os';
import { resolve } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { sambaObstacle } from '../lab/samba.js';
import { CALLERS, startBenchDomain } from './domain.js';
import { startFloor } from './floor.js';
import { prepareGatehouse } from './gatehouse.js';
import { startGlewlwyd } from './glewlwyd.js';
import { startLemonldap } from './lemonldap.js';
import { runRounds, takeTurn, WARM_UP_TURNS } from './measure.js';
import { startBenchPostgres } from './postgres.js';
import { failuresOf, reportOf } from './report.js';
import { measureScale } from './scale.js';
import { measureStartup } from './startup.js';

const GRANTS = ['password', 'refresh', 'client', 'browser'];
const STARTERS = { gatehouse: startGatehouse, glewlwyd: startGlewlwyd, lemonldap: startLemonldap, floor: startFloor };

async function startGatehouse(domain, { profile, postgres }) {
  const gatehouse = await prepareGatehouse(domain, { profile, postgres });
  await gatehouse.start();
  return gatehouse;
}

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
  .option('--only <names>', 'who takes part, with commas', someOf(Object.keys(STARTERS)), Object.keys(STARTERS))
  .option('--grants <names>', 'what is measured, with commas', someOf(GRANTS), GRANTS)
  .option('--rounds <count>', 'rounds after the warm-up; 5 at most at scale', upTo(25), 15)
  .option('--seconds <count>', 'the length of a turn', upTo(60), 2)
  .addOption(new Option('--store <kind>', "Gatehouse's store").choices(['sqlite', 'postgres']).default('sqlite'))
  .option('--no-startup', 'leave out the timing of starts')
  .option('--no-scale', 'leave out the large set-up, which takes most of the time')
  .option('--profile <folder>', 'write gatehouse.cpuprofile and large.cpuprofile there', (folder) => resolve(folder))
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
  .parse()
  .opts();

const progress = (step) => console.error(`${process.uptime().toFixed(0).padStart(4)} s  ${step}`);

async function measure(keep) {
  const { only, rounds, seconds, profile } = options;
  const heading =
    `${CALLERS} callers, ${rounds} rounds of ${seconds} s, on ${options.store}${profile ? ', slowed by the profiler' : ''}. Node ${process.versions.node}, ` +
    `${availableParallelism()} cores of ${cpus()[0].model}, load ${loadavg()[0].toFixed(1)} before the run.`;
  progress('starting the domain');
  const domain = keep(await startBenchDomain());
  const postgres = options.store === 'postgres' ? keep(await startBenchPostgres()) : undefined;
  const contenders = [];
  for (const name of only) {
    progress(`starting ${name}`);
    contenders.push(keep(await STARTERS[name](domain, { profile, postgres })));
  }
  const turn = (contender, grant, series) => takeTurn(contender, grant, seconds, series);
  const warmUp = (contender, grant, series) =>
    takeTurn(contender, grant, ['gatehouse', 'floor'].includes(contender.name) ? WARM_UP_TURNS * seconds : 1, series);
  const results = await runRounds(contenders, { ...options, warmUp, turn, progress });
  const figures = { heading, results, notes: contenders.flatMap(({ note }) => note ?? []), warnings: [] };

  const gatehouse = contenders.find(({ name }) => name === 'gatehouse');
  if (!gatehouse) return figures;
  const peakMb = gatehouse.peakMb();
  progress('timing starts');
  const startup = options.startup ? await measureStartup(domain, rounds, postgres) : undefined;
  const atScale = options.scale && options.grants.some((grant) => grant !== 'browser');
  const scale = atScale ? await measureScale(gatehouse, { ...options, postgres, progress, keep }) : undefined;
  return { ...figures, peakMb, startup, scale, warnings: gatehouse.warnings() };
}

const obstacle = sambaObstacle();
if (obstacle) {
  console.error(`The benchmark can't run here: ${obstacle}.`);
  process.exit(1);
}

const running = [];
try {
  const figures = await measure((part) => {
    running.unshift(part);
    return part;
  });
  progress('done');
  console.log(`\n${reportOf(figures)}`);
  process.exitCode = failuresOf(figures).length > 0 ? 1 : 0;
} catch (error) {
  console.error(error);
  process.exitCode = 1;
}
for (const part of running) await part.stop();
// A part that failed halfway through its start is still open. Its workspace removes it when this process ends.
process.exit();
