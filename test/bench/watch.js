// npm run build && node test/bench/watch.js [PEOPLE] [--sqlite] [--ldap]
// Times whole rounds of the watch, with the controller and PostgreSQL each 20 ms away. It needs root.
// Everyone in the domain of big-domain.js is signed in: at least PEOPLE, or as many as it was built with.
// The store has 100,000 signed in. Those beyond the domain's size are of another domain, so they cost the store alone.
// With --ldap the domain is an OpenLDAP of the same shape, with 100,000 people unless PEOPLE is given.
import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { cpus, loadavg } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { Client } from 'ldapts';
import pg from 'pg';
import pino from 'pino';
import { loadConfig } from '../../dist/config/load.js';
import { guidText } from '../../dist/directory/wire/identifiers.js';
import { compilePolicy } from '../../dist/policy/policy.js';
import { closeServices, openServices } from '../../dist/server/open-services.js';
import { stopWatching, takeTurn, watchDomain } from '../../dist/sessions/watch.js';
import { openDatabase } from '../../dist/store/store.js';
import { adminOf } from '../lab/domain-admin.js';
import { startPostgres } from '../lab/postgres.js';
import { startRelay } from '../lab/relay.js';
import { webClient } from '../support/app.js';
import { prepareGatehouse } from '../support/gatehouse.js';
import { STORE_SECRET } from '../support/operations.js';
import { countCalls } from '../support/signed-in.js';
import { startBigDomain } from './big-domain.js';
import { startBigLdap } from './big-ldap.js';

const SIGNED_IN = 100_000;
const DELAY_MS = 20;
const flags = process.argv.slice(2);

/** In a process of its own, so that its work is not counted as ours. */
async function startFarEnd(target) {
  const child = fork(import.meta.filename, ['--relay', JSON.stringify(target)]);
  const [relay] = await once(child, 'message');
  return { ...relay, stop: () => child.kill() };
}

async function beRelay(target) {
  const relay = await startRelay(target);
  relay.delay(DELAY_MS);
  setInterval(relay.clear, 1000);
  process.on('disconnect', () => process.exit()).send({ url: relay.url, port: relay.port });
}

/** Writes the session and the grant that a sign-in would leave, many a statement. */
async function signInEveryone(storeConfig, people) {
  const database = await openDatabase(storeConfig);
  const [authAt, end] = [Date.now() - 3600_000, Date.now() + 3600_000];
  for (let start = 0; start < people.length; start += 1000) {
    const some = people.slice(start, start + 1000).map(({ sub, domain, passwordChangedAt }) => {
      const proof = { sub, domain, username: sub, password_changed_at: passwordChangedAt, amr: 'pwd', auth_at: authAt };
      return { id: randomUUID(), ...proof, expires_at: end, max_at: end };
    });
    const tables = {
      sessions: some.map((row) => ({ ...row, cookie_hash: row.id, address: '127.0.0.1', user_agent: 'x'.repeat(110) })),
      session_apps: some.map(({ id }) => ({ session_id: id, client_id: 'wiki' })),
      grants: some.map((row) => ({ ...row, client_id: 'wiki', session_id: row.id, state: 'bound', scope: 'openid' })),
    };
    await database.write('bench', async (sql) => {
      for (const [table, rows] of Object.entries(tables)) {
        const columns = Object.keys(rows[0]);
        const values = rows.map(() => `(${columns.map(() => '?')})`);
        await sql.run(`insert into ${table} (${columns}) values ${values}`, ...rows.flatMap(Object.values));
      }
    });
  }
  if (storeConfig.kind !== 'sqlite') await database.write('bench', (sql) => sql.run('analyze'));
  await database.close();
}

/** By name. Samba takes longer over a listing. */
async function readPeople(admin, count) {
  const client = await admin.client();
  const attributes = ['objectGUID', 'pwdLastSet', 'sAMAccountName'];
  const people = [];
  for (let start = 0; start < count; start += 100) {
    const filter = `(|${Array.from({ length: 100 }, (_, index) => `(sAMAccountName=p${start + index})`).join('')})`;
    const found = await client.search(admin.baseDn, { filter, attributes, explicitBufferAttributes: ['objectGUID'] });
    for (const { dn, objectGUID, pwdLastSet, sAMAccountName } of found.searchEntries) {
      const passwordChangedAt = Number(BigInt(pwdLastSet) / 10_000n - 11_644_473_600_000n);
      people[Number(sAMAccountName.slice(1))] = {
        dn,
        sub: guidText(objectGUID),
        domain: admin.name,
        passwordChangedAt,
      };
    }
  }
  return people;
}

function heapMb() {
  setFlagsFromString('--expose-gc');
  runInNewContext('gc')();
  return Math.round(process.memoryUsage().heapUsed / 2 ** 20);
}

/** A gap between two turns of the event loop counts only as far as this process was running in it. */
function timeStalls() {
  let [longest, at, cpu] = [0, performance.now(), process.cpuUsage()];
  const timer = setInterval(() => {
    const { user, system } = process.cpuUsage(cpu);
    longest = Math.max(longest, Math.min(performance.now() - at, (user + system) / 1000));
    [at, cpu] = [performance.now(), process.cpuUsage()];
  }, 5);
  return () => {
    clearInterval(timer);
    return longest;
  };
}

