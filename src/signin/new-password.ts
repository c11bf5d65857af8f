import { changePassword } from '../accounts/change-password.js';
import { causeOf } from '../accounts/reasons.js';
import type { WebContext } from '../oidc/context.js';
import type { Form } from './forms.js';
import { type Site, sentence } from './site.js';

export interface Changer {
  domain: string;
  sub: string;
  current: string;
  clientId?: string;
}

export const WRONG_CURRENT = 'The current password is wrong.';

/** Changes the password to the one in the form. Returns what is wrong, in words for the person. */
export async function applyNewPassword(
  site: Site,
  ctx: WebContext,
  form: Form,
  changer: Changer,
): Promise<string | undefined> {
  const next = form.password('newPassword');
  if (changer.current === '') return 'Enter your current password.';
  if (next === '') return 'Enter a new password.';
  if (next !== form.password('confirmPassword')) return 'The two new passwords don’t match.';
  const outcome = await changePassword(site, { ...changer, next, caller: ctx.state.caller });
  if (outcome.kind === 'changed') return undefined;
  if (outcome.kind === 'refused') return outcome.explanation;
  return outcome.kind === 'wrong-password' ? WRONG_CURRENT : sentence(causeOf(outcome.kind));
}
