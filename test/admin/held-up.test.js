import { expect, onTestFinished, test } from 'vitest';
import { labDomain } from '../lab/domain.js';
import { SILENCE, startSickController } from '../lab/sick-controller.js';
import { App, webClient } from '../support/app.js';
import { eventually, startGatehouse } from '../support/gatehouse.js';
import { enter } from './fixtures.js';

const HELD = 'heldup';

test('while a controller holds up the admins’ work, a disabled person’s access ends and a sign-in completes', async () => {
  const corp = labDomain();
  const ou = await corp.addOu();
  const [admin, leaver, worker] = await Promise.all([1, 2, 3].map(() => corp.addUser({ ou })));
  const [admins, barred] = [await corp.addGroup({ members: [admin] }), await corp.addGroup()];
  const isHeld = ({ bytes }) => bytes.includes(HELD);
  let isHolding = false;
  const controller = await startSickController(corp, (request) => isHolding && isHeld(request) && SILENCE);
  // A sign-in to this app looks a group up, as the Roles page does.
  const client = webClient({ deny: ['barred'] });
  const gatehouse = await startGatehouse({
    domains: [corp.config({ urls: [controller.url], users: { base: ou.dn } })],
    roles: { admin: [admins.name], barred: [barred.name], team: [`${HELD}-*`] },
    admin: { roles: ['admin'] },
    clients: [client],
    watch: '1s',
  });
  onTestFinished(() => Promise.all([gatehouse.stop(), controller.stop(), corp.close()]));
  const app = new App(gatehouse, client);
  await app.signIn(leaver);
  const { visitor } = await enter(gatehouse, admin);
  await gatehouse.logged({ msg: /mapped group was not found/ });

  isHolding = true;
  controller.requests.length = 0;
  const answered = [];
  const paths = ['roles', 'roles', 'access?role=team', `people?search=${HELD}`, `people?search=${HELD}2`];
  for (const path of paths) {
    const note = () => answered.push(path);
    visitor.open(`admin/${path}`).then(note, note);
  }
  // As many as there are places for long reads.
  await eventually(() => controller.requests.filter(isHeld).length >= 2);

  await corp.disable(leaver);
  await gatehouse.logged({ event: 'access-ended', sub: leaver.sub });
  expect((await app.signIn(worker)).id.sub).toBe(worker.sub);
  expect(answered).toEqual([]);
});
