import { type Adapter, type AdapterPayload, errors, Provider } from 'oidc-provider';
import type { Needs } from '../../services/services.js';
import { type ProtocolContext, toSeconds } from './context.js';
import { REDIRECT_SENT_PARAM } from './sent-request.js';

const STORED_KINDS = ['Interaction', 'AuthorizationCode', 'DeviceCode', 'PushedAuthorizationRequest'];

// An expired code is kept for a while, so that its refusal can say that it expired.
const KEEP_EXPIRED_MS = 10 * 60_000;

/** Stores what oidc-provider makes. Sessions, grants and tokens are ours, so it finds none of those here. */
export function createAdapter(
  { store, sealer, now }: Needs<'now' | 'sealer' | 'store.artifacts' | 'store.grants'>,
  kind: string,
): Adapter {
  const stored = STORED_KINDS.includes(kind);
  const nothing = async (): Promise<undefined> => undefined;
  return {
    upsert: async (id, payload, expiresIn) => {
      if (!stored) throw new Error(`oidc-provider tried to store a ${kind}`);
      // The id is the secret, and the payload repeats it.
      const { jti: _jti, returnTo: _returnTo, session: _session, userCode, ...rest } = payload;
      if (rest.parJti) rest.parJti = await sealer.seal('pushed-request', rest.parJti);
      // A signed request object is kept as it came, and may hold an ID token as a hint.
      if (rest.request)
        Object.assign(rest, { request: undefined, sealedRequest: await sealer.seal('request-object', rest.request) });
      const expiresAt = now() + (expiresIn ?? 0) * 1000 + KEEP_EXPIRED_MS;
      if (kind !== 'AuthorizationCode') return store.artifacts.put(kind, id, rest, expiresAt, userCode);
      const ctx = Provider.ctx as ProtocolContext | undefined;
      if (!ctx?.state.pendingGrant) throw new Error('oidc-provider made a code for which nobody was admitted');
      rest.redirectUriSent = Boolean(ctx.oidc.params?.[REDIRECT_SENT_PARAM]);
      await store.grants.createWithCode(ctx.state.pendingGrant, kind, id, rest, expiresAt);
    },
    find: async (id) => {
      const found = stored ? await store.artifacts.get<AdapterPayload>(kind, id) : undefined;
      const sealed = found?.payload.parJti;
      if (sealed) found.payload.parJti = (await sealer.open<string>('pushed-request', String(sealed)))?.value;
      const request = found?.payload.sealedRequest;
      if (request) found.payload.request = (await sealer.open<string>('request-object', String(request)))?.value;
      // Without its content, oidc-provider would take the browser's parameters for the pushed ones.
      if (request && !found.payload.request) return undefined;
      return found && { ...found.payload, jti: id, ...(found.usedAt && { consumed: toSeconds(found.usedAt) }) };
    },
    consume: async (id) => {
      if (!(await store.artifacts.use(kind, id))) throw new errors.InvalidRequestUri('request_uri was already used');
    },
    // The answer that ends a sign-in deletes its cookie. A browser that lost that answer may ask again.
    destroy: kind === 'Interaction' ? nothing : (id) => store.artifacts.remove(kind, id),
    findByUid: nothing,
    findByUserCode: nothing,
    revokeByGrantId: nothing,
  };
}
