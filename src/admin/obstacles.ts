import type { Pause } from '../authentication/lockout-shield.js';
import type { Config } from '../config/config.js';
import { matchesPattern, patternsOverlap } from '../config/patterns.js';
import { describeRule, rulesOf } from '../config/role-rules.js';
import type { AccountProblem } from '../policy/account-status.js';
import { isAmong, reservedFrom } from '../policy/reserved-roles.js';
import type { Explanation } from './explain.js';
import { count, moment } from './wording.js';

/** Something that keeps a person from signing in at all. */
export interface Obstacle {
  label: string;
  cause: string;
  remedy: string;
}

/** A role that would open an app, and the groups or rules of which any grants it. */
export interface WayIn {
  role: string;
  grantedBy: string[];
}

const MINUTE_MS = 60_000;
const UNLOCK = 'unlock the account in the directory (in Active Directory: Account, “Unlock account”)';

const REMEDIES: Readonly<Record<AccountProblem, [label: string, remedy: string]>> = {
  disabled: ['Disabled', 'Enable it in the directory, if they should have access.'],
  'account-expired': ['Expired', 'Move its expiry date in the directory, if they should have access.'],
  locked: ['Locked', `Clear the shield, or ${UNLOCK}.`],
  'must-change-password': ['Password', 'They are asked for a new one when they sign in with the current one.'],
  'password-expired': ['Password', 'They are asked for a new one when they sign in with the old one.'],
  'logon-hours': ['Hours', 'Wait for its logon hours, or change them in the directory.'],
};

export function obstaclesOf({ state, cause }: Explanation['account'], pause: Pause): Obstacle[] {
  const obstacles: Obstacle[] = [];
  if (state !== 'active') {
    const [label, remedy] = REMEDIES[state];
    obstacles.push({ label, cause: `Can’t sign in: ${cause}.`, remedy });
  }
  if (pause.paused && state !== 'locked') {
    const others = pause.sparesKnownBrowsers ? ' A browser in which they have signed in before still works.' : '';
    obstacles.push({
      label: 'Paused',
      cause: `Even the right password is refused until ${endOf(pause)}, after ${count(pause.failures, 'wrong password')}.${others}`,
      remedy: `To end it sooner, clear the shield, or ${UNLOCK}.`,
    });
  }
  return obstacles;
}

/** What is left to do where clearing the shield has not helped. */
export function describeLastingPause(isLocked: boolean, pause: Pause): string {
  const why = 'Gatehouse could not reset the directory’s count';
  if (isLocked) return `The account is still locked, as ${why}. Please ${UNLOCK}.`;
  return `They are still paused: ${why}, and one more wrong password would lock the account. Please ${UNLOCK}, have them sign in to Windows, or wait until ${endOf(pause)}.`;
}

/** For each of these roles or patterns, the mappings that can give it. */
export function waysIn(config: Pick<Config, 'roles' | 'admin'>, wanted: readonly string[]): WayIn[] {
  const related = config.roles.filter((mapping) => wanted.some((role) => patternsOverlap(mapping.role, role)));
  return related.flatMap((mapping) => {
    const reserved = reservedFrom(mapping.role, config);
    const entries = rulesOf(mapping);
    return wanted
      .filter((role) => patternsOverlap(mapping.role, role) && !isAmong(role, reserved))
      .map((role): WayIn => {
        if (!mapping.role.includes('*') || !matchesPattern(mapping.role, role)) {
          return { role: mapping.role, grantedBy: entries.map(describeRule) };
        }
        const [start = '', end = ''] = mapping.role.split('*');
        const part = role.slice(start.length, role.length - end.length);
        const filled = entries.map((rule) => ({
          ...rule,
          groups: rule.groups.map((group) => ({ ...group, text: group.text.replace('*', () => part) })),
        }));
        return { role, grantedBy: filled.map(describeRule) };
      });
  });
}

/** Rounded up, as the time is shown to the minute. */
function endOf({ endsAt }: Pause): string {
  return moment(Math.ceil(endsAt / MINUTE_MS) * MINUTE_MS);
}
