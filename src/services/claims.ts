import type { ClaimPlace, ClientConfig } from '../config/config.js';
import type { ClaimFailure, Claims } from '../policy/claims.js';
import type { Entitlements } from '../policy/decide.js';
import type { Policy } from '../policy/policy.js';
import type { Needs } from './services.js';

export type ClaimsDeps = Needs<'log' | 'now' | 'policy'>;

const WINDOW_MS = 10 * 60_000;
const PEOPLE_A_WINDOW = 10;

/** For each app and claim, the people whom the log has named lately. A reload starts afresh. */
const logged = new WeakMap<Policy, Map<string, { since: number; people: Set<string> }>>();

/** The claims of one place, for a protocol to send. It logs why any is missing. */
export function claimsToSend(
  deps: ClaimsDeps,
  { claims, identity }: Pick<Entitlements, 'claims' | 'identity'>,
  client: Pick<ClientConfig, 'id'>,
  place: ClaimPlace,
): Claims {
  logLeftOutClaims(deps, claims.failures[place], client.id, identity.sub);
  return claims[place];
}

/** Every refresh would repeat the line, and one wrong expression would do so for everybody. */
export function logLeftOutClaims(
  deps: ClaimsDeps,
  failures: readonly ClaimFailure[],
  client: string,
  sub: string,
): void {
  for (const { claim, cause } of failures) {
    const people = loggedLately(deps, `${client}\n${claim}`);
    if (people.has(sub) || people.size >= PEOPLE_A_WINDOW) continue;
    people.add(sub);
    const more = people.size === PEOPLE_A_WINDOW ? '; further people are not logged for up to 10 minutes' : '';
    deps.log.warn({ claim, client, sub, cause }, `the claim ${claim} is left out: ${cause}${more}`);
  }
}

function loggedLately(deps: ClaimsDeps, key: string): Set<string> {
  const windows = logged.get(deps.policy) ?? new Map();
  logged.set(deps.policy, windows);
  const now = deps.now();
  if (!windows.has(key) || Math.abs(now - windows.get(key).since) >= WINDOW_MS) {
    windows.set(key, { since: now, people: new Set() });
  }
  return windows.get(key).people;
}
