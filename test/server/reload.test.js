import { readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { labDomain } from '../lab/domain.js';
import { App, serviceClient } from '../support/app.js';
import { eventually, startGatehouse } from '../support/gatehouse.js';
import { getJson, PORTAL, steadily, times } from '../support/operations.js';
import { Visitor } from '../support/visitor.js';

const [corp, emea] = [labDomain('corp'), labDomain('emea')];
let gatehouse, app, user, abroad;

beforeAll(async () => {
  const settings = { domains: [corp.config()], roles: { staff: ['Domain Users'] }, clients: [PORTAL] };
  [gatehouse, user, abroad] = await Promise.all([startGatehouse(settings), corp.addUser(), emea.addUser()]);
  app = new App(gatehouse, PORTAL);
});

afterAll(() => Promise.all([gatehouse?.stop(), corp.close(), emea.close()]));

const rolesNow = async () => (await app.password(user)).access.roles;
const withRole = (role) => stringify({ ...gatehouse.config, roles: { [role]: ['Domain Users'] } });

test('SIGHUP applies domains, roles, APIs and clients, and drops no request, form or session', async () => {
  const visitor = new Visitor(gatehouse.issuer);
  const { sid } = (await app.signIn(user, {}, visitor)).id;
  const openForm = await app.authorize();
  const held = await times(2, () => app.password(user));
  const stop = steadily(2, async (worker) => {
    held[worker] = await app.refresh(held[worker]);
    expect(held[worker].status).toBe(200);
  });

  const importer = serviceClient({ apis: ['orders'] });
  await gatehouse.reconfigure({ roles: { employee: ['Domain Users'] } });
  expect(await rolesNow()).toEqual(['employee']);
  await gatehouse.reconfigure({ apis: [{ id: 'orders' }], clients: [PORTAL, importer] });
  const askAsImporter = () => new App(gatehouse, importer).token({ grant_type: 'client_credentials' });
  expect((await askAsImporter()).access.aud).toBe('orders');
  await gatehouse.reconfigure({ domains: [corp.config(), emea.config()], clients: [PORTAL] });
  expect((await app.password({ ...abroad, name: `${emea.netbios}\\${abroad.name}` })).access.sub).toBe(abroad.sub);
  expect((await askAsImporter()).error).toBe('invalid_client');
  expect(await stop()).toBeGreaterThan(2);

  const silent = await app.authorize(visitor, { prompt: 'none' });
  expect((await silent.redeem(silent.page)).id).toMatchObject({ sid, roles: ['employee'] });
  const page = await openForm.page.submit({ username: user.name, password: user.password });
  expect((await openForm.redeem(page)).id.sub).toBe(user.sub);
});

test('a file that is written in place, or swapped through a link, is applied with no signal', async () => {
  const { configFile } = gatehouse;
  writeFileSync(configFile, withRole('written'));
  await eventually(async () => (await rolesNow())[0] === 'written');
  writeFileSync(`${configFile}.target`, withRole('linked'));
  symlinkSync(`${configFile}.target`, `${configFile}.link`);
  renameSync(`${configFile}.link`, configFile);
  await eventually(async () => (await rolesNow())[0] === 'linked');
});

test('a broken or missing file keeps the old config running, and the log says why', async () => {
  const { configFile } = gatehouse;
  const refused = { level: 'error', msg: /not reloaded/ };
  writeFileSync(configFile, `${readFileSync(configFile)}rolez: {}\n`);
  await gatehouse.logged({ ...refused, reason: /gatehouse\.yaml:\d+: rolez/ });
  rmSync(configFile);
  process.kill(gatehouse.pid, 'SIGHUP');
  await gatehouse.logged({ ...refused, reason: /does not exist/ });
  expect(await rolesNow()).toEqual(['linked']);
});

test('settings that need a restart are named and held, and the rest is applied', async () => {
  await gatehouse.reconfigure({
    issuer: 'http://localhost:1',
    listen: { host: '127.0.0.2', port: 1 },
    store: 'elsewhere.db',
    secret: 'a-new-secret',
    metrics: {},
    roles: { applied: ['Domain Users'] },
  });
  const { settings } = await gatehouse.logged({ level: 'warn', msg: /need a restart/ });
  expect(settings).toEqual(['issuer', 'listen.host', 'listen.port', 'store', 'secret', 'metrics']);
  expect((await getJson(gatehouse, '/.well-known/openid-configuration')).issuer).toBe(gatehouse.issuer);
  expect(await rolesNow()).toEqual(['applied']);
  expect(gatehouse.output).not.toContain('a-new-secret');
});
