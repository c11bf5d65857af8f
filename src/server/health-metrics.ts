import { Gauge, type Registry } from 'prom-client';
import { certificateExpiries } from '../admin/health/certificates.js';
import { waitAtMost } from '../directory/waiting.js';
import type { Site } from '../web/responses.js';

/** A scrape must not wait for a controller or a store that is down. The last values then stay. */
const WAIT_MS = 1000;

/** Doctor's findings and the certificates. `current` is undefined until the server has started. */
export function addHealthMetrics(registry: Registry, current: () => Site | undefined): () => Promise<void> {
  const gauge = (name: string, help: string, ...labelNames: string[]): Gauge =>
    new Gauge({ name, help, labelNames, registers: [registry] });
  const totals = gauge('gatehouse_doctor_findings', 'How many of doctor’s checks have each status', 'status');
  const problems = gauge('gatehouse_doctor_problems', 'The checks that warn or fail', 'check', 'subject', 'status');
  const lastRun = gauge(
    'gatehouse_doctor_last_run_timestamp_seconds',
    'When the findings were made; 0 before the first run',
  );
  const expiries = gauge('gatehouse_certificate_expiry_timestamp_seconds', 'When a certificate expires', 'certificate');
  let ofProtocols: Record<string, number>[] = [];

  return async () => {
    const site = current();
    if (!site) return;
    const reading = Promise.all(site.protocols.map((each) => each.certificateExpiries?.(site) ?? {})).then((read) => {
      ofProtocols = read;
    });
    await waitAtMost(WAIT_MS, Promise.allSettled([reading, site.checkup.current(site, 'metrics')]));
    const { at, findings = [] } = site.checkup.latest ?? {};
    const ofConfig = await certificateExpiries(site.config, findings);
    for (const each of [totals, problems, expiries]) each.reset();
    if (at !== undefined) {
      lastRun.set(at / 1000);
      for (const status of ['ok', 'warning', 'failed']) totals.set({ status }, 0);
    }
    for (const { check, subject, status } of findings) {
      totals.inc({ status });
      if (status !== 'ok') problems.inc({ check, subject, status });
    }
    const all = [...ofProtocols, ofConfig];
    for (const [certificate, time] of all.flatMap(Object.entries)) expiries.set({ certificate }, time / 1000);
  };
}
