// The figures as one table, each beside its target.
import { median, quantile } from './measure.js';
import { SCALE } from './scale.js';

const TARGETS = {
  peer: { password: 2, refresh: 1.5, client: 2.5 },
  floor: { password: 0.7, refresh: 0.45, client: 0.45 },
  scale: 0.8,
  readyMs: 1000,
  idleMb: 120,
  peakMb: 250,
};
const NAMES = {
  gatehouse: 'Gatehouse',
  glewlwyd: 'Glewlwyd',
  lemonldap: 'LemonLDAP::NG',
  floor: 'floor',
  large: 'large',
};
const GRANTS = { password: 'password', refresh: 'refresh', client: 'client credentials', browser: 'browser flow' };
const PARTS = { server: 'Gatehouse', postgres: 'PostgreSQL', samba: 'Samba', callers: 'callers' };

const whole = (value) => Math.round(value).toLocaleString('en-US');
const verdict = (isMet) => (isMet ? '' : ' MISS');
const under = (value, limit) => `${whole(value)} (< ${whole(limit)})${verdict(value < limit)}`;
const ifGood = (series, text) => (series?.rate === undefined ? '' : text(series));

function rateOf(series) {
  if (series?.failures > 0) return `FAILED (${series.failures})`;
  return ifGood(
    series,
    ({ rate, rates }) => `${whole(rate)} (${whole(Math.min(...rates))}-${whole(Math.max(...rates))})`,
  );
}

const cpuOf = (series, part) =>
  ifGood(series, ({ cpuMsPerCall }) =>
    part in cpuMsPerCall[0] ? median(cpuMsPerCall.map((parts) => parts[part])).toFixed(2) : '',
  );

const p99Of = (series) => ifGood(series, ({ latencies }) => quantile(latencies, 0.99).toFixed(1));

/**
 * Against the fastest of the others, round by round, as the machine's own speed drifts during a run.
 * Cut, not rounded, so that a miss never prints as its target.
 */
function ratioOf(series, others, target) {
  if ([series, ...others].some((each) => each?.rate === undefined)) return '';
  const ratio = median(series.rates.map((rate, round) => rate / Math.max(...others.map(({ rates }) => rates[round]))));
  return `${(Math.floor(ratio * 100) / 100).toFixed(2)} (>= ${target})${verdict(ratio >= target)}`;
}

function rowsOf({ results, startup, peakMb, scale }) {
  const grants = Object.keys(results);
  const row = (label, cell, from = results) => [`  ${label}`, ...grants.map((grant) => cell(from[grant] ?? {}, grant))];
  const forEach = (cell) => Object.entries(NAMES).map(([name, label]) => row(label, (all) => cell(all[name])));
  const sections = {
    'Per second: median (range)': forEach(rateOf),
    'Gatehouse against (target)': [
      row('the faster peer', (all, grant) =>
        ratioOf(all.gatehouse, [all.glewlwyd, all.lemonldap], TARGETS.peer[grant]),
      ),
      row('the floor', (all, grant) => ratioOf(all.gatehouse, [all.floor], TARGETS.floor[grant])),
    ],
    'p99, ms': forEach(p99Of),
    'Tokens in an answer': forEach((series) => series?.answer ?? ''),
    'CPU ms for each grant of Gatehouse': Object.entries(PARTS).map(([part, label]) =>
      row(label, (all) => cpuOf(all.gatehouse, part)),
    ),
    'Gatehouse process': [
      ...(startup
        ? [
            ['  ready at first start, ms', under(startup.firstMs, TARGETS.readyMs)],
            ['  ready at restart, ms', under(startup.restartMs, TARGETS.readyMs)],
            ['  idle, MB', under(startup.idleMb, TARGETS.idleMb)],
            ['  peak, MB', under(peakMb, TARGETS.peakMb)],
          ]
        : []),
    ],
    'At scale': scale
      ? [
          row('small, per second', (all) => rateOf(all.gatehouse), scale.results),
          row('large, per second', (all) => rateOf(all.large), scale.results),
          row(
            'share (target)',
            (all) => (scale.problems.length > 0 ? '' : ratioOf(all.large, [all.gatehouse], TARGETS.scale)),
            scale.results,
          ),
          row('large p99, ms', (all) => p99Of(all.large), scale.results),
          ['  large ready, ms', under(scale.readyMs, TARGETS.readyMs)],
          ['  large peak, MB', under(scale.peakMb, TARGETS.peakMb)],
        ]
      : [],
  };
  const body = Object.entries(sections).flatMap(([title, rows]) => {
    const filled = rows.filter(([, ...cells]) => cells.some(Boolean));
    return filled.length > 0 ? [[title], ...filled] : [];
  });
  return [['', ...grants.map((grant) => GRANTS[grant])], ...body];
}

export function failuresOf({ results, scale }) {
  const failed = [results, scale?.results ?? {}].flatMap(Object.entries).flatMap(([grant, all]) =>
    Object.entries(all)
      .filter(([, series]) => series.failures > 0)
      .map(([name, series]) => `${NAMES[name]}, ${GRANTS[grant]}: ${series.firstFailure}`),
  );
  return [...failed, ...(scale?.problems ?? [])];
}

export function reportOf(figures) {
  const rows = rowsOf(figures);
  const widths = rows[0].map((_, column) => Math.max(...rows.map((cells) => cells[column]?.length ?? 0)));
  const table = rows.map((cells) =>
    cells
      .map((cell, column) => cell.padEnd(widths[column]))
      .join('   ')
      .trimEnd(),
  );
  const { heading, notes, warnings, scale } = figures;
  const size = Object.entries(SCALE).map(([what, count]) => `${whole(count)} ${what}`);
  return [
    heading,
    '',
    ...table,
    '',
    ...notes,
    ...(scale
      ? [`Large: ${size.join(', ')}, in turns of ${scale.largeSeconds} s, so that the watch runs in each.`]
      : []),
    ...[...warnings, ...(scale?.warnings ?? [])].map((warning) => `Gatehouse logged: ${warning}`),
    ...failuresOf(figures).map((failure) => `FAILED: ${failure}`),
  ].join('\n');
}
