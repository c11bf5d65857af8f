import type { ClientConfig } from '../config/config.js';
import type { Identity } from '../directory/directory.js';
import { type AccessContext, decide } from '../policy/decide.js';
import type { Policy } from '../policy/policy.js';
import type { Refusal } from '../policy/refusals.js';

/** The parts of an app behind a proxy that its path rules close to this person. */
export function closedPaths(
  identity: Identity,
  client: ClientConfig,
  context: AccessContext,
  policy: Policy,
): { path: string; refusal: Refusal }[] {
  return (client.proxy?.paths ?? []).flatMap((rule) => {
    const decision = rule.allow && decide(identity, { client }, { ...context, paths: [rule] }, policy);
    return decision?.outcome === 'deny' ? { path: rule.path, refusal: decision.refusal } : [];
  });
}
