//   const database = connect(url);  const relay = await started(startRelay(…));     both end with the test
//   await expect(call).rejects.toMatchObject(outage('read-only'));
//   (await diagnose(url)).tls      doctor's finding, as "status: detail"
import { expect, onTestFinished } from 'vitest';
import { diagnosePostgres } from '../../dist/admin/doctor/postgres.js';
import { PostgresDatabase } from '../../dist/store/postgres.js';

export function connect(store, deadlineMs) {
  const database = new PostgresDatabase(typeof store === 'string' ? { url: store } : store, deadlineMs);
  onTestFinished(() => database.close());
  return database;
}

export async function started(starting) {
  const server = await starting;
  onTestFinished(server.stop);
  return server;
}

export const outage = (words) => ({ code: 'store_unavailable', message: expect.stringContaining(words) });

export async function diagnose(url, settings) {
  const findings = await diagnosePostgres({ kind: 'postgres', url, ...settings });
  return Object.fromEntries(findings.map(({ check, status, detail }) => [check, `${status}: ${detail}`]));
}
