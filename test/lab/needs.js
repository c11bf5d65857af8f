// What this machine lacks, and the test files that therefore cannot run.
// A file needs a part if it imports the part's helper. If only some of its tests do, it says so, and the rest run:
//   test.skipIf(lacks('chromium'))(…)
// GATEHOUSE_WITHOUT=samba,chromium leaves parts out on purpose. In CI nothing is left out, and what is missing fails.
import { existsSync } from 'node:fs';
import { sambaObstacle } from './samba.js';
import { findProgram } from './workspace.js';

const onLinux = () => (process.platform === 'linux' ? undefined : 'the tests run it on Linux only');
const unless = (present) => (present ? undefined : 'it is not installed (node test/lab/install.js)');

const PARTS = {
  samba: {
    sign: /(lab|'\.)\/(domain|replicas|samba|forest-trust)\.js'/,
    obstacle: () => (process.env.GATEHOUSE_LAB ? undefined : sambaObstacle()),
  },
  openldap: { sign: /\/slapd\.js'/, obstacle: () => onLinux() ?? unless(findProgram('slapd')) },
  '389-ds': { sign: /\/dirsrv\.js'/, obstacle: () => onLinux() ?? unless(findProgram('ns-slapd')) },
  postgresql: { sign: /(lab|'\.)\/postgres(-pair)?\.js'/, obstacle: () => unless(existsSync('/usr/lib/postgresql')) },
  pgbouncer: { sign: /\/pgbouncer\.js'/, obstacle: () => unless(findProgram('pgbouncer')) },
  chromium: {
    sign: /(lab|'\.)\/browser\.js'/,
    obstacle: () => unless(findProgram('chromium') ?? findProgram('chromium-browser')),
  },
  apache: { sign: /'apache2'/, obstacle: () => unless(existsSync('/usr/lib/apache2/modules/mod_auth_openidc.so')) },
  mellon: { sign: /auth_mellon/, obstacle: () => unless(existsSync('/usr/lib/apache2/modules/mod_auth_mellon.so')) },
  saml: {
    sign: /\/saml-tools\.js'/,
    obstacle: () => unless(existsSync('/usr/lib/python3/dist-packages/onelogin') && findProgram('xmlsec1')),
  },
  nginx: { sign: /'nginx'/, obstacle: () => onLinux() ?? unless(findProgram('nginx')) },
  caddy: { sign: /'caddy'/, obstacle: () => onLinux() ?? unless(findProgram('caddy')) },
  linux: { sign: /\/proc\/|\/dev\/full|'prlimit'/, obstacle: onLinux },
};

const leftOut = process.env.GATEHOUSE_WITHOUT?.split(',').filter(Boolean) ?? [];

function partOf(name) {
  if (!Object.hasOwn(PARTS, name)) throw new Error(`"${name}" is not one of ${Object.keys(PARTS).join(', ')}.`);
  return PARTS[name];
}
leftOut.forEach(partOf);

/** Why the part cannot be used, if it cannot. */
export function lacks(name) {
  const { obstacle } = partOf(name);
  if (process.env.CI) return undefined;
  return leftOut.includes(name) ? 'GATEHOUSE_WITHOUT names it' : obstacle();
}

/** The parts that a test file needs: `whole` for all of its tests, and `some` for those that it marks. */
export function needsOf(source) {
  const some = Object.keys(PARTS).filter((name) => source.includes(`lacks('${name}')`));
  const whole = Object.keys(PARTS).filter((name) => PARTS[name].sign.test(source) && !some.includes(name));
  return { whole, some };
}

/** Takes { path, whole, some } for each file. Empty if nothing is skipped. */
export function skipNotice(files) {
  const lines = Object.keys(PARTS).flatMap((name) => {
    const why = lacks(name);
    const paths = files.flatMap(({ path, whole, some }) => {
      if (whole.includes(name)) return [path];
      return some.includes(name) ? [`${path} (some tests)`] : [];
    });
    return why && paths.length > 0 ? [`Without ${name}: ${why}.`, ...paths.map((path) => `  ${path}`)] : [];
  });
  if (lines.length === 0) return '';
  const left = files.filter(({ whole }) => whole.some(lacks)).length;
  return [`SKIPPED: ${left} of ${files.length} test files cannot run here.`, ...lines].join('\n');
}
