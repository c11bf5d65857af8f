import type Router from '@koa/router';
import { opensConsole } from '../../admin/apps.js';
import type { ClientConfig } from '../../config/config.js';
import { DirectoryUnavailable } from '../../directory/directory.js';
import { mapInTurns } from '../../directory/waiting.js';
import { decide, withinReach } from '../../policy/decide.js';
import type { Needs } from '../../services/services.js';
import type { Admitted } from '../../sessions/admit.js';
import type { RequestState } from '../../web/context.js';
import {
  ACCOUNT_PATH,
  APPS_PATH,
  CONFIRM_LOGOUT_PATH,
  CONSOLE_PATH,
  type FlowDeps,
  requireSession,
} from '../../web/flow.js';
import { type FormBindingDeps, showForm } from '../../web/form-binding.js';

type AccessDeps = Needs<'domains' | 'now' | 'policy'>;

export function addAppsPage(router: Router<RequestState>, deps: AccessDeps & FlowDeps & FormBindingDeps): void {
  const listed = deps.config.clients.filter(({ type, homeUrl }) => type !== 'service' && homeUrl !== undefined);
  router.get(APPS_PATH, async (ctx) => {
    const person = await requireSession(deps, ctx, APPS_PATH);
    if (!person) return;
    const reachable = withinReach(person.decision, listed);
    const answers = await mayOpenEach(deps, person, reachable, ctx.state.caller.address);
    await showForm(deps, ctx, 'apps', {
      username: person.session.authentication.username,
      apps: reachable.filter((_, index) => answers[index]).map(({ name, homeUrl }) => ({ name, homeUrl })),
      isIncomplete: answers.includes(undefined),
      accountPath: ACCOUNT_PATH,
      consolePath: opensConsole(deps.config, person.decision.roles) ? CONSOLE_PATH : undefined,
      logoutPath: CONFIRM_LOGOUT_PATH,
    });
  });
}

/**
 * An app that will first ask for a second factor counts. Undefined: the domain that knows is down.
 * The person has not asked for any app, so a refusal is neither audited nor ends anything.
 */
async function mayOpenEach(
  { domains, now, policy }: AccessDeps,
  { identity, session: { authentication } }: Admitted,
  clients: readonly ClientConfig[],
  address: string,
): Promise<(boolean | undefined)[]> {
  const lookUps = await Promise.allSettled(
    clients.map((client) => policy.exclusions.lookUp(domains, identity, [client])),
  );
  return mapInTurns(clients, (client, index) => {
    try {
      const lookUp = lookUps[index];
      if (lookUp?.status === 'rejected') throw lookUp.reason;
      return decide(identity, { client }, { authentication, address, now: now() }, policy).outcome !== 'deny';
    } catch (error) {
      if (error instanceof DirectoryUnavailable) return undefined;
      throw error;
    }
  });
}
