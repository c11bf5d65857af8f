// Installs Debian packages, and starts no daemon. Does nothing when all are there.
//   const installed = installPackages(['slapd'], { answers: 'lines for debconf-set-selections' });
import { execFileSync, spawnSync } from 'node:child_process';
import { lstatSync } from 'node:fs';
import { findProgram } from './workspace.js';

const POLICY = '/usr/sbin/policy-rc.d';

function missingOf(packages) {
  const { stdout } = spawnSync('dpkg-query', ['-W', '-f=${db:Status-Status} ${Package}\n'], { encoding: 'utf8' });
  const lines = new Set(stdout.split('\n'));
  return packages.filter((name) => !lines.has(`installed ${name}`));
}

export function asRoot(command, input = '') {
  const [program, ...args] = process.getuid() === 0 ? command : ['sudo', '-n', ...command];
  execFileSync(program, args, { input, stdio: ['pipe', 'inherit', 'inherit'] });
}

function withoutDaemons(action) {
  const saved = lstatSync(POLICY, { throwIfNoEntry: false }) && `${POLICY}.before-gatehouse-${process.pid}`;
  // With a handler, Ctrl-C ends apt and not this process, which has the policy to put back.
  const stay = () => {};
  process.on('SIGINT', stay).on('SIGTERM', stay);
  if (saved) asRoot(['mv', POLICY, saved]);
  try {
    asRoot(['sh', '-c', 'cat > "$0" && chmod 755 "$0"', POLICY], '#!/bin/sh\nexit 101\n');
    action();
  } finally {
    asRoot(saved ? ['mv', saved, POLICY] : ['rm', '-f', POLICY]);
    process.off('SIGINT', stay).off('SIGTERM', stay);
  }
}

/** Returns the packages that were missing. */
export function installPackages(packages, { answers } = {}) {
  if (process.platform !== 'linux' || !findProgram('apt-get')) {
    throw new Error(`There is no apt here. Install the equivalents of: ${packages.join(' ')}`);
  }
  const missing = missingOf(packages);
  if (missing.length === 0) return missing;
  if (process.getuid() !== 0 && spawnSync('sudo', ['-n', 'true'], { stdio: 'ignore' }).status !== 0) {
    throw new Error(`Installing needs root: sudo apt-get install --no-install-recommends ${missing.join(' ')}`);
  }
  console.log(`Installing ${missing.join(' ')}`);
  const apt = ['env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get', '-qq', '-o', 'DPkg::Lock::Timeout=300'];
  asRoot([...apt, 'update']);
  if (answers) asRoot(['debconf-set-selections'], answers);
  withoutDaemons(() => asRoot([...apt, 'install', '-y', '--no-install-recommends', ...missing]));
  return missing;
}
