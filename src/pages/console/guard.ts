import type Router from '@koa/router';
import { opensConsole } from '../../admin/apps.js';
import { type Permission, permissionsOf, rolesWith } from '../../admin/permissions.js';
import { count } from '../../admin/wording.js';
import type { EventOf } from '../../audit/events.js';
import { adminRoles } from '../../config/admin-roles.js';
import type { Identity } from '../../directory/directory.js';
import { message } from '../../messages/message.js';
import { uniqueName } from '../../policy/claims.js';
import { assertKnown, doubtAbout } from '../../policy/resource-outages.js';
import { forAdminWork } from '../../services/admin-work.js';
import type { RequestState, WebContext } from '../../web/context.js';
import { ACCOUNT_PATH, CONSOLE_PATH, otherAccountUrl, requireSession } from '../../web/flow.js';
import { formToken } from '../../web/form-binding.js';
import { addForm } from '../../web/form-route.js';
import type { Form } from '../../web/forms.js';
import { goTo, type Site, showNotice } from '../../web/responses.js';
import { explainOutage, noteVisit } from './outage.js';

/** One request by an admin. */
export class AdminRequest {
  constructor(
    readonly site: Site,
    readonly ctx: WebContext,
    readonly admin: Identity,
    private readonly permissions: readonly Permission[],
    private readonly csrf: string,
  ) {}

  may(permission: Permission): boolean {
    return this.permissions.includes(permission);
  }

  get actor(): string {
    return uniqueName(this.admin);
  }

  show(view: string, data: object, status = 200): void {
    const { site, ctx, actor, csrf } = this;
    const may = (permission: Permission): boolean => this.may(permission);
    site.pages.show(ctx, `admin/${view}`, { ...data, actor, count, csrf, may }, status);
  }

  goTo(path: string, query: Record<string, string> = {}): void {
    const search = new URLSearchParams(query).toString();
    goTo(this.site, this.ctx, CONSOLE_PATH + path + (search && `?${search}`));
  }

  refuse(event: EventOf<'console'>, problem: string): void {
    this.site.audit.record(event, this.ctx.state.caller, { sub: this.admin.sub, username: this.actor });
    this.show('refused', { problem }, 403);
  }

  record(event: EventOf<'admin'>, person?: Identity): void {
    const about = person && { sub: person.sub, username: uniqueName(person) };
    this.site.audit.record(event, this.ctx.state.caller, { ...about, actor: this.actor });
  }
}

/** For a form whose content must outlast the session. */
interface KeptForm {
  keep(form: Form): Promise<void>;
  /** The path under the console of the page that shows what was kept. */
  page(form: Form): string;
}

/** The only way to add a route to the console, so that none can lack the guard. */
export class ConsoleRouter {
  /** For the pages' own work. `entrance` is what sign-ins and the watch use, and lets the admin in. */
  readonly site: Site;

  constructor(
    private readonly router: Router<RequestState>,
    readonly entrance: Site,
  ) {
    this.site = forAdminWork(entrance);
  }

  page(path: string, permission: Permission, answer: (request: AdminRequest) => Promise<void> | void): void {
    this.router.get(CONSOLE_PATH + path, async (ctx) => {
      await this.serve(ctx, permission, ctx.url, answer);
    });
  }

  action(
    path: string,
    permission: Permission,
    answer: (request: AdminRequest, form: Form) => Promise<void>,
    draft?: KeptForm,
  ): void {
    const pageOf = (form: Form): string => CONSOLE_PATH + (draft?.page(form) ?? '');
    addForm(this.router, this.site, {
      path: CONSOLE_PATH + path,
      page: (_ctx, form) => pageOf(form),
      keep: draft?.keep,
      submit: (ctx, form) => this.serve(ctx, permission, pageOf(form), (request) => answer(request, form)),
    });
  }

  private async serve(
    ctx: WebContext,
    permission: Permission,
    returnTo: string,
    answer: (request: AdminRequest) => Promise<void> | void,
  ): Promise<void> {
    try {
      const request = await this.admit(ctx, permission, returnTo);
      if (request) await answer(request);
    } catch (error) {
      await explainOutage(this.site, ctx, error);
    }
  }

  private async admit(ctx: WebContext, permission: Permission, returnTo: string): Promise<AdminRequest | undefined> {
    const { site } = this;
    const person = await requireSession(this.entrance, ctx, returnTo);
    const held = person?.decision.roles.filter((role) => opensConsole(site.config, [role])) ?? [];
    // A role that is only in doubt keeps its last verdict.
    if (held.length > 0 || !doubtAbout(person?.decision.doubts ?? [], adminRoles(site.config)))
      await noteVisit(site, ctx, held);
    if (!person) return undefined;
    const { identity, decision } = person;
    const permissions = permissionsOf(site.config, decision.roles);
    if (permissions.includes(permission))
      return new AdminRequest(site, ctx, identity, permissions, await formToken(site, ctx));

    assertKnown(decision.doubts, rolesWith(site.config, permission));
    const username = uniqueName(identity);
    if (permissions.length > 0) {
      const request = new AdminRequest(site, ctx, identity, permissions, '');
      request.refuse(
        { code: 'console.not-permitted', permission },
        `This takes one of these roles: ${rolesWith(site.config, permission).join(', ')}.`,
      );
      return undefined;
    }

    site.audit.record({ code: 'console.no-admin-role' }, ctx.state.caller, { sub: identity.sub, username });
    showNotice(site, ctx, 403, {
      heading: message('no-access.console'),
      problem: message('no-access.no-admin', { username }),
      links: [
        { href: otherAccountUrl(site, { returnTo: CONSOLE_PATH }), text: message('action.other-account') },
        { href: site.config.issuer + ACCOUNT_PATH, text: message('account.heading') },
      ],
    });
    return undefined;
  }
}
