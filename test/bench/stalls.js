// npm run bench:stalls [-- --postgres]
// How long requests wait while a large server does its other work. Provisions a Samba domain of its own, so it needs root.
// Exits 1 if any answer was wrong. A missed target is marked, and is no failure.
import { availableParallelism, cpus, loadavg } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { openDatabase } from '../../dist/store/store.js';
import { enter } from '../admin/fixtures.js';
import { freePort } from '../lab/ports.js';
import { startPostgres } from '../lab/postgres.js';
import { eventually, prepareGatehouse } from '../support/gatehouse.js';
import { countSessions, expireSome, fillStore, isSwept, largeConfig, SIZE, startLargeDomain } from './large-site.js';
import { startProber } from './prober.js';

const TARGET_MS = 100;
const PATIENCE_MS = 120_000;
/** The server sweeps at each full minute. */
const SWEEP_MS = 60_000;
const SWEEP_NEAR_MS = 45_000;

const { values: options } = parseArgs({ options: { postgres: { type: 'boolean' } } });

function expectText(page, text) {
  if (page.status === 200 && page.text.includes(text)) return page;
  throw new Error(`No "${text}" at ${page.url.pathname} (${page.status}): ${page.text.slice(0, 500)}`);
}

/** In order, as some go on from the page before. */
function actsOn(gatehouse, visitor) {
  let [page, from] = [undefined, 0];
  const logged = (msg) =>
    eventually(() => gatehouse.log.slice(from).some((line) => line.msg === msg), msg, PATIENCE_MS);
  const open = async (path, text) => {
    page = expectText(await visitor.open(path), text);
  };
  const send = async (path, fields, text) => {
    const form = page.forms.find((each) => 'csrf' in each.fields);
    page = expectText(await visitor.post(path, { ...form.fields, ...fields }), text);
  };
  const save = async (path) => {
    from = gatehouse.log.length;
    await send(path, {}, 'Saved.');
    await logged('config reloaded');
  };
  const { roles, clients, metrics } = gatehouse.config;
  return {
    'nothing but the watch': () => sleep(3000),
    'a reload': async () => {
      from = gatehouse.log.length;
      process.kill(gatehouse.pid, 'SIGHUP');
      await logged('config reloaded');
    },
    'a key rotation': async () => {
      from = gatehouse.log.length;
      await gatehouse.run('keys', 'rotate');
      await logged('signing keys changed');
    },
    'the Roles page': () => open('admin/roles', 'role-1'),
    'the Apps page': () => open('admin/apps', 'App 1'),
    '/apps': () => open('apps', 'App 1990'),
    'the overview, with its checks': () => open('admin', 'passed'),
    metrics: async () => {
      const text = await (await fetch(`http://127.0.0.1:${metrics.port}/metrics`)).text();
      if (!text.includes('gatehouse_doctor_findings{')) throw new Error('The metrics lack the findings.');
    },
    'a person’s page': () => open('admin/people?user=person1', 'role-0'),
    'who opens an app': () => open('admin/access?app=app-0', 'can open app-0'),
    'a snapshot': async () => {
      await open('admin/access/changes', 'snapshot');
      await send('admin/access/snapshot', {}, 'napshot');
    },
    'the role editor and its plan': async () => {
      await open('admin/roles/edit?role=role-1', 'Project1');
      await send('admin/roles/plan', { groups: [...roles['role-1'], 'BENCH\\Project2'].join('\n') }, '10 people');
    },
    'saving the role, and the reload': () => save('admin/roles/save'),
    'the app editor and its plan': async () => {
      await open('admin/apps/edit?app=app-1', 'app-1');
      const { redirectUris, homeUrl, allow } = clients[1];
      const fields = { name: 'Renamed', redirectUris: redirectUris[0], homeUrl, allow: allow[0] };
      await send('admin/apps/plan', fields, 'Renamed');
    },
    'saving the app, and the reload': () => save('admin/apps/save'),
  };
}

function printRow(name, ...cells) {
  console.log(name.padEnd(36) + cells.map((cell) => cell.padStart(15)).join(''));
}

const running = [];
try {
  console.error(`loading ${SIZE.people} people and ${SIZE.groups} groups`);
  const domain = await startLargeDomain();
  running.unshift(domain);
  const postgres = options.postgres && (await startPostgres());
  if (postgres) running.unshift(postgres);
  const url = postgres && (await postgres.createDatabase());
  const metrics = { port: await freePort() };
  const gatehouse = await prepareGatehouse({
    ...largeConfig(domain),
    metrics,
    store: url ?? 'store.db',
    secret: 'b'.repeat(43),
  });
  running.unshift(gatehouse);

  console.error(`storing ${SIZE.sessions} sessions`);
  const store = url ? { kind: 'postgres', url } : { kind: 'sqlite', path: join(gatehouse.folder, 'store.db') };
  const database = await openDatabase(store);
  running.unshift({ stop: () => database.close() });
  await fillStore(database, domain.people);
  await gatehouse.start();
  const { visitor } = await enter(gatehouse, domain.admin);
  const prober = startProber(`${gatehouse.issuer}/healthz`, gatehouse.pid);
  running.unshift(prober);

  console.log(
    `${SIZE.clients} clients, ${SIZE.mappings} mappings of ${SIZE.groups} groups, ${SIZE.sessions} sessions of ${SIZE.people} people on ${store.kind}.`,
  );
  console.log(`${availableParallelism()} cores of ${cpus()[0].model}, load ${loadavg()[0].toFixed(1)}.`);
  console.log(
    `The target is a longest wait of ${TARGET_MS} ms. "Busy" is the serving thread’s processor time in a wait.`,
  );
  printRow('', 'longest wait', 'most busy', 'total');
  const measure = async (name, act) => {
    await prober.take();
    const began = performance.now();
    await act();
    const seconds = (performance.now() - began) / 1000;
    const { waitMs, busyMs, failures } = await prober.take();
    if (failures > 0) throw new Error(`${failures} requests failed during ${name}.`);
    const cells = [`${waitMs.toFixed(0)} ms`, `${busyMs.toFixed(0)} ms`, `${seconds.toFixed(1)} s`];
    printRow(name, ...cells, ...(waitMs > TARGET_MS ? ['MISSED'] : []));
  };

  for (const [name, act] of Object.entries(actsOn(gatehouse, visitor))) await measure(name, act);

  // Shortly before a sweep, so that the one before it is over.
  const untilSweep = () => SWEEP_MS - (Date.now() % SWEEP_MS);
  await eventually(() => untilSweep() > 3000 && untilSweep() < SWEEP_NEAR_MS, 'a sweep is near', PATIENCE_MS);
  const due = Date.now() + untilSweep();
  await expireSome(database);
  await sleep(due - Date.now());
  if (await isSwept(database)) throw new Error('The sweep was over before it could be measured.');
  await measure(`sweeping ${SIZE.expiring} sessions`, () =>
    eventually(() => isSwept(database), 'a sweep', PATIENCE_MS),
  );
  await prober.stop();
  const left = await countSessions(database);
  if (left !== SIZE.sessions - SIZE.expiring) throw new Error(`${left} sessions are left.`);
} catch (error) {
  console.error(error);
  process.exitCode = 1;
}
for (const part of running) await part.stop();
process.exit();
