import { attributesOfClaim } from '../config/claims.js';
import type { ClientConfig, DomainConfig } from '../config/config.js';
import type { Identity } from '../directory/directory.js';
import { canonicalName } from '../directory/names.js';
import { decide } from './decide.js';
import { nameIdSourceOf, nameIdValueOf } from './name-id.js';
import type { Policy } from './policy.js';

const NEVER_SHARED = /^(?:objectGUID|objectSid|entryUUID|nsUniqueId|distinguishedName|entryDN)$/i;

/** Whether the client's NameID comes from something that two people could have. */
export function canShareNameId({ saml }: ClientConfig): boolean {
  return saml !== undefined && nameIdSourceOf(saml) !== 'sub' && !NEVER_SHARED.test(nameIdSourceOf(saml));
}

/** The attributes that the client's NameID is made of, for the people of one domain. */
export function nameIdAttributes(client: ClientConfig, domain: DomainConfig, { claims }: Policy): string[] {
  if (client.saml?.nameId.attribute) return [client.saml.nameId.attribute];
  const { mapping } = claims.layoutOf('id', { client }).find(({ claim }) => claim === 'email') ?? {};
  if (mapping) return attributesOfClaim(mapping);
  return [domain.kind === 'ldap' ? domain.attributes.email : 'mail'];
}

/**
 * Equal for people whom the app would take for one. Undefined: they have no NameID, or the app is not for them.
 * `policy.exclusions.lookUp` comes first.
 */
export function nameIdKeyOf(identity: Identity, client: ClientConfig, now: number, policy: Policy): string | undefined {
  // The roles that the app is told of don't matter here, nor does an outage that puts them in doubt.
  const decision = decide(identity, { client: { ...client, roles: [] } }, { now }, policy);
  if (!client.saml || (decision.outcome === 'deny' && decision.loss)) return undefined;
  const value = nameIdValueOf(client.saml, decision);
  // One with a space at an end is never issued.
  return value && value === value.trim() ? canonicalName(value) : undefined;
}
