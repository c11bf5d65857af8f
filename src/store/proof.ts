import type { ProofColumns } from './tables.js';

/** Who signed in, when and how. Sessions and grants each keep their own. */
export interface Proof {
  sub: string;
  domain: string;
  /** For showing only: the account may have been renamed since. */
  username: string;
  passwordChangedAt: number;
  amr: string[];
  authAt: number;
}

export function toProofColumns(proof: Proof): ProofColumns {
  return {
    sub: proof.sub,
    domain: proof.domain,
    username: proof.username,
    password_changed_at: proof.passwordChangedAt,
    amr: proof.amr.join(' '),
    auth_at: proof.authAt,
  };
}

export function fromProofColumns(row: ProofColumns): Proof {
  return {
    sub: row.sub,
    domain: row.domain,
    username: row.username,
    passwordChangedAt: row.password_changed_at,
    amr: row.amr === '' ? [] : row.amr.split(' '),
    authAt: row.auth_at,
  };
}
