// A large config is read on another thread, and must come back as it would have been read on this one.
import { generateKeyPairSync } from 'node:crypto';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadConfig } from '../../dist/config/load.js';
import { ConfigError } from '../../dist/config/problems.js';
import { isLarge, loadConfigAside, runTask } from '../../dist/config/run-task.js';
import { BASE, folderWith } from './fixtures.js';

const PADDING = '# padding\n'.repeat(2000);
const JWK = generateKeyPairSync('ec', { namedCurve: 'P-256' }).publicKey.export({ format: 'jwk' });
const MANY_KINDS = `${BASE}
include: [more.yaml]
secret: ${'s'.repeat(43)}
store: { url: "postgres://gatehouse:\${file:password.txt}@db1,db2/gatehouse", connections: 5 }
branding: { logo: logo.svg, links: { Help: https://help.corp.example } }
networks: { office: [10.0.0.0/8] }
claims: { department: department, shout: { expression: "user.mail + '!'" } }
roles:
  staff: [Staff, { groups: [Temps], unless: [Leavers], where: { department: Sales }, until: 2099-01-01 }]
clients:
  - { id: job, type: service, jwks: { keys: [${JSON.stringify(JWK)}] } }
  - { id: crm, type: saml, acsUrls: [https://crm.corp.example/acs] }
  - { id: wiki, type: proxy, url: https://wiki.corp.example, networks: [office] }
`;

function fileWith(text, included = '') {
  const files = {
    'more.yaml': included,
    'password.txt': 'hunter2',
    'logo.svg': '<svg xmlns="http://www.w3.org/2000/svg"/>',
  };
  expect(isLarge((text + included).length)).toBe(true);
  return join(folderWith({ ...files, 'gatehouse.yaml': text }), 'gatehouse.yaml');
}

test('every value keeps its type', async () => {
  const file = fileWith(MANY_KINDS, `${PADDING}roles: { extra: [Extra] }`);
  const config = await loadConfigAside(file);
  expect(config).toStrictEqual(loadConfig(file, process.env));
  expect(Buffer.isBuffer(config.branding.logo.bytes)).toBe(true);
});

test('a refusal keeps its problems and shows no secret, and loads that overlap get their own answers', async () => {
  const bad = fileWith(`${BASE}store: "postgres://u:\${file:password.txt}@db1,:x/db"\n${PADDING}`);
  const good = fileWith(BASE + PADDING);
  const [error, config] = await Promise.all([loadConfigAside(bad).catch((each) => each), loadConfigAside(good)]);
  expect(error).toBeInstanceOf(ConfigError);
  expect(() => loadConfig(bad, process.env)).toThrow(error);
  expect(error.problems).toMatchObject([{ key: 'store', line: 3 }]);
  expect(error.stack).not.toContain('hunter2');
  expect(config.file).toBe(good);
});

test('a reload waits for the task under way, and not for all that admins have asked for', async () => {
  const ended = [];
  const tasks = [1, 2, 3].map((name) => runTask(PADDING.length, 'rawClients', BASE).then(() => ended.push(name)));
  await Promise.all([...tasks, loadConfigAside(fileWith(BASE + PADDING)).then(() => ended.push('reload'))]);
  expect(ended).toEqual([1, 'reload', 2, 3]);
});
