import type { Claims } from './claims.js';
import { type Scheme, TokenError } from './token-error.js';

export interface Requirements {
  /** The caller must hold every one of these. */
  roles?: readonly string[];
  /** The caller must hold at least one of these. */
  anyRole?: readonly string[];
  /** The token must have every one of these. */
  scopes?: readonly string[];
  caller?: 'person' | 'service';
  /** The person must have signed in with a second factor. */
  acr?: 'mfa';
}

/** A misspelt requirement would otherwise let everyone in. */
export function validateRequirements({ roles, anyRole, scopes, caller, acr, ...rest }: Requirements): void {
  const [unknown] = Object.keys(rest);
  if (unknown) throw new TypeError(`"${unknown}" is not a requirement; use roles, anyRole, scopes, caller or acr`);
  if ([roles, anyRole, scopes].some((list) => list !== undefined && !Array.isArray(list))) {
    throw new TypeError('roles, anyRole and scopes must be arrays');
  }
  if (acr !== undefined && acr !== 'mfa') throw new TypeError('acr must be "mfa"');
  if (caller !== undefined && caller !== 'person' && caller !== 'service') {
    throw new TypeError('caller must be "person" or "service"');
  }
}

export function checkRequirements(claims: Claims, requirements: Requirements, scheme: Scheme): void {
  const lack = findLack(claims, requirements);
  if (lack) throw new TokenError('insufficient_scope', lack, { scheme });
}

function findLack(claims: Claims, { roles = [], anyRole, scopes = [], caller, acr }: Requirements): string | undefined {
  const actual = claims.idtyp === 'app' || claims.sub === claims.client_id ? 'service' : 'person';
  if (caller && caller !== actual) return `This needs a ${caller}'s token, and got a ${actual}'s`;

  if (acr && claims.acr !== acr) return 'Missing second factor: sign in with acr_values=mfa';

  const holds = (role: string): boolean => claims.roles.includes(role);
  const missingRoles = roles.filter((role) => !holds(role));
  if (missingRoles.length > 0) return `Missing role: ${missingRoles.join(', ')}`;
  if (anyRole && !anyRole.some(holds)) return `Missing role: one of ${anyRole.join(', ')}`;

  const granted = claims.scope?.split(' ') ?? [];
  const missingScopes = scopes.filter((scope) => !granted.includes(scope));
  return missingScopes.length > 0 ? `Missing scope: ${missingScopes.join(', ')}` : undefined;
}
