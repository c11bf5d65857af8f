import { DPOP_ALGORITHMS } from './dpop.js';

const STATUS = {
  missing_token: 401,
  invalid_token: 401,
  invalid_dpop_proof: 401,
  insufficient_scope: 403,
  temporarily_unavailable: 503,
} as const;

const LONGEST_DESCRIPTION = 400;
const LONGEST_EXCERPT = 100;

export type TokenErrorCode = keyof typeof STATUS;
export type Scheme = 'Bearer' | 'DPoP';

/** Why a request is refused. `message` and `challenge` are safe to send to the caller. */
export class TokenError extends Error {
  override readonly name = 'TokenError';
  readonly status: 401 | 403 | 503;
  /** The value for the WWW-Authenticate header. */
  readonly challenge: string;

  constructor(
    readonly code: TokenErrorCode,
    description: string,
    options: { scheme?: Scheme; cause?: unknown } = {},
  ) {
    super(quotable(description), options);
    this.status = STATUS[code];
    // RFC 6750, section 3.1: a request that has no credentials gets no error code.
    const parameters = code === 'missing_token' ? [] : [`error="${code}"`];
    parameters.push(`error_description="${this.message}"`);
    if (options.scheme === 'DPoP') parameters.push(`algs="${DPOP_ALGORITHMS.join(' ')}"`);
    this.challenge = `${options.scheme ?? 'Bearer'} ${parameters.join(', ')}`;
  }
}

/** A claim's value for a message, cut so that it can't crowd out the rest. */
export function excerpt(value: unknown): string {
  const texts = [value].flat().filter((item) => typeof item === 'string');
  const text = texts.join(', ') || '(none)';
  return text.length > LONGEST_EXCERPT ? `${text.slice(0, LONGEST_EXCERPT)}...` : text;
}

/** Keeps to the characters that RFC 6750 allows in error_description. */
function quotable(text: string): string {
  return text.slice(0, LONGEST_DESCRIPTION).replace(/[^\x20-\x7e]|["\\]/g, '?');
}
