// Java for Keycloak, and Keycloak itself: fetched by Maven, and built for PostgreSQL, once.
import { existsSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { findProgram, run } from '../lab/workspace.js';

export const KEYCLOAK_VERSION = '26.7.3';
const JAVA_MAJOR = 25;
// Where Linux distributions install Java.
const JVMS = '/usr/lib/jvm';

function javaVersionIn(home) {
  const file = join(home, 'release');
  return existsSync(file) ? /^JAVA_VERSION="(.+)"/m.exec(readFileSync(file, 'utf8'))?.[1] : undefined;
}

export function findJava() {
  const onPath = findProgram('java');
  const homes = [
    process.env.JAVA_HOME,
    onPath && dirname(dirname(realpathSync(onPath))),
    ...(existsSync(JVMS) ? readdirSync(JVMS).map((name) => join(JVMS, name)) : []),
  ];
  const home = homes.find((each) => each && Number.parseInt(javaVersionIn(each), 10) === JAVA_MAJOR);
  if (!home) {
    throw new Error(
      `Keycloak is measured on Java ${JAVA_MAJOR}, which is not in JAVA_HOME, on the PATH or in ${JVMS}. Install it, and set JAVA_HOME.`,
    );
  }
  // Nothing else is passed on: KC_*, JAVA_OPTS or DEBUG would change what is measured, or open a port.
  return { version: javaVersionIn(home), env: { PATH: process.env.PATH, JAVA_HOME: home } };
}

/** Resolves to the path of kc.sh. */
export async function installKeycloak(java) {
  const cache = join(homedir(), '.cache', 'gatehouse-tests');
  const folder = `keycloak-${KEYCLOAK_VERSION}`;
  const scriptIn = (parent) => join(parent, folder, 'bin', 'kc.sh');
  if (existsSync(scriptIn(cache))) return scriptIn(cache);

  const maven = findProgram('mvn');
  if (!maven) throw new Error('Keycloak is fetched by Maven. Put mvn on the PATH: Debian has it as "maven".');
  await mkdir(cache, { recursive: true });
  // Moved into place when it is whole, so that an interrupted run leaves no half of it.
  const cwd = await mkdtemp(join(cache, 'fetching-'));
  try {
    const artifact = `org.keycloak:keycloak-quarkus-dist:${KEYCLOAK_VERSION}:tar.gz`;
    await run(maven, ['--batch-mode', 'dependency:copy', `-Dartifact=${artifact}`, `-DoutputDirectory=${cwd}`], {
      cwd,
    });
    await run('tar', ['-xzf', `keycloak-quarkus-dist-${KEYCLOAK_VERSION}.tar.gz`], { cwd });
    await run(scriptIn(cwd), ['build', '--db=postgres'], { cwd, env: java.env });
    await rename(join(cwd, folder), join(cache, folder));
  } finally {
    await rm(cwd, { recursive: true, force: true });
  }
  return scriptIn(cache);
}
