// Debian's LemonLDAP::NG portal under uWSGI, with two workers for each core and sessions in files.
import { randomUUID } from 'node:crypto';
import { mkdir, writeFile } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../lab/ports.js';
import { createWorkspace } from '../lab/workspace.js';
import { CALLBACK } from '../support/app.js';
import { CALLERS } from './domain.js';
import { answersOk } from './http.js';
import { installLemonldap, versionOf } from './install.js';
import { CLIENT, newKeyPair, peerContender } from './peer.js';

const LOGGER = 'Lemonldap::NG::Common::Logger::Std';

const iniFile = (dir) => `[all]
logLevel=notice
logger=${LOGGER}
userLogger=${LOGGER}
checkTime=600
[configuration]
type=File
dirName=${dir}
[portal]
staticPrefix=/static
templateDir=/usr/share/lemonldap-ng/portal/templates
languages=en
`;

const directorySettings = (domain) => ({
  authentication: 'LDAP',
  userDB: 'Same',
  passwordDB: 'Null',
  registerDB: 'Null',
  ldapServer: `${domain.url}:636`,
  ldapCAFile: domain.caFile,
  ldapVerify: 'require',
  ldapBase: domain.baseDn,
  managerDn: domain.service.username,
  managerPassword: domain.service.password,
  AuthLDAPFilter: '(&(sAMAccountName=$user)(objectClass=user))',
  ldapExportedVars: { uid: 'sAMAccountName', cn: 'cn', mail: 'mail', memberOf: 'memberOf' },
  whatToTrace: 'uid',
});

function storeSettings(dir) {
  const options = {
    Directory: join(dir, 'sessions'),
    LockDirectory: join(dir, 'locks'),
    generateModule: 'Lemonldap::NG::Common::Apache::Session::Generate::SHA256',
  };
  return {
    globalStorage: 'Apache::Session::File',
    globalStorageOptions: options,
    persistentStorage: 'Apache::Session::File',
    persistentStorageOptions: options,
    disablePersistentStorage: 1,
    localSessionStorage: '',
    localSessionStorageOptions: {},
  };
}

function providerSettings() {
  const { privateKey, publicKey } = newKeyPair('pkcs1');
  const options = Object.entries({
    ClientID: CLIENT.id,
    ClientSecret: CLIENT.secret,
    RedirectUris: CALLBACK,
    IDTokenSignAlg: 'RS256',
    IDTokenForceClaims: 1,
    AccessTokenJWT: 1,
    AccessTokenSignAlg: 'RS256',
    AllowPasswordGrant: 1,
    AllowClientCredentialsGrant: 1,
    RefreshToken: 1,
    BypassConsent: 1,
  }).map(([name, value]) => [`oidcRPMetaDataOptions${name}`, value]);
  return {
    issuerDBOpenIDConnectActivation: 1,
    issuerDBOpenIDConnectPath: '^/oauth2/',
    issuerDBOpenIDConnectRule: 1,
    oidcServicePrivateKeySig: privateKey,
    oidcServicePublicKeySig: publicKey,
    oidcServiceKeyIdSig: 'bench',
    oidcRPMetaDataOptions: { bench: Object.fromEntries(options) },
    oidcRPMetaDataExportedVars: { bench: { groups: 'memberOf' } },
    oidcRPMetaDataOptionsExtraClaims: { bench: { groups: 'groups' } },
  };
}

function portalSettings(origin) {
  const empty = ['exportedVars', 'exportedHeaders', 'macros', 'groups', 'locationRules', 'reloadUrls'];
  const off = ['securedCookie', 'loginHistoryEnabled', 'notification', 'portalDisplayRegister'];
  const captchas = ['login', 'mail', 'register'].map((page) => `captcha_${page}_enabled`);
  return {
    cfgNum: 1,
    cfgDate: 1,
    key: randomUUID(),
    portal: `${origin}/`,
    domain: '127.0.0.1',
    cookieName: 'lemonldap',
    ...Object.fromEntries(empty.map((name) => [name, {}])),
    ...Object.fromEntries([...off, ...captchas].map((name) => [name, 0])),
  };
}

export async function startLemonldap(domain) {
  installLemonldap();
  const workspace = await createWorkspace('lemonldap');
  const { dir } = workspace;
  return workspace.setUp(async () => {
    const address = `127.0.0.1:${await freePort()}`;
    const origin = `http://${address}`;
    const version = await versionOf('liblemonldap-ng-portal-perl');
    const workers = Math.min(CALLERS, 2 * availableParallelism());
    const settings = {
      ...portalSettings(origin),
      ...directorySettings(domain),
      ...storeSettings(dir),
      ...providerSettings(),
    };
    await Promise.all([
      mkdir(join(dir, 'sessions')),
      mkdir(join(dir, 'locks')),
      writeFile(join(dir, 'lmConf-1.json'), JSON.stringify({ ...settings, cfgVersion: version.split('+')[0] })),
      writeFile(join(dir, 'portal.ini'), iniFile(dir)),
      writeFile(join(dir, 'portal.psgi'), 'use Lemonldap::NG::Portal;\nLemonldap::NG::Portal->run({});\n'),
    ]);
    const args = [
      ...['--plugin', 'psgi', '--psgi', join(dir, 'portal.psgi'), '--need-app', '--lazy-apps', '--disable-logging'],
      ...['--master', '--processes', `${workers}`, '--http-socket', address, '--http-socket-modifier1', '5'],
      // This socket closes after each answer, and wouldn't say so.
      ...['--add-header', 'Connection: close'],
    ];
    await workspace.start('uwsgi-core', args, {
      env: { LLNG_DEFAULTCONFFILE: join(dir, 'portal.ini') },
      ready: () => answersOk(origin, '/oauth2/jwks'),
    });
    return peerContender({
      name: 'lemonldap',
      note: `LemonLDAP::NG ${version} (${workers} workers) doesn't read the directory on refresh, sees no nested groups, doesn't rotate refresh tokens, and doesn't sync its files. It takes a new HTTP connection for each request, and stores every access token.`,
      domain,
      workspace,
      origin,
      tokenPath: '/oauth2/token',
      scope: 'openid groups',
      grantsWithGroups: ['password', 'refresh'],
    });
  });
}
