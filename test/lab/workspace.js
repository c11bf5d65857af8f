// A temp folder with one server process in it. Both go when the test process does, even by kill -9.
//   const workspace = await createWorkspace('samba');
//   const pid = await workspace.start('samba', args, { ready: () => accepts(host, port) });
//   await workspace.remove();
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readFileSync } from 'node:fs';
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

// Its input names the running server, and closes when we end. The folder may still be written to for a moment.
const JANITOR = `
while read -r line; do pid=$line; done
if [ -n "$pid" ]; then kill -s "$2" -- "-$pid"; sleep 1; fi
rm -rf "$1" || { sleep 5; rm -rf "$1"; }`;

export function findProgram(name) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/sbin'];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** Resolves to the program's output, and rejects with all it printed. */
export function run(program, args, { input, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const child = execFile(program, args, { maxBuffer: 2 ** 28, ...options }, (error, stdout) =>
      error ? reject(new Error(`${error.message}\n${stdout}`)) : resolve(stdout),
    );
    // A program that exits without reading is reported by its exit code.
    child.stdin.on('error', () => {}).end(input);
  });
}

function signalGroup(pid, signal) {
  try {
    process.kill(-pid, signal);
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}

const isRunning = (child) => child.exitCode === null && child.signalCode === null;

export async function createWorkspace(name, { stopSignal = 'KILL' } = {}) {
  const dir = await mkdtemp(join(tmpdir(), `gatehouse-${name}-`));
  const logFile = join(dir, 'server.log');
  const janitor = spawn('sh', ['-c', JANITOR, 'sh', dir, stopSignal], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  let server;

  async function start(program, args, { ready, timeoutMs = 90_000, ...options }) {
    const log = openSync(logFile, 'a');
    server = spawn(findProgram(program) ?? program, args, {
      cwd: dir,
      detached: true,
      stdio: ['ignore', log, log],
      ...options,
    });
    closeSync(log);
    await once(server, 'spawn');
    janitor.stdin.write(`${server.pid}\n`);
    const deadline = Date.now() + timeoutMs;
    while (!(await ready())) {
      if (!isRunning(server) || Date.now() > deadline) {
        throw new Error(`${program} did not start:\n${readFileSync(logFile, 'utf8').slice(-4000)}`);
      }
      await sleep(50);
    }
    return server.pid;
  }

  async function stop() {
    const child = server;
    server = undefined;
    if (!child?.pid) return;
    const exited = isRunning(child) && once(child, 'exit');
    signalGroup(child.pid, `SIG${stopSignal}`);
    await exited;
    janitor.stdin.write('\n');
  }

  async function remove() {
    await stop();
    if (!isRunning(janitor)) return;
    janitor.stdin.end();
    await once(janitor, 'exit');
  }

  /** Runs a set-up that uses the workspace, and removes the workspace if that fails. */
  async function setUp(steps) {
    try {
      return await steps();
    } catch (error) {
      await remove();
      throw error;
    }
  }

  return { dir, start, stop, remove, setUp };
}