async function measureRounds(services, admin, people) {
  const [directory] = services.domains.all;
  const group = (name) => `CN=${name},${admin.groupsDn ?? `CN=Users,${admin.baseDn}`}`;
  const calls = countCalls([Client.prototype, 'search'], [pg.Client.prototype, 'query']);
  const round = () => watchDomain(services, directory);
  const rows = {};
  let ended = 0;
  services.audit.onEvent(() => ended++);

  async function measure(label, change, work = round) {
    // A round reads again those whom the one before has dealt with.
    if (work === round) await round();
    await change?.();
    const [start, cpu, endedBefore] = [performance.now(), process.cpuUsage(), ended];
    calls.take();
    const stopTiming = timeStalls();
    await work();
    const longestStall = stopTiming();
    const [{ counts, inARow }, { user, system }] = [calls.take(), process.cpuUsage(cpu)];
    rows[label] = {
      searches: counts[0],
      statements: counts[1],
      'in a row': inARow,
      ms: Math.round(performance.now() - start),
      'our CPU ms': Math.round((user + system) / 1000),
      'longest stall ms': Math.round(longestStall),
      ended: ended - endedBefore,
    };
  }

  const [before, start] = [heapMb(), performance.now()];
  await takeTurn(services, directory, async () => true);
  // Until the groups' members have been read, each round reads everyone.
  const passes = countCalls([services.store.access, 'signedInAfter']);
  do await round();
  while (directory.followChanges && passes.take().counts[0] > 0);
  passes.restore();
  console.log(`From the start to the first quiet round: ${Math.round(performance.now() - start)} ms`);
  console.log(`What the watch keeps in memory: ${heapMb() - before} MB`);

  await measure('nothing changed');
  await measure('50 entries written', async () => {
    for (const person of people.slice(200, 250)) await admin.modify(person, { description: 'at work' });
  });
  await measure('one person disabled', () => admin.disable(people[1]));
  await measure('one left a team', () => admin.removeMember(group('team0'), people[3]));
  await admin.removeMember(group('team0'), people[4]);
  await measure(`one left a group of ${people.length / 2}`, () => admin.removeMember(group('Half'), people[4]));
  await measure('one person deleted (roll call)', () => admin.remove(people[5]));
  await measure('everyone (after a reload)', () => {
    services.policy = compilePolicy(services.config);
  });
  // These rounds go on for minutes, as each of the many is read once more before their loss is held.
  const until = (isSeen) => async () => {
    round().catch(() => {});
    while (!isSeen()) await sleep(10);
  };
  let hasAlarm = false;
  services.log.error = ({ alarm }) => {
    hasAlarm ||= alarm === 'mass-loss';
  };
  const cut = () => admin.removeMember(group('Staff'), group('Divisions'));
  await measure(
    `${people.length / 2} lost the role, until the alarm`,
    cut,
    until(() => hasAlarm),
  );
  const endedSoFar = ended;
  await measure(
    'one disabled meanwhile',
    () => admin.disable(people[2]),
    until(() => ended > endedSoFar),
  );
  stopWatching(directory);
  console.table(rows);
}

async function startDirectory(started) {
  const size = flags.find(Number);
  if (flags.includes('--ldap')) {
    const ldap = started(await startBigLdap(Number(size ?? SIGNED_IN)));
    return { admin: ldap, people: ldap.people, target: { host: ldap.address, port: ldap.port, scheme: 'ldaps' } };
  }
  const domain = started(await startBigDomain(Number(size ?? 10_000)));
  const admin = adminOf(domain);
  started({ stop: admin.close });
  return { admin, people: await readPeople(admin, domain.people), target: { host: domain.address, port: 636 } };
}

async function main() {
  const stops = [];
  const started = (part) => stops.unshift(part.stop) && part;
  try {
    const { admin, people, target } = await startDirectory(started);
    const postgres = flags.includes('--sqlite') ? undefined : started(await startPostgres());
    const url = await postgres?.createDatabase();
    const farController = started(await startFarEnd(target));
    const farDatabase = postgres && started(await startFarEnd({ host: postgres.host, port: postgres.port }));
    const settings = {
      domains: [admin.config({ urls: [farController.url] })],
      roles: { staff: ['Staff', 'Half'] },
      clients: [webClient({ allow: ['staff'] })],
      ...(url && { store: url.replace(`:${postgres.port}`, `:${farDatabase.port}`) }),
      secret: STORE_SECRET,
    };
    const config = loadConfig(started(await prepareGatehouse(settings)).configFile, {});
    const others = Array.from({ length: Math.max(0, SIGNED_IN - people.length) }, () => ({
      sub: randomUUID(),
      domain: 'other.test',
      passwordChangedAt: 1,
    }));
    await signInEveryone(url ? { ...config.store, url } : config.store, [...people, ...others.splice(0)]);
    const services = await openServices(config, pino({ level: 'silent' }));
    stops.unshift(() => closeServices(services));
    console.log(`${people.length} people, Node.js ${process.version}, ${cpus().length} × ${cpus()[0].model}`);
    await measureRounds(services, admin, people);
    console.log(`load average: ${loadavg()[0].toFixed(1)}`);
  } finally {
    for (const stop of stops) await stop();
  }
}

await (flags[0] === '--relay' ? beRelay(JSON.parse(flags[1])) : main());
