// What /proc says of a process.
import { readdirSync, readFileSync } from 'node:fs';

const MS_PER_TICK = 10;
// Its own user and system time, then those of the children that it has waited for.
const TICK_FIELDS = [11, 15];

/** Nothing, for a process that has gone. */
function ifAlive(read) {
  try {
    return read();
  } catch (error) {
    if (error.code !== 'ENOENT' && error.code !== 'ESRCH') throw error;
    return undefined;
  }
}

const textOf = (pid, file) => ifAlive(() => readFileSync(`/proc/${pid}/${file}`, 'utf8'));
const statOf = (pid) => textOf(pid, 'stat')?.split(') ').at(-1).split(' ');

export const childrenOf = (pid) =>
  (ifAlive(() => readdirSync(`/proc/${pid}/task`)) ?? []).flatMap(
    (thread) => textOf(pid, `task/${thread}/children`)?.match(/\d+/g) ?? [],
  );

export const hasExited = (pid) => (statOf(pid)?.[0] ?? 'Z') === 'Z';

export const pidIn = (file) => Number.parseInt(readFileSync(file, 'utf8'), 10);

/** The processor time of a process and all its descendants, those that have ended included. */
export function cpuMsOf(pid) {
  const ticks = statOf(pid)?.slice(...TICK_FIELDS) ?? [];
  const parts = [...ticks.map((count) => count * MS_PER_TICK), ...childrenOf(pid).map(cpuMsOf)];
  return parts.reduce((sum, ms) => sum + ms, 0);
}

/** Without its children, which are the servers. */
export function ownCpuMs() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

const megabytes = (pid, field) => new RegExp(`${field}:\\s+(\\d+)`).exec(textOf(pid, 'status'))?.[1] / 1024;
export const residentMbOf = (pid) => megabytes(pid, 'VmRSS');
export const peakMbOf = (pid) => megabytes(pid, 'VmHWM');
