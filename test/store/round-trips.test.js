// How often each grant waits for PostgreSQL. The server runs in this process, without the chores that would be counted too.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { loadConfig } from '../../dist/config/load.js';
import { createLog } from '../../dist/log/log.js';
import { createLimits } from '../../dist/server/limits.js';
import { listen } from '../../dist/server/listener.js';
import { closeServices, openServices } from '../../dist/server/open-services.js';
import { Runtime } from '../../dist/server/runtime.js';
import { labDomain } from '../lab/domain.js';
import { startPostgres } from '../lab/postgres.js';
import { startRelay } from '../lab/relay.js';
import { App, serviceClient, webClient } from '../support/app.js';
import { prepareGatehouse } from '../support/gatehouse.js';
import { STORE_SECRET, times } from '../support/operations.js';
import { Visitor } from '../support/visitor.js';

const corp = labDomain();
const clients = [webClient({ grants: ['password'], allow: ['staff'] }), serviceClient({ apis: ['orders'] })];
let postgres, relay, gatehouse, services, listener, app, ann, stoppedAt;

beforeAll(async () => {
  [postgres, ann] = await Promise.all([startPostgres(), corp.addUser()]);
  relay = await startRelay(postgres);
  gatehouse = await prepareGatehouse({
    store: (await postgres.createDatabase()).replace(`:${postgres.port}/`, `:${relay.port}/`),
    secret: STORE_SECRET,
    domains: [corp.config()],
    roles: { staff: 'Domain Users' },
    apis: [{ id: 'orders' }],
    clients,
  });
  const log = Object.assign(createLog(process.stderr.fd), { level: 'error' });
  services = await openServices(loadConfig(gatehouse.configFile, {}), log);
  // No request waits for the audit trail, which is written from a timer.
  services.audit.flush = async () => {};
  // A slow password check costs one more trip, so time stands still within a grant.
  services.now = () => stoppedAt ?? Date.now();
  const runtime = await Runtime.start(services, { limits: createLimits(Date.now, async () => undefined) });
  listener = await listen(services.config.listen, runtime.handle);
  app = new App(gatehouse, clients[0]);
  await app.signIn(ann);
  // So that no request has to open a connection.
  await times(4, () => services.store.ping());
  relay.delay(10);
});

afterAll(async () => {
  await listener?.drain();
  if (services) await closeServices(services);
  await Promise.all([gatehouse?.stop(), relay?.stop(), corp.close()]);
  await postgres?.stop();
});

async function tripsOf(grant) {
  relay.clear();
  stoppedAt = Date.now();
  expect((await grant()).status).toBe(200);
  stoppedAt = undefined;
  return relay.roundTrips;
}

test('a refresh takes 2', async () => {
  const tokens = await app.signIn(ann);
  expect(await tripsOf(() => app.refresh(tokens))).toBe(2);
});

// The lockout shield notes a right password meanwhile. That counts as a trip if it is back before the directory's answer.
test('a password grant takes 4', async () => {
  expect(await tripsOf(() => app.password(ann))).toBeOneOf([4, 5]);
});

test('a browser sign-in takes 12 to its first token, and a person’s very first one more', async () => {
  expect(await tripsOf(() => app.signIn(ann))).toBeOneOf([12, 13]);
  const newcomer = await corp.addUser();
  expect(await tripsOf(() => app.signIn(newcomer))).toBeOneOf([13, 14]);
});

test('a further app takes 6 from a browser that is signed in', async () => {
  const visitor = new Visitor(gatehouse.issuer);
  await app.signIn(ann, {}, visitor);
  const signIn = async () => {
    const { page, redeem } = await app.authorize(visitor);
    return redeem(page);
  };
  expect(await tripsOf(signIn)).toBe(6);
});

test('client credentials take none', async () => {
  expect(await tripsOf(() => new App(gatehouse, clients[1]).token({ grant_type: 'client_credentials' }))).toBe(0);
});
