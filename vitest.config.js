import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, sep } from 'node:path';
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';
import { lacks, needsOf, skipNotice } from './test/lab/needs.js';

const UNIT = /^test\/(config|policy|sdk)\/|\.unit\.test\.js$/;
// `npm test` leaves these to `npm run test:slow`, so that it stays under ten minutes on two cores.
const SLOW = [
  'package/',
  'faults/',
  'server/database-away',
  'server/database-failover',
  'server/keys.',
  'store/postgres-',
  'accounts/replication',
  'accounts/watch-changes',
  'accounts/watch-many',
  'accounts/mass-loss',
  'server/instances-following',
  'end-to-end/mellon',
  'proxy/instances',
  'admin/access-reports',
  'directory/trusts.test',
  'directory/known-controllers',
  'admin/agreement',
  'saml/admin',
  'signin/passkeys',
];
const PART = { test: 'quick', 'test:slow': 'slow' }[process.env.npm_lifecycle_event];
// A long file that starts last leaves the other workers idle.
const LONG =
  /test\/(directory\/trusts\.test|package\/|faults\/|server\/(instances|database-away)|signin\/(pages|passkeys))|outages|replication/;

const files = readdirSync(join(import.meta.dirname, 'test'), { recursive: true })
  .filter((name) => name.endsWith('.test.js'))
  .map((name) => `test/${name.replaceAll(sep, '/')}`)
  .filter((path) => !path.startsWith('test/clients/'))
  .filter((path) => PART === undefined || SLOW.some((start) => path.startsWith(`test/${start}`)) === (PART === 'slow'))
  .sort()
  .map((path) => {
    const source = UNIT.test(path) ? '' : readFileSync(join(import.meta.dirname, path), 'utf8');
    return { path, ...needsOf(source) };
  });

// At the end, where it is read, whatever the reporter.
const notice = skipNotice(files);
if (notice) process.once('exit', () => console.warn(`\n${notice}\n`));

function projectOf({ path, whole, some }) {
  if (UNIT.test(path)) return 'unit';
  return [...whole, ...some].includes('samba') && !lacks('samba') ? 'lab' : 'product';
}

function project(name, settings) {
  const runnable = files.filter((file) => projectOf(file) === name && !file.whole.some(lacks));
  return {
    test: {
      name,
      include: runnable.map(({ path }) => path),
      testTimeout: 30_000,
      hookTimeout: 120_000,
      // Node loads the built code as it is, which is faster than through Vite.
      server: { deps: { external: [/\/dist\//] } },
      ...settings,
    },
  };
}

class LongFirst extends BaseSequencer {
  async sort(specifications) {
    const rank = ({ moduleId, project }) => (LONG.test(moduleId) ? 0 : project.name === 'unit' ? 2 : 1);
    return (await super.sort(specifications)).sort((a, b) => rank(a) - rank(b));
  }
}

export default defineConfig({
  test: {
    // One more than there are cores, as a test spends much of its time waiting for a timeout or another process.
    maxWorkers: Math.min(availableParallelism() + 1, 6),
    sequence: { sequencer: LongFirst },
    globalSetup: 'test/lab/build.js',
    forceRerunTriggers: ['**/src/**', '**/package.json', '**/vitest.config.js'],
    projects: [project('unit'), project('product'), project('lab', { globalSetup: 'test/lab/global-setup.js' })],
  },
});
