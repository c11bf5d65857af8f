// With many signed in, a directory that tells of no changes is read whole in each round.
import { expect, onTestFinished, test, vi } from 'vitest';
import { loadConfig } from '../../dist/config/load.js';
import { closeServices, openServices } from '../../dist/server/open-services.js';
import { periodOf, takeTurn } from '../../dist/sessions/watch.js';
import { startFileDirectory } from '../lab/file-directory.js';
import { startSlapd } from '../lab/slapd.js';
import { App, webClient } from '../support/app.js';
import { prepareGatehouse } from '../support/gatehouse.js';
import { signIn } from '../support/signed-in.js';

const CLIENT = webClient({ id: 'payroll', allow: ['payroll'], grants: ['password'] });
const CROWD = Array.from({ length: 1001 }, (_, index) => ({ sub: `${index}`, domain: 'other', passwordChangedAt: 1 }));

test('rounds begin earlier for as long as two full passes would not fit into one', async () => {
  const corp = await startFileDirectory();
  onTestFinished(() => corp.stop());
  const gatehouse = await prepareGatehouse({ domains: [corp.config()], clients: [webClient()] });
  onTestFinished(() => gatehouse.stop());
  let now = Date.now();
  const services = await openServices(loadConfig(gatehouse.configFile, {}), { warn() {} }, () => now);
  onTestFinished(() => closeServices(services));
  await signIn(services, CROWD, 'wiki');
  const [directory] = services.domains.all;
  const periodAfterPassOf = async (ms) => {
    vi.spyOn(services.store.access, 'signedInAfter').mockImplementationOnce(async () => {
      now += ms;
      return { signedIn: [] };
    });
    await takeTurn(services, directory, async () => true);
    return periodOf(services.config, directory);
  };
  expect(await periodAfterPassOf(3000)).toBe(20_000);
  expect(await periodAfterPassOf(6000)).toBe(10_000);
  expect(await periodAfterPassOf(3000)).toBe(20_000);
});

test.for([
  ['OpenLDAP', startSlapd],
  ['a file', startFileDirectory],
])('the server ends the access of leavers in %s, and of nobody else', async ([, start]) => {
  const corp = await start();
  onTestFinished(() => corp.stop());
  const users = [];
  for (let count = 0; count < 4; count++) users.push(await corp.addUser());
  const group = await corp.addGroup({ members: users });
  const settings = { domains: [corp.config()], roles: { payroll: [group.name] }, clients: [CLIENT], watch: '1s' };
  const gatehouse = await prepareGatehouse(settings);
  onTestFinished(() => gatehouse.stop());
  const services = await openServices(loadConfig(gatehouse.configFile, {}), { warn() {} });
  await signIn(services, CROWD, 'payroll').finally(() => closeServices(services));
  await gatehouse.start();
  const app = new App(gatehouse, CLIENT);
  for (const user of users) user.tokens = await app.password(user, { scope: 'openid offline_access' });

  const [stays, disabled, deleted, moved] = users;
  await corp.disable(disabled);
  await corp.remove(deleted);
  await corp.removeMember(group, moved);
  for (const { sub } of [disabled, deleted, moved]) await gatehouse.logged({ event: 'access-ended', sub });
  expect((await app.refresh(stays.tokens)).status).toBe(200);
});
