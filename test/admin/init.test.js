import { spawn } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, readdir, readFile, rm, stat, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { startDns } from '../lab/dns.js';
import { labDomain } from '../lab/domain.js';
import { freePort } from '../lab/ports.js';
import { startSlapd } from '../lab/slapd.js';
import { App } from '../support/app.js';
import { eventually, MAIN, runCommand } from '../support/gatehouse.js';

const corp = labDomain();
let folder, dns, fingerprint;

beforeAll(async () => {
  dns = await startDns();
  dns.setSrv('_ldap._tcp.dc._msdcs.corp.test', [{ target: corp.host, port: 389, priority: 0, weight: 100 }]);
  dns.setA(corp.host, corp.address);
  fingerprint = new X509Certificate(await readFile(join(corp.dir, 'server.pem'))).fingerprint256;
});
beforeEach(async () => {
  folder = await mkdtemp(join(tmpdir(), 'gatehouse-init-'));
});
afterEach(() => rm(folder, { recursive: true }));
afterAll(() => Promise.all([dns?.stop(), corp.close()]));

const read = (name) => readFile(join(folder, name), 'utf8');
const init = (flags, { service = corp.service, input = `${service.password}\n`, env } = {}) =>
  runCommand(['init', '--domain', corp.name, '--username', service.name, ...flags], { cwd: folder, input, env });

function start(program, args) {
  const child = spawn(program, args, { cwd: folder });
  onTestFinished(() => child.kill('SIGKILL'));
  const running = { child, output: '', closed: once(child, 'close') };
  child.stdout.on('data', (chunk) => {
    running.output += chunk;
  });
  running.shows = (text) => eventually(() => running.output.includes(text), `"${text}" in the output`);
  return running;
}

test('at a terminal, five answers lead from an empty folder to a first token', async () => {
  const password = ` Odd \${pass} 'w0rd" #`;
  const [service, user] = await Promise.all([corp.addUser({ password }), corp.addUser()]);
  const admins = await corp.addGroup({ members: [user] });
  const issuer = `http://localhost:${await freePort()}`;
  const command = `"${process.execPath}" "${MAIN}" init --dns ${dns.server} --issuer ${issuer}`;
  const terminal = start('script', ['--quiet', '--return', '--command', command, '/dev/null']);
  for (const [question, answer] of [
    ['DNS name of the domain', 'Corp.Test'],
    ['Trust it?', 'y'],
    ['Service account', service.name],
    ['Password of', password],
    ['may open the console', admins.name],
  ]) {
    await terminal.shows(question);
    terminal.child.stdin.write(`${answer}\r`);
  }
  expect((await terminal.closed)[0], terminal.output).toBe(0);
  expect(terminal.output).toContain(fingerprint);
  expect(terminal.output).toContain('gatehouse demo --config gatehouse.yaml');

  const text = await read('gatehouse.yaml');
  expect(text + terminal.output).not.toContain('w0rd');
  expect((await stat(join(folder, 'gatehouse.password'))).mode & 0o777).toBe(0o600);
  const schema = /^# yaml-language-server: \$schema=(.+)/.exec(text)[1];
  expect(JSON.parse(await read(schema)).properties).toHaveProperty('domains');

  const demo = start(process.execPath, [MAIN, 'demo', '--config', 'gatehouse.yaml']);
  await demo.shows(`${issuer}/demo/`);
  const { page, redeem } = await new App({ issuer }, parse(text).clients[0]).tryPassword(user.name, user.password);
  const tokens = await redeem(page.url.searchParams.get('code'));
  expect(tokens.access).toMatchObject({ sub: user.sub, roles: ['gatehouse-admin', 'staff'] });
  demo.child.kill();
  await demo.closed;
});

test('without a terminal, no password goes to a certificate that nobody vouched for', async () => {
  const service = await corp.addUser();
  const flags = ['--url', corp.address, '--password-stdin'];
  const attempts = [[], ['--trust', 'AB:'.repeat(31).concat('AB')], ['--ca', labDomain('emea').caFile]];
  const results = await Promise.all(attempts.map((more) => init([...flags, ...more], { service, input: 'wrong' })));
  expect(results.map(({ code }) => code)).toEqual([1, 1, 1]);
  expect(results[0].stderr).toContain(`--trust ${fingerprint}`);
  expect(await corp.badPasswordCount(service)).toBe(0);

  const refused = await init([...flags, '--trust', fingerprint.replaceAll(':', '').toLowerCase()], {
    service,
    input: 'wrong',
  });
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('name or password is wrong') });
  expect(await corp.badPasswordCount(service)).toBe(1);
  expect(await readdir(folder)).toEqual([]);
});

test('a script can use a variable and an authority, and nothing is overwritten', async () => {
  await writeFile(join(folder, 'gatehouse-ca.pem'), 'mine');
  const flags = ['--dns', dns.server, '--ca', corp.caFile, '--no-sample', '--json'];
  const env = { GATEHOUSE_BIND_PASSWORD: corp.service.password };
  expect(JSON.parse((await init(flags, { env })).stdout)).toMatchObject({ ok: true, issuer: 'http://localhost:4000' });
  const text = await read('gatehouse.yaml');
  expect(parse(text)).toEqual({
    issuer: 'http://localhost:4000',
    domains: [
      {
        name: corp.name,
        dnsServers: [dns.server],
        ca: 'gatehouse-2-ca.pem',
        username: corp.service.username,
        password: '${GATEHOUSE_BIND_PASSWORD}',
      },
    ],
    roles: { staff: ['Domain Users'] },
  });
  expect(await init(flags, { env })).toMatchObject({ code: 2, stdout: expect.stringContaining('overwrites nothing') });
  expect([await read('gatehouse.yaml'), await read('gatehouse-ca.pem')]).toEqual([text, 'mine']);
});

test('it sets up a plain LDAP directory too', async () => {
  const ldap = await startSlapd();
  onTestFinished(() => ldap.stop());
  const user = await ldap.addUser();
  const { name, urls, ca, username, password } = ldap.config();
  const flags = ['--kind', 'ldap', '--domain', name, '--url', urls[0], '--ca', ca, '--username', username];
  expect((await runCommand(['init', ...flags, '--password-stdin'], { cwd: folder, input: password })).code).toBe(0);
  expect((await runCommand(['explain', user.name], { cwd: folder })).stdout).toMatch(/sample +allowed/);
});

test('without a terminal, a missing answer is a wrong call that names its flag', async () => {
  expect(await runCommand(['init'], { cwd: folder })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('--domain'),
  });
});
