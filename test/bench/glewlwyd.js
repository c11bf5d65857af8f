// Debian's Glewlwyd: a thread for each connection, SQLite in WAL mode, and the domain as its user back end.
import { randomUUID } from 'node:crypto';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { accepts, freePort } from '../lab/ports.js';
import { createWorkspace, run } from '../lab/workspace.js';
import { CALLBACK } from '../support/app.js';
import { installGlewlwyd, versionOf } from './install.js';
import { CLIENT, newKeyPair, peerContender } from './peer.js';

const SCHEMA = '/usr/share/dbconfig-common/data/glewlwyd/install/sqlite3';
const MODULES = '/usr/lib/glewlwyd';
const SCOPE = 'openid';

const configFile = (dir, port) => `port=${port}
bind_address="127.0.0.1"
external_url="http://127.0.0.1:${port}"
api_prefix="api"
login_url="login.html"
log_mode="console"
log_level="INFO"
cookie_secure=0
admin_scope="g_admin"
profile_scope="g_profile"
hash_algorithm="SHA256"
user_module_path="${MODULES}/user"
client_module_path="${MODULES}/client"
plugin_module_path="${MODULES}/plugin"
user_auth_scheme_module_path="${MODULES}/scheme"
user_middleware_module_path="${dir}/no-middleware"
database={ type="sqlite3"; path="${dir}/store.db"; };
`;

const userBackEnd = (domain) => ({
  uri: `${domain.url}:636`,
  'bind-dn': domain.service.username,
  'bind-password': domain.service.password,
  'base-search': domain.baseDn,
  'search-scope': 'subtree',
  // Without the second clause, a disabled account could still refresh.
  filter: '&(objectClass=user)(!(userAccountControl:1.2.840.113556.1.4.803:=2))',
  'username-property': 'sAMAccountName',
  'name-property': 'cn',
  'email-property': 'mail',
  'scope-property': 'memberOf',
  'scope-property-match': 'equals',
  'scope-property-match-correspondence': { [SCOPE]: domain.team.dn },
  'data-format': { groups: { property: 'memberOf', multiple: true, read: true } },
});

function provider(origin) {
  const { privateKey, publicKey } = newKeyPair('pkcs8');
  return {
    iss: `${origin}/api/oidc`,
    'jwt-type': 'rsa',
    'jwt-key-size': '256',
    key: privateKey,
    cert: publicKey,
    'subject-type': 'public',
    'access-token-duration': 600,
    'refresh-token-duration': 28_800,
    'code-duration': 60,
    'refresh-token-rolling': false,
    'refresh-token-one-use': 'never',
    'allow-non-oidc': true,
    'allowed-scope': [SCOPE],
    'auth-type-code-enabled': true,
    'auth-type-password-enabled': true,
    'auth-type-client-enabled': true,
    'auth-type-refresh-enabled': true,
    'additional-parameters': [{ 'user-parameter': 'groups', 'token-parameter': 'groups' }],
    claims: [
      { name: 'groups', 'user-property': 'groups', type: 'string', mandatory: true, 'on-demand': false, scope: [] },
    ],
  };
}

async function configure(origin, domain) {
  const call = async (method, path, body, cookie = '') => {
    const headers = { 'content-type': 'application/json', cookie };
    const response = await fetch(`${origin}/api/${path}`, { method, headers, body: JSON.stringify(body) });
    const text = await response.text();
    if (!response.ok) throw new Error(`Glewlwyd answered ${path} with ${response.status} ${text}`);
    return response.headers.getSetCookie()[0]?.split(';')[0];
  };
  // The account that comes with the empty schema. The last step replaces its password.
  const cookie = await call('POST', 'auth/', { username: 'admin', password: 'password' });
  const named = (name) => ({ module: name, name, display_name: name });
  const client = {
    client_id: CLIENT.id,
    client_secret: CLIENT.secret,
    name: CLIENT.id,
    enabled: true,
    confidential: true,
    scope: [SCOPE],
    token_endpoint_auth_method: ['client_secret_basic'],
    redirect_uri: [CALLBACK],
    authorization_type: ['password', 'refresh_token', 'client_credentials'],
  };
  for (const step of [
    ['POST', 'mod/user/', { ...named('ldap'), order_rank: 1, readonly: true, parameters: userBackEnd(domain) }],
    ['POST', 'mod/plugin/', { ...named('oidc'), parameters: provider(origin) }],
    ['POST', 'client/', client],
    ['PUT', 'user/admin', { enabled: true, scope: ['g_admin', 'g_profile'], password: randomUUID() }],
  ]) {
    await call(...step, cookie);
  }
}

export async function startGlewlwyd(domain) {
  installGlewlwyd();
  const workspace = await createWorkspace('glewlwyd');
  const { dir } = workspace;
  return workspace.setUp(async () => {
    const port = await freePort();
    const origin = `http://127.0.0.1:${port}`;
    const input = `begin;\n${await readFile(SCHEMA, 'utf8')}\ncommit;\npragma journal_mode = wal;`;
    await run('sqlite3', [join(dir, 'store.db')], { input });
    await mkdir(join(dir, 'no-middleware'));
    await writeFile(join(dir, 'glewlwyd.conf'), configFile(dir, port));
    await workspace.start('glewlwyd', [`--config-file=${dir}/glewlwyd.conf`], {
      // libldap would follow the domain's referrals to other host names.
      env: { LDAPTLS_CACERT: domain.caFile, LDAPTLS_REQCERT: 'demand', LDAPREFERRALS: 'off' },
      ready: () => accepts('127.0.0.1', port),
    });
    await configure(origin, domain);
    const glewlwyd = peerContender({
      name: 'glewlwyd',
      note: `Glewlwyd ${await versionOf('glewlwyd')} sees no nested groups, doesn't rotate refresh tokens, and signs no ID token on refresh. It opens a new LDAP connection for each look-up, and stores every access token.`,
      domain,
      workspace,
      origin,
      tokenPath: '/api/oidc/token',
      scope: SCOPE,
      grantsWithGroups: ['password', 'refresh'],
    });
    // libldap sets itself up at its first use, which is not safe in several threads at once.
    const first = glewlwyd.caller('password', domain.users[0], 0);
    await first.call().finally(first.close);
    return glewlwyd;
  });
}
