import Router from '@koa/router';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { loadConfig } from '../../dist/config/load.js';
import { addConsole } from '../../dist/pages/console/routes.js';
import { compilePolicy } from '../../dist/policy/policy.js';
import { startFileDirectory } from '../lab/file-directory.js';
import { spaClient } from '../support/app.js';
import { startGatehouse } from '../support/gatehouse.js';
import { Visitor } from '../support/visitor.js';
import { enter } from './fixtures.js';

const corp = startFileDirectory();
const KINDS = ['admin', 'desk', 'auditor', 'namesake', 'ordinary'];
const people = Object.fromEntries([...KINDS, 'target'].map((kind) => [kind, corp.addUser()]));
const CONSTANT = 'a-constant-from-the-config';
let gatehouse, routes;

/** Written apart from the routes' own permissions. What no line names is for admins alone. */
const OPEN_TO = [
  [/^GET \/admin(\/people)?$/, ['desk', 'auditor']],
  [/^POST \/admin\/people\/(revoke|clear-shield|reset-factors)$/, ['desk']],
  [/^\w+ \/admin\/(audit|access|who|changes)\b/, ['auditor']],
];

beforeAll(async () => {
  const groupOf = (kind) => [corp.addGroup({ members: [people[kind]] }).name];
  // A pattern must give none of the console's roles, whatever a group is called.
  for (const name of ['admin', 'desk-1', 'auditor']) corp.addGroup({ name: `Team${name}`, members: [people.namesake] });
  gatehouse = await startGatehouse({
    domains: [corp.config()],
    admin: { roles: ['admin'], helpDesk: ['desk-*'], auditors: ['auditor'] },
    roles: { admin: groupOf('admin'), 'desk-1': groupOf('desk'), auditor: groupOf('auditor'), '*': ['Team*'] },
    clients: [spaClient({ claims: { key: { value: CONSTANT }, failing: { expression: "{'a': 'b'}[domain]" } } })],
  });
  const router = new Router();
  const unused = { forAdmins() {} };
  const config = loadConfig(gatehouse.configFile, {});
  addConsole(router, { config, policy: compilePolicy(config), domains: unused, store: unused, protocols: [] });
  routes = router.stack.map(({ methods, path }) => ({ method: methods.at(-1), path }));
});

afterAll(async () => {
  await gatehouse?.stop();
  corp.stop();
});

const ask = (visitor, { method, path }, csrf) =>
  method === 'GET'
    ? visitor.open(gatehouse.issuer + path)
    : visitor.post(gatehouse.issuer + path, { csrf, user: people.target.sub });

test('every route sends a stranger to sign in', async () => {
  const visitor = new Visitor(gatehouse.issuer);
  const { csrf } = (await visitor.open(`${gatehouse.issuer}/admin`)).forms[0].fields;
  expect(routes.length).toBeGreaterThan(15);
  for (const route of routes) expect((await ask(visitor, route, csrf)).url.pathname, route.path).toBe('/signin');
});

test.each(KINDS)('every route admits or refuses: %s', async (kind) => {
  const { visitor, page } = await enter(gatehouse, people[kind], '/account');
  const { csrf } = page.forms[0].fields;
  const [actual, expected] = [{}, {}];
  for (const route of routes) {
    const name = `${route.method} ${route.path}`;
    const { status, text, links } = await ask(visitor, route, csrf);
    const isRefused = status === 403 && /holds no admin role|This takes one of these roles/.test(text);
    actual[name] = isRefused ? 'refused' : [403, 500].includes(status) ? text : 'admitted';
    const mayOpen = kind === 'admin' || OPEN_TO.some(([pattern, kinds]) => pattern.test(name) && kinds.includes(kind));
    expected[name] = mayOpen ? 'admitted' : 'refused';
    if (!mayOpen || kind === 'admin') continue;
    for (const { href } of links.filter((link) => link.href.includes('/admin'))) {
      expect((await visitor.open(href)).status, `the link to ${href} on ${name}`).not.toBe(403);
    }
  }
  expect(actual).toEqual(expected);
});

test.each(['admin', 'desk', 'auditor'])("only an admin reads a person's claims: %s", async (kind) => {
  const { page } = await enter(gatehouse, people[kind], `/admin/people?user=${people.target.name}`);
  expect([page.status, page.text.includes(CONSTANT)]).toEqual([200, kind === 'admin']);
  expect(/Warning: .*failing/.test(page.text)).toBe(kind === 'admin');
});

test("whoever learns the address of an admin's edit can't write into it", async () => {
  const { visitor, page } = await enter(gatehouse, people.admin, '/admin/roles/edit?role=admin');
  const stranger = new Visitor(gatehouse.issuer);
  const { csrf } = (await stranger.open(`${gatehouse.issuer}/admin`)).forms[0].fields;
  const draft = page.url.searchParams.get('draft');
  await stranger.post(`${gatehouse.issuer}/admin/roles/plan`, { csrf, draft, role: 'admin', groups: 'Smuggled' });
  expect((await visitor.open(page.url.href)).text).not.toContain('Smuggled');
  await visitor.post(`${gatehouse.issuer}/admin/roles/search`, { ...page.forms[0].fields, groups: 'Intended' });
  expect((await visitor.open(page.url.href)).text).toContain('Intended');
});
