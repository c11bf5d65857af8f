// node test/lab/install.js
// Installs the Debian packages that the tests need, and builds the optional `kerberos` module.
// It starts no daemon, and does nothing when all is there.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { installPackages } from './apt.js';
import { findProgram } from './workspace.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const PACKAGES = `samba samba-ad-dc samba-ad-provision samba-dsdb-modules samba-vfs-modules winbind ldap-utils
  krb5-user chromium fonts-liberation slapd libkrb5-dev postgresql pgbouncer oathtool apache2 libapache2-mod-auth-openidc
  389-ds-base libnss3-tools nginx-light caddy curl openssl libapache2-mod-auth-mellon python3-onelogin-saml2 xmlsec1`.split(
  /\s+/,
);
const COMPILER = ['g++', 'make', 'python3'];

const succeeds = (program, args) => spawnSync(program, args, { cwd: ROOT, stdio: 'ignore' }).status === 0;

function installLab() {
  installPackages([...PACKAGES, ...COMPILER.filter((name) => !findProgram(name))]);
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

for (const step of [installLab, buildKerberos]) {
  try {
    step();
  } catch (error) {
    console.error(`\n!!! The test lab is incomplete. ${error.message}\n`);
    if (process.env.CI) process.exit(1);
  }
}
