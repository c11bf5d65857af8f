// The benchmark's PostgreSQL: its defaults, so every commit waits for the disk.
import { join } from 'node:path';
import { startPostgres } from '../lab/postgres.js';
import { cpuMsOf, pidIn } from './processes.js';

export async function startBenchPostgres() {
  const postgres = await startPostgres({ durable: true });
  const pid = pidIn(join(postgres.data, 'postmaster.pid'));
  return { ...postgres, cpuMs: () => cpuMsOf(pid) };
}
