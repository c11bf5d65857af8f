// The cells, rows and table of a part's report. A part resolves to { rows, notes, failures }.
import { median, quantile } from './measure.js';

const NAMES = {
  gatehouse: 'Gatehouse',
  glewlwyd: 'Glewlwyd',
  lemonldap: 'LemonLDAP::NG',
  fresh: 'Keycloak, fresh',
  cached: 'Keycloak, cached',
};
const GRANTS = { password: 'password', refresh: 'refresh', client: 'client credentials', browser: 'browser flow' };
const PROCESSES = { server: 'the server', postgres: 'PostgreSQL', samba: 'Samba', callers: 'callers' };

export const labelOf = (name) => NAMES[name] ?? name;
export const whole = (value) => Math.round(value).toLocaleString('en-US');
const verdict = (isMet) => (isMet ? '' : ' MISS');
const ifGood = (series, text) => (series?.rate === undefined ? '' : text(series));
// Cut, not rounded, so that a miss never prints as its target.
const cut = (ratio) => (Math.floor(ratio * 100) / 100).toFixed(2);

export const under = (value, limit) => `${whole(value)} (< ${whole(limit)})${verdict(value < limit)}`;
export const atLeast = (value, target) => `${whole(Math.floor(value))} (>= ${target})${verdict(value >= target)}`;
export const shareOf = (share, limit) =>
  `${(Math.ceil(share * 1000) / 1000).toFixed(3)} (<= ${limit})${verdict(share <= limit)}`;

export function rateOf(series) {
  if (series?.failures > 0) return `FAILED (${series.failures})`;
  return ifGood(
    series,
    ({ rate, rates }) => `${whole(rate)} (${whole(Math.min(...rates))}-${whole(Math.max(...rates))})`,
  );
}

export const latencyOf = (share) => (series) =>
  ifGood(series, ({ latencies }) => quantile(latencies, share).toFixed(1));

export const answerOf = (series) => series?.answer ?? '';

/**
 * Round by round, as the machine's own speed drifts during a run.
 * With `allowNoise`, a target that a quarter of the rounds reach is no miss.
 */
export function ratioOf(series, other, target, { allowNoise = false } = {}) {
  if (series?.rate === undefined || other?.rate === undefined) return '';
  const ratios = series.rates.map((rate, round) => rate / other.rates[round]);
  const ratio = median(ratios);
  const isNoise = allowNoise && ratio < target && quantile(ratios, 0.75) >= target;
  const range = `${cut(Math.min(...ratios))}-${cut(Math.max(...ratios))}`;
  if (target === undefined) return `${cut(ratio)} (${range})`;
  return `${cut(ratio)} (${range}; >= ${target})${isNoise ? ' noise' : verdict(ratio >= target)}`;
}

/** Rows without a figure are left out, and so is the title of no rows. */
export function section(title, rows, columns = []) {
  const filled = rows.filter(([, ...cells]) => cells.some(Boolean));
  return filled.length > 0 ? [[title, ...columns], ...filled.map(([label, ...cells]) => [`  ${label}`, ...cells])] : [];
}

/** Makes rows with a column for each grant, from the results of `runRounds`. */
export function byGrant(results) {
  const grants = Object.keys(results);
  const names = [...new Set(Object.values(results).flatMap(Object.keys))];
  const row = (label, cell) => [label, ...grants.map((grant) => cell(results[grant], grant))];
  const cpuOf = (series, part) =>
    ifGood(series, ({ cpuMsPerCall }) =>
      part in cpuMsPerCall[0] ? median(cpuMsPerCall.map((parts) => parts[part])).toFixed(2) : '',
    );
  return {
    head: ['', ...grants.map((grant) => GRANTS[grant])],
    row,
    forEach: (cell) => names.map((name) => row(labelOf(name), (all) => cell(all[name]))),
    cpu: (name) =>
      section(
        `CPU ms for each grant: ${labelOf(name)}`,
        Object.entries(PROCESSES).map(([part, label]) => row(label, (all) => cpuOf(all[name], part))),
      ),
  };
}

export const failuresOf = (results) =>
  Object.entries(results).flatMap(([grant, all]) =>
    Object.entries(all)
      .filter(([, series]) => series.failures > 0)
      .map(([name, series]) => `${labelOf(name)}, ${GRANTS[grant]}: ${series.firstFailure}`),
  );

export const warningsOf = (gatehouse) => gatehouse.warnings().map((warning) => `Gatehouse logged: ${warning}`);

export function reportOf({ rows, notes = [], failures = [] }) {
  const widthOf = (column) => Math.max(...rows.map((cells) => cells[column]?.length ?? 0));
  const table = rows.map((cells) =>
    cells
      .map((cell, column) => cell.padEnd(widthOf(column)))
      .join('   ')
      .trimEnd(),
  );
  return [...table, '', ...notes, ...failures.map((failure) => `FAILED: ${failure}`)].join('\n').trimEnd();
}
