// What each grant asks of a controller. Each operation waits for the one before, so these are its round trips too.
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { openDomains } from '../../src/directory/domains.js';
import { labDomain } from '../lab/domain.js';
import { startRelay } from '../lab/relay.js';
import { startSickController } from '../lab/sick-controller.js';
import { App, serviceClient, webClient } from '../support/app.js';
import { startGatehouse } from '../support/gatehouse.js';
import { API, NO_WATCH } from '../support/oauth.js';
import { settingsOf } from './settings.js';

const corp = labDomain('corp');
const PATIENCE = { timeout: 20_000 };
const wiki = webClient({ grants: ['password'] });
const importer = serviceClient({ apis: [API] });
let counter, open, guarded, mixed, denying, exchanging, ann, team;

beforeAll(async () => {
  ann = await corp.addUser();
  team = await corp.addGroup({ members: [ann] });
  const payroll = await corp.addGroup({ members: [team] });
  counter = await startSickController(corp, () => undefined);
  const start = (...clients) =>
    startGatehouse({
      watch: NO_WATCH,
      domains: [corp.config({ urls: [counter.url] })],
      roles: { payroll: payroll.name, guest: 'Domain Guests' },
      apis: [{ id: API }],
      clients: [...clients, importer],
    });
  const allow = ['payroll'];
  [open, guarded, mixed, denying, exchanging] = await Promise.all([
    start(wiki),
    start({ ...wiki, allow }),
    start(wiki, webClient({ id: 'other', allow })),
    start({ ...wiki, deny: ['guest'] }),
    start(wiki, serviceClient({ id: 'orders', grants: ['token_exchange'], serves: [API], apis: [API], allow })),
  ]);
});

afterAll(() =>
  Promise.all([open?.stop(), guarded?.stop(), mixed?.stop(), denying?.stop(), exchanging?.stop(), counter?.stop()]),
);

function nameOf({ isBind, bytes }) {
  if (isBind) return 'bind';
  if (bytes.includes('supportedLDAPVersion')) return 'ping';
  if (bytes.includes('tokenGroups')) return 'read';
  if (bytes.includes(ann.name)) return 'find';
  return bytes.includes('uSNChanged') ? 'date-groups' : 'other';
}

/** Polled, as a first grant also opens connections and fills caches. */
function operationsOf(grant) {
  return expect.poll(async () => {
    counter.requests.length = 0;
    expect((await grant()).status).toBe(200);
    return counter.requests.map(nameOf).join(' ');
  }, PATIENCE);
}

function openDirectory(overrides) {
  const domains = openDomains([settingsOf(corp, overrides)], { attributes: [], warn: () => {} });
  onTestFinished(domains.close);
  return domains.all[0];
}

test('client credentials ask nothing', async () => {
  await operationsOf(() => new App(guarded, importer).token({ grant_type: 'client_credentials' })).toBe('');
});

test('a refresh is one read', async () => {
  const app = new App(guarded, wiki);
  let tokens = await app.password(ann);
  await operationsOf(async () => (tokens = await app.refresh(tokens))).toBe('read');
});

test('a password grant takes four operations, and five if it can reach an app with an allow or deny list', async () => {
  await operationsOf(() => new App(open, wiki).password(ann)).toBe('find ping bind read');
  await operationsOf(() => new App(mixed, wiki).password(ann)).toBe('find ping bind read');
  await operationsOf(() => new App(exchanging, wiki).password(ann)).toBe('find ping bind read date-groups');
  await operationsOf(() => new App(denying, wiki).password(ann)).toBe('find ping bind read date-groups');
  await operationsOf(() => new App(guarded, wiki).password(ann)).toBe('find ping bind read date-groups');
});

test('a browser sign-in adds a read for the code, and dates the groups if any app has an allow list', async () => {
  await operationsOf(() => new App(open, wiki).signIn(ann)).toBe('find ping bind read read');
  await operationsOf(() => new App(mixed, wiki).signIn(ann)).toBe('find ping bind read date-groups read');
});

test('a sign-in gets back only the groups that have changed since they were dated', async () => {
  const directory = openDirectory();
  const { identity, restsOn } = await directory.readReplica(ann.sub, { allGroups: true });
  const groupIds = identity.groups.map(({ id }) => id);
  const datedSince = async (groupsRestOn) => {
    const earlier = { wasPresent: true, groupIds, replicas: [], groupsRestOn };
    return (await directory.readReplica(ann.sub, { allGroups: true, earlier })).restsOn.groups;
  };
  const [[replica, usn]] = Object.entries(restsOn.groups);
  expect(await datedSince({ [replica]: usn })).toEqual({});
  expect(await datedSince({ [replica]: usn - 1 })).toEqual(restsOn.groups);
  expect(await datedSince({ 'another controller': usn })).toEqual(restsOn.groups);

  await corp.removeMember(team, ann);
  await corp.addMember(team, ann);
  expect((await datedSince(restsOn.groups))[replica]).toBeGreaterThan(usn);
});

test.each([
  [undefined, 16],
  [3, 3],
])('with connections: %s, a crowd is served on %i', async (connections, expected) => {
  const relay = await startRelay({ host: corp.address, port: 636 });
  onTestFinished(relay.stop);
  const directory = openDirectory({ urls: [relay.url], connections });
  await directory.read(ann.sub);
  await expect
    .poll(async () => {
      await Promise.all(Array.from({ length: 40 }, () => directory.read(ann.sub)));
      return relay.open;
    }, PATIENCE)
    .toBe(expected);
});
