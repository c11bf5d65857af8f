import { confirmAlarm, endConfirmed } from '../../admin/alarms.js';
import { waitAtMost } from '../../directory/waiting.js';
import { BadRequest } from '../../web/forms.js';
import type { ConsoleRouter } from './guard.js';

/** The watch ends what is left after that, and reports any failure. */
const WAIT_MS = 5000;

export function addAlarmActions(router: ConsoleRouter): void {
  router.action('/alarms/confirm', 'administer', async (request, form) => {
    const alarm = { domain: form.text('domain'), clientId: form.text('client'), latest: Number(form.text('latest')) };
    if (!Number.isSafeInteger(alarm.latest)) throw new BadRequest(400, 'the form names no alarm');
    const people = await confirmAlarm(request.site, alarm, request.actor, request.ctx.state.caller);
    // It is a round of the watch, and takes its turn among the others.
    if (people > 0) await waitAtMost(WAIT_MS, endConfirmed(router.entrance, alarm.domain));
    request.goTo('', { alarm: people > 0 ? 'confirmed' : 'over' });
  });
}

/** What the overview says after the form, by its `alarm` parameter. */
export const ALARM_OUTCOMES: ReadonlyMap<string | undefined, string> = new Map([
  ['confirmed', 'The loss is confirmed, and those sessions are being ended.'],
  ['over', 'That alarm was over already, so nothing was ended.'],
]);
