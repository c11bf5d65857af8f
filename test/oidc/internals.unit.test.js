// Fails when oidc-provider changes under src/protocols/oidc/internals. Read the library's change against the file that
// the test names, run the tests in test/oidc, and only then take the new digest.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { Provider } from 'oidc-provider';
import { expect, onTestFinished, test } from 'vitest';
import {
  isNotAllowedForClient,
  isWrongAuthMethod,
  namesNoClient,
} from '../../dist/protocols/oidc/internals/wording.js';

const RELIED_ON = {
  'clients.ts': {
    'models/client.js': 'ed984ba31551',
    'helpers/client_schema.js': '77cae3b44d6e',
    'shared/client_auth.js': 'ea31ceffbac0',
  },
  'grant-checks.ts': {
    'helpers/grants.js': '42a3a1447765',
    'helpers/validate_dpop.js': '0f0b6689b8d1',
    'helpers/pkce.js': '43bd735f1151',
  },
  'key-hints.ts': {
    'models/id_token.js': '809a238a6d68',
  },
  'replay.ts': {
    'models/replay_detection.js': '043828fda758',
  },
  'response-modes.ts': {
    'helpers/weak_cache.js': 'c2ff20221466',
    'provider.js': 'ba219e0f5cda',
    'shared/authorization_error_handler.js': '8c02c7d60b9a',
  },
  'sessions.ts': {
    'models/session.js': '287ea3e2dbfb',
    'shared/session.js': 'd7299d8358bb',
  },
};

const digestOf = (file) =>
  createHash('sha256')
    .update(readFileSync(new URL(`../../node_modules/oidc-provider/lib/${file}`, import.meta.url)))
    .digest('hex')
    .slice(0, 12);

test.each(Object.entries(RELIED_ON))('the code that %s relies on is as it was reviewed', (_name, digests) => {
  expect(Object.fromEntries(Object.keys(digests).map((file) => [file, digestOf(file)]))).toEqual(digests);
});

test('the token endpoint checks nothing that grants/plain-request.ts has not been held against', () => {
  const files = ['actions/token.js', 'shared/client_auth.js', 'shared/selective_body.js', 'helpers/is_valid_scope.js'];
  expect(files.map(digestOf)).toEqual(['2ff276d41915', 'ea31ceffbac0', '0a043eaa5095', '19cbe712cb1c']);
});

test('every file of the folder is covered', () => {
  const files = readdirSync(new URL('../../src/protocols/oidc/internals', import.meta.url));
  expect(files.sort()).toEqual([...Object.keys(RELIED_ON), 'modules.d.ts', 'wording.ts'].sort());
});

test('each refusal is still told apart by its wording', async () => {
  const provider = new Provider('http://127.0.0.1', {
    clients: [{ client_id: 'app', client_secret: 'secret', redirect_uris: ['https://app.example/'] }],
    features: { clientCredentials: { enabled: true }, devInteractions: { enabled: false } },
  });
  const server = provider.listen(0, '127.0.0.1');
  onTestFinished(() => server.close());
  await once(server, 'listening');
  const matchesOf = async (fields) => {
    const refused = once(provider, 'grant.error');
    const body = new URLSearchParams({ grant_type: 'client_credentials', ...fields });
    await (await fetch(`http://127.0.0.1:${server.address().port}/token`, { method: 'POST', body })).text();
    const [, error] = await refused;
    const description = error.error_description;
    return [namesNoClient(description), isWrongAuthMethod(error), isNotAllowedForClient(description)];
  };
  expect(await matchesOf({})).toEqual([true, false, false]);
  expect(await matchesOf({ client_id: 'app' })).toEqual([false, true, false]);
  expect(await matchesOf({ client_id: 'app', client_secret: 'secret' })).toEqual([false, false, true]);
  expect(await matchesOf({ client_id: 'app', client_secret: 'wrong' })).toEqual([false, false, false]);
});
