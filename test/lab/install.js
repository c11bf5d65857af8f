// node test/lab/install.js
// Installs the Debian packages that the tests need, and builds the optional `kerberos` module.
// It starts no daemon, and does nothing when all is there.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, lstatSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { findProgram } from './workspace.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const POLICY = '/usr/sbin/policy-rc.d';
const PACKAGES = `samba samba-ad-dc samba-ad-provision samba-dsdb-modules samba-vfs-modules winbind ldap-utils
  krb5-user chromium fonts-liberation slapd libkrb5-dev postgresql oathtool apache2 libapache2-mod-auth-openidc
  nginx-light curl openssl`.split(/\s+/);
const COMPILER = ['g++', 'make', 'python3'];

const succeeds = (program, args) => spawnSync(program, args, { cwd: ROOT, stdio: 'ignore' }).status === 0;

function missingPackages() {
  const { stdout } = spawnSync('dpkg-query', ['-W', '-f=${db:Status-Status} ${Package}\n'], { encoding: 'utf8' });
  const lines = new Set(stdout.split('\n'));
  return [
    ...PACKAGES.filter((name) => !lines.has(`installed ${name}`)),
    ...COMPILER.filter((name) => !findProgram(name)),
  ];
}

function asRoot(command, input = '') {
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

function installPackages() {
  if (process.platform !== 'linux' || !findProgram('apt-get')) {
    throw new Error(`There is no apt here. Install the equivalents of: ${PACKAGES.join(' ')}`);
  }
  const missing = missingPackages();
  if (missing.length === 0) return;
  if (process.getuid() !== 0 && !succeeds('sudo', ['-n', 'true'])) {
    throw new Error(`Installing needs root: sudo apt-get install --no-install-recommends ${missing.join(' ')}`);
  }
  console.log(`Installing ${missing.join(' ')}`);
  const apt = ['env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get', '-qq', '-o', 'DPkg::Lock::Timeout=300'];
  asRoot([...apt, 'update']);
  withoutDaemons(() => asRoot([...apt, 'install', '-y', '--no-install-recommends', ...missing]));
}

function buildKerberos() {
  const loads = () => succeeds(process.execPath, ['-e', 'require("kerberos")']);
  if (loads()) return;
  const folder = join(ROOT, 'node_modules', 'kerberos');
  // npm drops an optional package whose install script fails, as this one's does without the internet.
  if (!existsSync(folder)) {
    const flags = ['--no-save', '--no-audit', '--no-fund', '--ignore-scripts', '--include=dev', '--include=optional'];
    execFileSync('npm', ['install', ...flags], { cwd: ROOT, stdio: 'inherit' });
  }
  const prefix = dirname(dirname(realpathSync(process.execPath)));
  const nodeGyp = [
    join(prefix, 'lib/node_modules/npm/node_modules/node-gyp/bin/node-gyp.js'),
    process.env.npm_config_node_gyp,
    findProgram('node-gyp'),
  ].find((path) => path && existsSync(path));
  if (!nodeGyp) throw new Error('node-gyp was not found, so the kerberos module is not built.');

  console.log('Building the kerberos module');
  // Without --nodedir, node-gyp downloads the headers that lie beside the running Node.
  const headers = existsSync(join(prefix, 'include/node/node_api.h')) ? [`--nodedir=${prefix}`] : [];
  execFileSync(process.execPath, [nodeGyp, 'rebuild', '--jobs=max', ...headers], { cwd: folder, stdio: 'pipe' });
  if (!loads()) throw new Error('The kerberos module was built, but does not load.');
}

for (const step of [installPackages, buildKerberos]) {
  try {
    step();
  } catch (error) {
    console.error(`\n!!! The test lab is incomplete. ${error.message}\n`);
    if (process.env.CI) process.exit(1);
  }
}
