import { allClaims, attributesOfClaim } from '../config/claims.js';
import type { Config, GroupReference } from '../config/config.js';
import { ruleAttributes } from '../config/role-rules.js';
import type { AllowlistStore } from '../directory/controller-allowlist.js';
import type { Domains } from '../directory/directory.js';
import { openDomains } from '../directory/domains.js';
import type { Log } from '../log/log.js';

/** What is read of each account, beyond the usual. */
export function attributesFor(config: Config): string[] {
  return [
    ...new Set([
      ...allClaims(config).flatMap(attributesOfClaim),
      ...config.upstreams.map(({ match }) => match.attribute),
      ...config.clients.flatMap(({ saml }) => saml?.nameId.attribute ?? []),
      ...ruleAttributes(config),
    ]),
  ];
}

/** Whether a role or a claim goes by a group's SID. */
export function mapsSids(config: Config): boolean {
  const hasSid = (references: readonly GroupReference[]): boolean => references.some(({ kind }) => kind === 'sid');
  const lists = allClaims(config).filter((claim) => 'groups' in claim);
  return (
    config.roles.some(
      ({ groups, rules = [] }) => hasSid(groups) || rules.some((rule) => hasSid(rule.groups) || hasSid(rule.unless)),
    ) || lists.some(({ groups, as }) => as === 'sid' || hasSid(groups))
  );
}

export function domainsFor(config: Config, log: Log, controllers: AllowlistStore): Domains {
  return openDomains(config.domains, {
    attributes: attributesFor(config),
    mapsSids: mapsSids(config),
    controllers,
    warn: (message, fields) => log.warn(fields, message),
  });
}
