import type { Config } from '../config/config.js';
import { ClaimIndex } from './claims.js';
import { NetworkConditions } from './conditions.js';
import { Exclusions } from './exclusions.js';
import type { RolePolicy } from './held-roles.js';
import { ResourceDependencies } from './resource-outages.js';
import { RoleIndex } from './role-index.js';

/** The parts of the config that decide who gets what. */
export interface Policy extends RolePolicy {
  networks: NetworkConditions;
  claims: ClaimIndex;
  secondFactorRoles: readonly string[];
}

export function compilePolicy(config: Config): Policy {
  return policyOf(config, new RoleIndex(config));
}

/** For a server that is running: requests are served meanwhile. */
export async function compilePolicyInTurns(config: Config): Promise<Policy> {
  return policyOf(config, await RoleIndex.inTurns(config));
}

function policyOf(config: Config, roles: RoleIndex): Policy {
  const resources = new ResourceDependencies(config);
  return {
    roles,
    resources,
    exclusions: new Exclusions(config, roles, resources),
    networks: new NetworkConditions(config),
    claims: new ClaimIndex(config),
    secondFactorRoles: config.secondFactor?.roles ?? [],
  };
}
