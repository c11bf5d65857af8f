// node test/lab/count.js REPORT.json [FAILED_STEPS] [TEST_EXIT_CODE]
// Prints `N passed, N failed` from vitest's JSON report, and exits 1 unless all is well.
// A skipped test, a file that fails outside its tests, and each failed step count as failures.
import { existsSync, readFileSync } from 'node:fs';

const [file, failedSteps = '0', testExitCode = '0'] = process.argv.slice(2);
const files = existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')).testResults : [];

let passed = 0;
let failed = 0;
for (const { status, assertionResults: tests } of files) {
  const good = tests.filter((test) => test.status === 'passed').length;
  passed += good;
  failed += Math.max(tests.length - good, status === 'passed' ? 0 : 1);
}
// An unhandled error fails the run and no test.
if (failed === 0 && (testExitCode !== '0' || passed === 0)) failed = 1;
failed += Number(failedSteps);

console.log(`${passed} passed, ${failed} failed`);
process.exitCode = failed === 0 ? 0 : 1;
