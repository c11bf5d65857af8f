// Two instances on one PostgreSQL database, with so many signed in that both follow the controller's changes.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { loadConfig } from '../../dist/config/load.js';
import { closeServices, openServices } from '../../dist/server/open-services.js';
import { labDomain } from '../lab/domain.js';
import { startPostgres } from '../lab/postgres.js';
import { webClient } from '../support/app.js';
import { eventually, prepareGatehouse } from '../support/gatehouse.js';
import { STORE_SECRET, times } from '../support/operations.js';
import { signIn } from '../support/signed-in.js';

const MANY = 4;
const CROWD = Array.from({ length: 1001 }, (_, index) => ({ sub: `${index}`, domain: 'other', passwordChangedAt: 1 }));
const corp = labDomain();
let postgres, instances, services, mapped;

const hasApp = ({ sub }) => services.store.access.isSignedIn(sub, 'payroll');
const endings = ({ sub }) => instances.flatMap((each) => each.audit('access-ended')).filter((line) => line.sub === sub);
const heldPeople = async () => (await services.store.heldLosses.countPeople()).get(corp.name) ?? 0;

async function signedInTeam(size) {
  const users = await times(size, () => corp.addUser());
  const team = await corp.addGroup({ members: users });
  await corp.addMember(mapped, team);
  await signIn(services, await services.domains.all[0].readStatuses(users.map(({ sub }) => sub)), 'payroll');
  return { users, team };
}

beforeAll(async () => {
  [postgres, mapped] = await Promise.all([startPostgres(), corp.addGroup()]);
  const settings = {
    issuer: 'http://127.0.0.1:8080',
    store: await postgres.createDatabase(),
    secret: STORE_SECRET,
    watch: '2s',
    domains: [corp.config()],
    roles: { payroll: [mapped.name] },
    clients: [webClient({ id: 'payroll', allow: ['payroll'] })],
    massLoss: { people: MANY },
  };
  instances = await times(2, () => prepareGatehouse(settings));
  services = await openServices(loadConfig(instances[0].configFile, {}), { warn() {} });
  await signIn(services, CROWD, 'payroll');
  await Promise.all(instances.map((each) => each.start()));
});

afterAll(async () => {
  await Promise.all([...(instances ?? []).map((each) => each.stop()), services && closeServices(services)]);
  await postgres?.stop();
});

async function expectLeaversToEnd() {
  const { users, team } = await signedInTeam(4);
  const [stays, ...leavers] = users;
  await corp.disable(leavers[0]);
  await corp.remove(leavers[1]);
  await corp.removeMember(team, leavers[2]);
  await eventually(() => leavers.every((user) => endings(user).length > 0));
  expect(await Promise.all(users.map(hasApp))).toEqual([true, false, false, false]);
  expect([stays, ...leavers].map((user) => endings(user).length)).toEqual([0, 1, 1, 1]);
  expect(await heldPeople()).toBe(0);
}

test('each leaver loses access once, and nobody else does', expectLeaversToEnd);

test('many who lose the role are held by both, and released when it is back', async () => {
  const { users, team } = await signedInTeam(MANY + 1);
  await corp.removeMember(mapped, team);
  await eventually(async () => (await heldPeople()) === users.length);
  await corp.addMember(mapped, team);
  await eventually(async () => (await heldPeople()) === 0);
  expect(await Promise.all(users.map(hasApp))).toEqual(users.map(() => true));
});

test('one goes on alone when the other is killed', async () => {
  await instances[0].halt('SIGKILL');
  await expectLeaversToEnd();
});
