export type { DpopRequest } from './binding.js';
export type { Claims } from './claims.js';
export { expressMiddleware, koaMiddleware, type MiddlewareOptions } from './middleware.js';
export type { Requirements } from './requirements.js';
export { TokenError, type TokenErrorCode } from './token-error.js';
export { createVerifier, type Verifier, type VerifierOptions, type VerifyOptions } from './verifier.js';
