import { type Finding, failed, ok, type Verdict, warning } from '../../admin/doctor/finding.js';
import { PATIENCE_MS } from '../../admin/doctor/issuers.js';
import type { Config } from '../../config/config.js';
import { isLoopbackHost } from '../../config/urls.js';
import { mapInTurns } from '../../directory/waiting.js';
import { messageOf } from '../../log/log.js';
import { LOGOUT_PATH } from '../../web/flow.js';
import { APP_PATHS, REFUSAL_HEADER, ROUTES } from './addresses.js';
import { type GuardedApp, guardedApps } from './apps.js';

const PASTE = 'Use the proxy config from the console’s Apps page, for every path of this host.';
const FIXES: Readonly<Record<string, string>> = {
  'proxy.untrusted': 'Add the proxy’s address to listen.trustedProxies.',
  'proxy.unknown-host': 'Let the proxy report this very scheme, host and port, and reload Gatehouse.',
};

export async function diagnoseApps(config: Config): Promise<Finding[]> {
  const findings = await mapInTurns(guardedApps(config), async (app) => [
    { check: 'guarded', subject: app.origin, ...(await judgeGuard(config, app)) },
    ...cookieWarnings(config, app).map((verdict) => ({ check: 'cookie', subject: app.origin, ...verdict })),
  ]);
  return (await Promise.all(findings)).flat();
}

/** Asks for the front page, each path that has a rule, and our own, as a browser without a session would. */
async function judgeGuard({ issuer }: Config, app: GuardedApp): Promise<Verdict> {
  const ruled = app.client.proxy?.paths.map(({ path }) => encodeURI(path)) ?? [];
  const guarded = [...new Set(['/', ...ruled])].filter((path) => !app.paths.at(path)?.isPublic);
  const verdicts = await Promise.all([
    ...guarded.map((path) => probe(app, path, `${issuer}${ROUTES.start}?`)),
    probe(app, APP_PATHS.logout, `${issuer}${LOGOUT_PATH}?`),
  ]);
  const worst = verdicts.find((each) => each?.status === 'failed') ?? verdicts.find(Boolean);
  return (
    worst ?? ok(`a visitor with no session is sent to sign in, at ${guarded.join(', ') || 'no path: all are public'}`)
  );
}

async function probe({ origin }: GuardedApp, path: string, expected: string): Promise<Verdict | undefined> {
  let response: Response;
  try {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    response = await fetch(origin + path, { headers: { accept: 'text/html' }, redirect: 'manual', signal });
    await response.body?.cancel();
  } catch (error) {
    const cause = messageOf(error instanceof Error && error.cause ? error.cause : error) || 'no connection';
    const fix = 'Check DNS, the proxy and its certificate. For a private CA, set NODE_EXTRA_CA_CERTS.';
    return warning(`not checked, as the app can’t be reached from here: ${cause}`, fix);
  }
  const { status, headers } = response;
  if (status === 303 && headers.get('location')?.startsWith(expected)) return undefined;
  const code = headers.get(REFUSAL_HEADER) ?? '';
  if (Object.hasOwn(FIXES, code))
    return failed(`Gatehouse refuses the proxy’s question: ${code}`, FIXES[code] as string);
  if (status >= 500) {
    return warning(`not checked, as ${path} answers HTTP ${status}`, 'Start Gatehouse, and let the proxy reach it.');
  }
  if (status < 300) return failed(`it is NOT guarded: ${path} answers HTTP ${status} with no sign-in`, PASTE);
  return failed(`${path} answers HTTP ${status}, and does not lead to ${new URL(expected).origin}`, PASTE);
}

function cookieWarnings({ issuer }: Config, { origin }: GuardedApp): Verdict[] {
  const { hostname, protocol } = new URL(origin);
  if (isLoopbackHost(hostname)) return [];
  if (hostname === new URL(issuer).hostname) {
    return [
      warning('it has the issuer’s host, so it is sent Gatehouse’s session cookie', 'Give it a host name of its own.'),
    ];
  }
  return protocol === 'http:' ? [warning('its cookie travels in clear', 'Serve the app over https.')] : [];
}
