/** An answer that is asked for once however many want it, and kept for `ttl` ms. A failure is not kept. */
export function remembered<T>(ttl: number, load: () => Promise<T>): () => Promise<T> {
  let answer: Promise<T> | undefined;
  let expiresAt = 0;
  return () => {
    if (answer && performance.now() < expiresAt) return answer;
    expiresAt = Number.POSITIVE_INFINITY;
    answer = load().then(
      (value) => {
        expiresAt = performance.now() + ttl;
        return value;
      },
      (error: unknown) => {
        answer = undefined;
        throw error;
      },
    );
    return answer;
  };
}
