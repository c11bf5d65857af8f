import { listAlarms } from '../../admin/alarms.js';
import { summarize } from '../../admin/doctor/doctor.js';
import type { Finding } from '../../admin/doctor/finding.js';
import { controllersOf } from '../../admin/health/controllers.js';
import { queryOf } from '../../web/responses.js';
import { ALARM_OUTCOMES } from './alarms.js';
import { chartOf, PERIODS } from './chart.js';
import type { ConsoleRouter } from './guard.js';

/** A long list is cut short, so what has failed comes first. */
function problemsAmong(findings: readonly Finding[]): Finding[] {
  return ['failed', 'warning'].flatMap((wanted) => findings.filter(({ status }) => status === wanted));
}

export function addOverviewPage(router: ConsoleRouter): void {
  const { site } = router;
  router.page('', 'overview', async (request) => {
    const period = PERIODS.find(({ id }) => id === queryOf(request.ctx, 'period')) ?? PERIODS[0];
    await site.audit.flushWithCounts();
    const [{ findings, at }, chart] = await Promise.all([
      site.checkup.current(site, 'page'),
      chartOf(site.store.audit, period, site.now()),
    ]);
    request.show('overview', {
      alarms: await listAlarms(site),
      done: ALARM_OUTCOMES.get(queryOf(request.ctx, 'alarm')),
      chart,
      period,
      periods: PERIODS,
      controllers: controllersOf(site, findings),
      problems: problemsAmong(findings),
      passed: findings.filter(({ status }) => status === 'ok'),
      summary: summarize(findings),
      checkedAt: at,
    });
  });

  router.action('/check', 'administer', async (request) => {
    const { findings } = await site.checkup.current(site, 'button');
    request.record({ code: 'admin.checks-run', summary: summarize(findings) });
    request.goTo('');
  });
}
