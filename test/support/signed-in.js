// await signIn(services, [{ sub, domain, passwordChangedAt }], 'wiki');    writes what a sign-in to the app would leave
// const calls = countCalls([Client.prototype, 'search'], …);              calls.take() → { counts, inARow }
import { randomUUID } from 'node:crypto';

export async function signIn({ store }, people, clientId, authAt = Date.now()) {
  const times = { expiresAt: Date.now() + 3600_000, maxAt: Date.now() + 3600_000 };
  const one = async ({ sub, domain, passwordChangedAt }) => {
    const id = randomUUID();
    const authentication = { sub, domain, username: sub, passwordChangedAt, amr: ['pwd'], authAt };
    await store.sessions.create({ id, authentication, address: '127.0.0.1', userAgent: '', ...times }, id);
    const grant = { id, authentication, clientId, sessionId: id, state: 'bound', scopes: ['openid'], ...times };
    await store.grants.create({ ...grant, usedAt: authAt });
  };
  for (let start = 0; start < people.length; start += 200) await Promise.all(people.slice(start, start + 200).map(one));
}

/** `inARow` is the longest chain of calls of which each began after the one before had ended. */
export function countCalls(...methods) {
  let [counts, inARow] = [methods.map(() => 0), 0];
  const originals = methods.map(([owner, name], index) => {
    const original = owner[name];
    owner[name] = function (...args) {
      const [place, tally] = [inARow + 1, counts];
      counts[index]++;
      const result = original.apply(this, args);
      const end = () => {
        if (tally === counts) inARow = Math.max(inARow, place);
      };
      result?.then?.(end, end);
      return result;
    };
    return original;
  });
  return {
    take() {
      const taken = { counts, inARow };
      [counts, inARow] = [methods.map(() => 0), 0];
      return taken;
    },
    restore() {
      for (const [index, [owner, name]] of methods.entries()) owner[name] = originals[index];
    },
  };
}
