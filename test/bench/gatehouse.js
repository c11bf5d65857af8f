// `gatehouse serve` with every default, and its log in a file. Its store is SQLite on disk, unless given `postgres`.
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'yaml';
import { loadConfig } from '../../dist/config/load.js';
import { createLog } from '../../dist/log/log.js';
import { closeServices, openServices } from '../../dist/server/open-services.js';
import { accepts, freePort } from '../lab/ports.js';
import { createWorkspace } from '../lab/workspace.js';
import { serviceClient, spaClient, webClient } from '../support/app.js';
import { eventually, MAIN } from '../support/gatehouse.js';
import { httpCaller } from './callers.js';
import { ROLE } from './domain.js';
import { answersOk } from './http.js';
import { cpuMsOf, hasExited, peakMbOf, residentMbOf } from './processes.js';

export const API = 'https://api.bench.test';
export const GUARDED_CLIENT = 'intranet';

// As in the Dockerfile and the systemd unit.
const MEMORY_FLAG = '--max-semi-space-size=8';
const MEMORY_ENV = { MALLOC_ARENA_MAX: '2' };

/** Writes the folder and the config, and starts nothing. */
export async function prepareGatehouse(
  domain,
  { name = 'gatehouse', roles, claims, isComplete = () => true, postgres } = {},
) {
  const workspace = await createWorkspace('bench');
  const port = await freePort();
  const origin = `http://127.0.0.1:${port}`;
  const client = webClient({ grants: ['password'], apis: [API] });
  const service = serviceClient({ apis: [API], serviceRoles: [ROLE] });
  const file = join(workspace.dir, 'gatehouse.yaml');
  const settings = {
    issuer: origin,
    listen: { port },
    ...(postgres && { store: await postgres.createDatabase(), secret: randomUUID() }),
    domains: [domain.config()],
    roles: { ...domain.roles, ...roles },
    claims,
    apis: [{ id: API, scopes: ['read'] }],
    clients: [client, service, spaClient({ id: GUARDED_CLIENT, allow: ['staff'] })],
  };
  await writeFile(file, stringify(settings, { aliasDuplicateObjects: false }));
  const server = {
    origin,
    authorizePath: '/authorize',
    tokenPath: '/token',
    scope: 'openid',
    client,
    service: { ...service, scope: 'read' },
    carriesRole: (carried) => carried.roles?.includes(ROLE) && isComplete(carried),
  };
  let pid;

  /** Resolves to the ms until /readyz says yes. */
  async function start({ profile } = {}) {
    const flags = profile ? ['--cpu-prof', `--cpu-prof-dir=${profile}`, `--cpu-prof-name=${name}.cpuprofile`] : [];
    const started = performance.now();
    const args = [MEMORY_FLAG, ...flags, MAIN, 'serve', '--config', file];
    // The workspace asks every 50 ms, which is too coarse for this figure.
    const ready = async () => {
      for (let tries = 0; tries < 100; tries++, await sleep(10)) {
        if (await accepts('127.0.0.1', port)) return answersOk(origin, '/readyz');
      }
      return false;
    };
    pid = await workspace.start(process.execPath, args, { ready, env: { ...process.env, ...MEMORY_ENV } });
    return performance.now() - started;
  }

  /** By SIGTERM, as a profile is written only on a clean exit. */
  async function halt() {
    if (pid && !hasExited(pid)) {
      process.kill(pid, 'SIGTERM');
      await eventually(() => hasExited(pid), 'Gatehouse exits', 60_000);
    }
    pid = undefined;
    await workspace.stop();
  }

  function warnings() {
    const lines = readFileSync(join(workspace.dir, 'server.log'), 'utf8').match(/^\{"level":"(warn|error)".*/gm) ?? [];
    return [...new Set(lines.map((line) => JSON.parse(line)).map(({ msg, reason }) => `${msg} ${reason ?? ''}`))];
  }

  return {
    name,
    grants: ['password', 'refresh', 'client', 'browser'],
    users: domain.users,
    caller: (grant, user, index) => httpCaller(server, grant, user, index),
    start,
    halt,
    warnings,
    signal: (signal) => process.kill(pid, signal),
    residentMb: () => residentMbOf(pid),
    peakMb: () => peakMbOf(pid),
    cpuMs: () => ({ server: cpuMsOf(pid), postgres: postgres?.cpuMs(), samba: domain.cpuMs() }),
    /** The server's store and directories, in this process. */
    async open() {
      const services = await openServices(loadConfig(file, {}), createLog(process.stderr.fd));
      return { ...services, close: () => closeServices(services) };
    },
    stop: () => halt().finally(workspace.remove),
  };
}

/** With `profile`, it writes NAME.cpuprofile into that folder when it halts. */
export async function startGatehouse(domain, { profile, ...options }) {
  const gatehouse = await prepareGatehouse(domain, options);
  await gatehouse.start({ profile });
  return gatehouse;
}
