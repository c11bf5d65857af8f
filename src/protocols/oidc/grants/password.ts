import type { NamedEvent } from '../../../audit/events.js';
import { type AuthenticateDeps, authenticate } from '../../../authentication/authenticate.js';
import { decide } from '../../../policy/decide.js';
import { causeOf, isConcealed, type Reason } from '../../../policy/refusals.js';
import type { Needs } from '../../../services/services.js';
import { recordSignIn } from '../../../sessions/lifecycle.js';
import type { Grant } from '../../../store/grants.js';
import { newId } from '../../../store/secrets.js';
import { isPublic } from '../clients.js';
import { invalidGrant, OAuthRefusal, refusedGrant } from '../errors.js';
import { renewGrant } from '../new-grant.js';
import { acceptedTarget } from '../requested.js';
import { type OidcTokensDeps, preparePersonTokens } from '../tokens.js';
import type { GrantHandler } from './request.js';

type Deps = Needs<'audit' | 'config' | 'domains' | 'now' | 'policy' | 'sealer' | 'store.grants'> &
  AuthenticateDeps &
  OidcTokensDeps;

export const password: GrantHandler<Deps> = {
  params: ['username', 'password'],
  async handle(deps, request) {
    const { client, caller, keyThumbprint } = request;
    const { scopes = [], apis } = request.requested;
    const target = acceptedTarget(deps.config, client, request.requested);
    const outcome = await authenticate(deps, {
      typed: request.required('username'),
      password: request.optional('password') ?? '',
      caller,
      clientId: client.id,
      knowsBrowser: () => false,
      signsInTo: [client, ...deps.config.clients.filter(({ grants }) => grants.includes('token_exchange'))],
    });
    if (outcome.kind === 'refused') throw refusalOf(outcome.reason).unaudited();

    const { identity, authentication } = outcome;
    request.concerns(authentication);
    // A server that passes a password on does not show where the person is.
    const address = isPublic(client) ? caller.address : undefined;
    await deps.policy.exclusions.lookUp(deps.domains, identity, [client]);
    const decision = decide(
      identity,
      { client, api: target.api },
      { now: deps.now(), authentication, address },
      deps.policy,
    );
    if (decision.outcome !== 'allow') throw refusalOf(decision.refusal.code);

    const asked: Grant = {
      id: newId(),
      authentication,
      clientId: client.id,
      state: 'pending',
      scopes,
      resource: apis[0],
      keyThumbprint: isPublic(client) ? keyThumbprint : undefined,
      address,
      expiresAt: 0,
      maxAt: 0,
    };
    const { grant, token } = renewGrant(asked, client, deps.now(), deps.sealer);
    const mint = await preparePersonTokens(deps, {
      client,
      grant,
      target,
      scopes,
      decision,
      keyThumbprint,
      isMsal: request.isMsal,
    });
    const [tokens] = await Promise.all([mint(), deps.store.grants.create(grant, token)]);
    recordSignIn(deps, authentication, { caller, clientId: client.id });
    return { ...tokens, refresh_token: token.secret };
  },
};

function refusalOf(reason: Reason): OAuthRefusal {
  if (reason === 'address-limited') return new OAuthRefusal('temporarily_unavailable', causeOf(reason), 429);
  if (isConcealed(reason))
    return invalidGrant('wrong user name or password, or sign-in is paused after too many tries');
  const needsBrowser = ['second-factor', 'password-expired', 'must-change-password'].includes(reason);
  return refusedGrant(needsBrowser ? { code: 'token.needs-browser', cause: reason } : ({ code: reason } as NamedEvent));
}
