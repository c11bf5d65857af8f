import { type Configuration, errors, interactionPolicy } from 'oidc-provider';
import type { Requirements } from '../../policy/decide.js';
import { causeOf } from '../../policy/refusals.js';
import { splitScopes } from '../../policy/scopes.js';
import type { Needs } from '../../services/services.js';
import { type Admission, type AdmitDeps, admit, type Step } from '../../sessions/admit.js';
import { admitForCode } from '../../sessions/just-signed-in.js';
import { newId } from '../../store/secrets.js';
import type { AskedLanguage } from '../../web/context.js';
import { STEP_PATHS, withFlow } from '../../web/flow.js';
import { askedLanguage } from '../../web/language.js';
import { clientOf, type ProtocolContext, paramOf } from './context.js';
import { OAuthRefusal } from './errors.js';
import { CODE_SECONDS, pendingGrant } from './new-grant.js';
import { ROUTES } from './routes.js';
import {
  HINTED_PARAM,
  noteRequest,
  prefersSecondFactor,
  REDIRECT_SENT_PARAM,
  SCOPES_PARAM,
  STARTED_PARAM,
} from './sent-request.js';

type Deps = Needs<'config' | 'log' | 'now' | 'sealer'> & AdmitDeps;

const SILENT_ERRORS: Readonly<Record<Step, string>> = {
  'sign-in': 'login_required',
  'second-factor': 'interaction_required',
  'no-access': 'access_denied',
};

/** The part of the provider's settings that says who may have a code. */
export function authorizationSettings(deps: Deps): Configuration {
  const steps = new WeakMap<object, Step>();
  const needsPage = async (ctx: ProtocolContext): Promise<boolean> => {
    const step = await authorize(deps, ctx);
    if (step) steps.set(ctx, step);
    return step !== undefined;
  };
  const policy = ['login', 'select_account', 'consent'].map((name) => {
    const prompt = new interactionPolicy.Prompt({ name, requestable: true });
    prompt.checks.clear();
    if (name === 'login')
      prompt.checks.add(
        new interactionPolicy.Check('admit', 'a page is needed', (ctx) => needsPage(ctx as ProtocolContext)),
      );
    return prompt;
  });

  return {
    extraParams: {
      resource: null,
      audience: null,
      [SCOPES_PARAM]: (ctx) => noteRequest(deps, ctx as ProtocolContext),
      [STARTED_PARAM]: null,
      [HINTED_PARAM]: null,
      [REDIRECT_SENT_PARAM]: null,
    },
    findAccount: (_ctx, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
    loadExistingGrant: ({ oidc }) => {
      const grant = new oidc.provider.Grant({ accountId: oidc.session?.accountId, clientId: oidc.client?.clientId });
      grant.jti = newId();
      grant.addOIDCScope([...oidc.requestParamOIDCScopes].join(' '));
      return grant;
    },
    expiresWithSession: () => false,
    interactions: {
      policy,
      url: (koa, interaction) => {
        const ctx = koa as ProtocolContext;
        const clientId = clientOf(deps, ctx).id;
        const asked = languageAskedBy(deps, ctx);
        // These are for the page that says that the request has expired.
        const query = new URLSearchParams({ app: clientId, ...(asked && { ui_locales: asked.language }) });
        const returnTo = `${ROUTES.authorization}/${interaction.uid}?${query}`;
        // A post from another site carries no session cookie. The redirect brings it.
        if (ctx.method === 'POST' && !ctx.state.session) return deps.config.issuer + returnTo;
        return (
          deps.config.issuer +
          withFlow(deps, STEP_PATHS[steps.get(ctx) ?? 'sign-in'], {
            returnTo,
            clientId,
            askedLanguage: asked,
            hint: paramOf(ctx, 'login_hint')?.slice(0, 256),
            interactive: isInteractive(ctx) || undefined,
            otherPerson: paramOf(ctx, HINTED_PARAM) !== undefined || undefined,
            expiresAt: interaction.exp * 1000,
            recent: ctx.oidc.params?.max_age !== undefined || undefined,
          })
        );
      },
    },
  };
}

export function languageAskedBy({ config }: Needs<'config'>, ctx: ProtocolContext): AskedLanguage | undefined {
  return askedLanguage(config, paramOf(ctx, 'ui_locales'), Number(paramOf(ctx, STARTED_PARAM)) || undefined);
}

/** Makes the grant that the code will stand for, or says which page must come first. */
async function authorize(deps: Deps, ctx: ProtocolContext): Promise<Step | undefined> {
  const client = clientOf(deps, ctx);
  // The config may have been reloaded while the person was at the form.
  if (!ctx.oidc.client?.redirectUriAllowed(paramOf(ctx, 'redirect_uri') ?? '')) throw new errors.InvalidRedirectUri();
  const ask = ctx.oidc.route === 'resume' ? admitForCode : admit;
  const admission = checkHint(
    ctx,
    await ask(deps, ctx.state.session, {
      client,
      caller: ctx.state.caller,
      requirements: requirementsOf(ctx),
    }),
  );
  if (admission.kind !== 'admitted') {
    const goesBack = admission.kind === 'no-access' && ctx.oidc.route === 'resume' && 'back' in ctx.query;
    if (!goesBack && !ctx.oidc.prompts.has('none')) return admission.kind;
    throw new OAuthRefusal(SILENT_ERRORS[admission.kind], causeOf(admission.refusal.code)).unaudited();
  }
  const grant = pendingGrant(admission.session, client, {
    scopes: splitScopes(paramOf(ctx, SCOPES_PARAM)),
    resource: paramOf(ctx, 'resource'),
    address: ctx.state.caller.address,
    expiresAt: deps.now() + CODE_SECONDS * 1000,
  });
  ctx.state.pendingGrant = { ...grant, id: ctx.oidc.entities.Grant?.jti ?? grant.id };
  return undefined;
}

function requirementsOf(ctx: ProtocolContext): Requirements {
  const started = Number(paramOf(ctx, STARTED_PARAM));
  const maxAge = isInteractive(ctx) ? 0 : ctx.oidc.params?.max_age;
  return {
    notBefore: maxAge === undefined ? undefined : started - Number(maxAge) * 1000,
    interactive: ctx.oidc.prompts.has('login'),
    secondFactor: prefersSecondFactor(paramOf(ctx, 'acr_values')),
  };
}

function isInteractive(ctx: ProtocolContext): boolean {
  return ctx.oidc.prompts.has('login') || ctx.oidc.prompts.has('select_account');
}

function checkHint(ctx: ProtocolContext, admission: Admission): Admission {
  const hinted = paramOf(ctx, HINTED_PARAM);
  if (admission.kind !== 'admitted' || !hinted || hinted === admission.identity.sub) return admission;
  const refusal = { code: 'other-person' } as const;
  if (ctx.oidc.route === 'resume') throw new errors.LoginRequired(causeOf(refusal.code));
  return { kind: 'sign-in', refusal };
}
