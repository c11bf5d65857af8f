import { spanInWords } from '../../directory/password.js';
import { AUDIT_EVENTS } from '../../log/audit.js';
import { queryOf } from '../../signin/site.js';
import type { AuditRecord } from '../../store/audit-trail.js';
import { count } from '../wording.js';
import type { ConsoleRouter } from './guard.js';

const PAGE = 50;
const MOST_EXPORTED = 10_000;
const COLUMNS = ['event', 'username', 'sub', 'client', 'address', 'reason', 'actor', 'requestId'] as const;

export function addAuditPage(router: ConsoleRouter): void {
  const { audit, store, config } = router.site;

  router.page('/audit', async (visit) => {
    const [text, event, before] = ['text', 'event', 'before'].map((name) => queryOf(visit.ctx, name)?.trim());
    await audit.flush();
    const found = await store.audit.search({ text, event, before, limit: PAGE + 1 });
    const records = found.slice(0, PAGE);
    const filter = { text: text ?? '', event: event ?? '' };
    visit.show('audit', {
      ...filter,
      records,
      events: AUDIT_EVENTS,
      retention: spanInWords(config.audit.retention),
      mostExported: MOST_EXPORTED,
      newest: before && `?${new URLSearchParams(filter)}`,
      older: found.length > PAGE && `?${new URLSearchParams({ ...filter, before: records.at(-1)?.id ?? '' })}`,
    });
  });

  router.action('/audit/export', async (visit, form) => {
    await audit.flush();
    const records = await store.audit.search({
      text: form.text('text'),
      event: form.text('event'),
      limit: MOST_EXPORTED,
    });
    visit.record(`exported ${count(records.length, 'audit record')}`);
    visit.ctx.attachment('gatehouse-audit.csv');
    visit.ctx.body = toCsv(records);
  });
}

function toCsv(records: readonly AuditRecord[]): string {
  const rows = records.map((record) => [
    new Date(record.at).toISOString(),
    ...COLUMNS.map((name) => record[name] ?? ''),
  ]);
  // Excel reads a file as UTF-8 only if it starts with this mark.
  return `\ufeff${[['time', ...COLUMNS], ...rows].map((row) => `${row.map(csvCell).join(',')}\r\n`).join('')}`;
}

/** A spreadsheet runs a cell that starts like a formula, and in some languages it also splits cells at a semicolon. */
function csvCell(text: string): string {
  const inert = text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, '\ufffd').replace(/(^|;)(?=[\s"]*[=+\-@＝＋－＠])/g, "$1'");
  return `"${inert.replaceAll('"', '""')}"`;
}
