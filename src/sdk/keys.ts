import { setTimeout as sleep } from 'node:timers/promises';
import { createLocalJWKSet, errors, type JWK, type JWTVerifyGetKey } from 'jose';
import { type Provider, ProviderError } from './provider.js';
import { type Lease, Renewable } from './renewable.js';

/** How soon a withdrawn key stops working. */
const FRESH_MS = 60_000;
/** How long an outage the cached keys bridge. */
const USABLE_MS = 3_600_000;
const RETRY_MS = 10_000;
const REFETCH_GAP_MS = 1000;

/** Finds a token's key among the provider's. Throws ProviderError when it can't know them. */
export function createKeyFinder(provider: Provider): JWTVerifyGetKey {
  const cache = new Renewable(fetchKeys);
  let fetchedAt = Number.NEGATIVE_INFINITY;
  let refetch: Promise<JWTVerifyGetKey> | undefined;

  async function fetchKeys(): Promise<Lease<JWTVerifyGetKey>> {
    try {
      const { keys } = await provider.get('jwks_uri');
      const value = parseKeys(keys);
      return { value, renewAt: Date.now() + FRESH_MS, expiresAt: Date.now() + USABLE_MS };
    } catch (error) {
      cache.postpone(RETRY_MS);
      throw error;
    } finally {
      fetchedAt = performance.now();
    }
  }

  // Anyone can send an unknown key id, so those fetches are spaced. Callers wait for the next one rather than
  // being refused, because theirs may be the first token of a key that was just made.
  function refetchSoon(): Promise<JWTVerifyGetKey> {
    refetch ??= sleep(Math.max(0, fetchedAt + REFETCH_GAP_MS - performance.now()))
      .then(() => cache.renew())
      .finally(() => {
        refetch = undefined;
      });
    return refetch;
  }

  return async (header, token) => {
    try {
      return await (await cache.get())(header, token);
    } catch (error) {
      if (!(error instanceof errors.JWKSNoMatchingKey)) throw error;
      return (await refetchSoon())(header, token);
    }
  };
}

function parseKeys(keys: unknown): JWTVerifyGetKey {
  try {
    return createLocalJWKSet({ keys: keys as JWK[] });
  } catch (cause) {
    throw new ProviderError("The provider's JWKS is malformed", { cause });
  }
}
