// These parts of oidc-provider are outside its semver, which is why its version is pinned.

declare module 'oidc-provider/lib/helpers/grants.js' {
  import type { KoaContextWithOIDC, Provider } from 'oidc-provider';

  interface DpopProof {
    thumbprint: string;
  }
  export function validateDpop(provider: Provider, ctx: KoaContextWithOIDC): Promise<DpopProof | undefined>;
  export function checkDpopReplay(
    provider: Provider,
    ctx: KoaContextWithOIDC,
    authentication: DpopProof | undefined,
    clientId: string,
    error: new (description: string) => Error,
  ): Promise<void>;
}

declare module 'oidc-provider/lib/helpers/pkce.js' {
  export default function checkPkce(verifier?: string, challenge?: string, method?: string): void;
}

declare module 'oidc-provider/lib/helpers/weak_cache.js' {
  import type { KoaContextWithOIDC, Provider } from 'oidc-provider';

  export type ResponseMode = (ctx: KoaContextWithOIDC, redirectUri: string, fields: Record<string, string>) => unknown;
  export default function instance(provider: Provider): { responseModes: Map<string, ResponseMode> };
}
