// Keycloak in production mode, with its default heap and pools. One JVM serves two realms, each a contender:
// `cached` has the default user cache, and `fresh` has none, so it reads the directory for each grant.
import { randomUUID } from 'node:crypto';
import { freePort } from '../lab/ports.js';
import { createWorkspace } from '../lab/workspace.js';
import { httpCaller } from './callers.js';
import { ROLE } from './domain.js';
import { answersOk } from './http.js';
import { findJava, installKeycloak, KEYCLOAK_VERSION } from './keycloak-install.js';
import { addRealm } from './keycloak-realm.js';
import { CLIENT } from './peer.js';
import { childrenOf, cpuMsOf, peakMbOf } from './processes.js';

const CACHE_POLICIES = { fresh: 'NO_CACHE', cached: 'DEFAULT' };
// Its first start makes about ninety tables.
const START_TIMEOUT_MS = 300_000;

function serverOf(origin, realm) {
  const endpoints = `/realms/${realm}/protocol/openid-connect`;
  return {
    origin,
    authorizePath: `${endpoints}/auth`,
    tokenPath: `${endpoints}/token`,
    scope: 'openid',
    client: CLIENT,
    // Without `openid`, or it would sign an ID token for the service too.
    service: { ...CLIENT, scope: 'profile' },
    carriesRole: (claims) => claims.realm_access?.roles.includes(ROLE),
  };
}

export async function startKeycloak(domain, postgres) {
  const java = findJava();
  const script = await installKeycloak(java);
  const port = await freePort();
  const origin = `http://127.0.0.1:${port}`;
  const database = new URL(await postgres.createDatabase());
  const admin = { username: 'admin', password: randomUUID() };
  const settings = {
    // The default would open cluster ports on the machine's own address. With no health or metrics, it has no management port.
    cache: 'local',
    'http-enabled': true,
    'http-host': '127.0.0.1',
    'http-port': port,
    hostname: origin,
    'db-url': `jdbc:postgresql://${database.host}${database.pathname}`,
    'db-username': database.username,
    'truststore-paths': domain.caFile,
  };
  const args = ['start', '--optimized', ...Object.entries(settings).map(([name, value]) => `--${name}=${value}`)];
  const env = { ...java.env, KC_BOOTSTRAP_ADMIN_USERNAME: admin.username, KC_BOOTSTRAP_ADMIN_PASSWORD: admin.password };
  const workspace = await createWorkspace('keycloak', { stopSignal: 'TERM' });
  let jvm;

  /** Resolves to the ms until it serves a realm. */
  async function start() {
    const started = performance.now();
    const ready = () => answersOk(origin, '/realms/master');
    // kc.sh stays, as the JVM's parent.
    [jvm] = childrenOf(await workspace.start(script, args, { env, ready, timeoutMs: START_TIMEOUT_MS }));
    return performance.now() - started;
  }

  const contenderOf = (name) => ({
    name,
    grants: ['password', 'refresh', 'client', 'browser'],
    users: domain.users,
    caller: (grant, user, index) => httpCaller(serverOf(origin, name), grant, user, index),
    cpuMs: () => ({ server: cpuMsOf(jvm), postgres: postgres.cpuMs(), samba: domain.cpuMs() }),
  });

  return workspace.setUp(async () => {
    await start();
    for (const [name, policy] of Object.entries(CACHE_POLICIES))
      await addRealm({ origin, admin, domain }, name, policy);
    return {
      version: `Keycloak ${KEYCLOAK_VERSION} on Java ${java.version}`,
      realms: Object.keys(CACHE_POLICIES).map(contenderOf),
      peakMb: () => peakMbOf(jvm),
      start,
      halt: workspace.stop,
      stop: workspace.remove,
    };
  });
}
