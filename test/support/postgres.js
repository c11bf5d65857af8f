//   await expect(call).rejects.toMatchObject(outage('read-only'));
//   (await diagnose(url)).tls      doctor's finding, as "status: detail"
import { expect } from 'vitest';
import { diagnosePostgres } from '../../dist/admin/doctor/postgres.js';

export const outage = (words) => ({ code: 'store_unavailable', message: expect.stringContaining(words) });

export async function diagnose(url, settings) {
  const findings = await diagnosePostgres({ kind: 'postgres', url, ...settings });
  return Object.fromEntries(findings.map(({ check, status, detail }) => [check, `${status}: ${detail}`]));
}
