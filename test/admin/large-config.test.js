// A config that is large enough to be read on another thread, and to fill several pages.
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { isLarge } from '../../dist/config/run-task.js';
import { App, spaClient } from '../support/app.js';
import { eventually, startGatehouse } from '../support/gatehouse.js';
import { enter } from './fixtures.js';

const DIRECTORY = `users:
  max: { password: max-password, groups: [Admins] }
  ann: { password: ann-password, groups: [Team7] }
`;
const LOGO = '<svg xmlns="http://www.w3.org/2000/svg"/>';
const numbers = Array.from({ length: 150 }, (_, index) => index);
const clientOf = (index) => spaClient({ id: `app-${index}`, name: `App ${index}`, allow: [`role-${index}`] });
let gatehouse, visitor;

beforeAll(async () => {
  const settings = {
    domains: [{ name: 'corp.example', kind: 'file', path: 'directory.yaml' }],
    admin: { roles: ['admin'] },
    branding: { logo: 'logo.svg' },
    roles: { admin: ['Admins'], ...Object.fromEntries(numbers.map((index) => [`role-${index}`, [`Team${index}`]])) },
    clients: numbers.map(clientOf),
  };
  gatehouse = await startGatehouse(settings, { files: { 'directory.yaml': DIRECTORY, 'logo.svg': LOGO } });
  expect(isLarge((await readFile(gatehouse.configFile)).length)).toBe(true);
  ({ visitor } = await enter(gatehouse, { name: 'max', password: 'max-password' }));
});
afterAll(() => gatehouse?.stop());

const admitsAnn = async (index) =>
  (await new App(gatehouse, clientOf(index)).tryPassword('ann', 'ann-password')).page.leftTo?.searchParams.has('code');

test.each([
  ['admin/roles', /role-\d+/g, 'TEAM149', 'role-149'],
  ['admin/apps', /App \d+/g, 'APP-149', 'App 149'],
  ['admin/people?user=ann', /App \d+(?= ·)/g, 'app-149', 'App 149'],
])('%s has pages that hold everything between them, and a search', async (path, name, text, found) => {
  const namesOn = (page) => [...new Set(page.text.match(name))];
  const first = await visitor.open(path);
  const second = await first.follow('Next');
  expect(second.text).toContain('Page 2 of 2');
  expect(namesOn(first).length).toBeLessThanOrEqual(100);
  expect(new Set([...namesOn(first), ...namesOn(second)]).size).toBe(numbers.length);

  const { action, fields } = first.forms.find((form) => 'text' in form.fields);
  const search = (words) => visitor.open(`${action.split('#')[0]}?${new URLSearchParams({ ...fields, text: words })}`);
  expect(namesOn(await search(text))).toEqual([found]);
  const none = await search('<b>nothing');
  expect(none.text).toContain('Nothing matches');
  expect(none.html).not.toContain('<b>nothing');
});

test('the editor plans and saves, and the reload keeps the logo', async () => {
  const send = (page, step, fields) => visitor.post(`admin/roles/${step}`, { ...page.forms[0].fields, ...fields });
  const plan = await send(await visitor.open('admin/roles/edit?role=role-140'), 'plan', { groups: 'Team7' });
  expect(plan.text).toContain('1 person would gain the role role-140 gain the app app-140');
  expect((await send(plan, 'save')).text).toContain('Saved.');
  expect((await visitor.open('admin/roles?text=role-140')).text).toContain('role-140 Team7');
  await gatehouse.logged({ code: 'config.changed', actor: 'CORP\\max' });
  expect(await admitsAnn(140)).toBe(true);
  expect(await (await fetch(`${gatehouse.issuer}/assets/logo`)).text()).toBe(LOGO);
});

test('a bad file is named with its line, and the old config serves', async () => {
  const { clients } = gatehouse.config;
  const broken = clients.with(120, { ...clients[120], allow: ['role-x'] });
  await expect(gatehouse.reconfigure({ clients: broken })).rejects.toThrow(/yaml:\d+: clients\[120\]\.allow/);
  const page = await visitor.open('admin/roles');
  expect([page.status, page.text]).toEqual([409, expect.stringContaining('The app App 120')]);
  expect(await admitsAnn(7)).toBe(true);
  gatehouse.config.clients = clients;
});

test('a file that is newly included is watched', async () => {
  const included = join(gatehouse.folder, 'more.yaml');
  await writeFile(included, 'broken: [');
  await gatehouse.reconfigure({ include: ['more.yaml'] }).catch(() => undefined);
  await gatehouse.logged({ reason: /more\.yaml/ });
  await writeFile(included, 'roles: { extra: [Team7] }');
  await eventually(async () => (await visitor.open('admin/people?user=ann')).text.includes('extra'));
  expect((await visitor.open('admin/roles?text=extra')).text).toContain('In more.yaml');
});
