// `npm test`: runs every suite whose testbed is here, says which it left out, and ends with one line of counts.
// Arguments go to jest, as in `npm test -- rollout`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { hasReferenceData } from './support/reference-data.ts';
import { isFull, missingTestbeds } from './testbeds/cache.ts';

const missing = Object.entries(missingTestbeds());
const scratch = mkdtempSync(join(tmpdir(), 'quietnode-test-'));
// Some tests drop root.
chmodSync(scratch, 0o755);
const counts = { passed: 0, failed: 0, skipped: 0 };
const failures: string[] = [];
const times: { file: string; seconds: number }[] = [];

/** Each failed test with the start of its message, or the file if it could not run. */
function failuresIn({ name, status, message, assertionResults }) {
  const failed = assertionResults.filter((test) => test.status === 'failed');
  const brief = (title: string, text: string) =>
    [`FAILED ${title}`, ...text.split('\n').slice(0, 25)].join('\n');
  if (status === 'failed' && failed.length === 0) return [brief(name, message)];
  return failed.map(({ fullName, failureMessages }) => brief(fullName, failureMessages.join('\n')));
}

async function run(suite: string, project: string, workers = 1) {
  if (missing.some(([name]) => name === suite)) return;
  const results = join(scratch, `${project}.json`);
  const flags = [
    `--maxWorkers=${workers}`,
    '--passWithNoTests',
    '--json',
    `--outputFile=${results}`,
    `--selectProjects=${project}`,
  ];
  const jest = spawn('npm', ['run', '--silent', 'jest', '--', ...process.argv.slice(2), ...flags], {
    stdio: 'inherit',
    env: { ...process.env, QUIETNODE_SCRATCH: scratch },
  });
  const [status] = await once(jest, 'exit');
  const found = existsSync(results) ? JSON.parse(readFileSync(results, 'utf8')) : {};
  counts.passed += found.numPassedTests ?? 0;
  counts.skipped += found.numPendingTests ?? 0;
  failures.push(...(found.testResults ?? []).flatMap(failuresIn));
  for (const { name, startTime, endTime } of found.testResults ?? [])
    times.push({ file: relative('.', name), seconds: (endTime - startTime) / 1000 });
  // A suite that cannot even load has no failed test to count.
  counts.failed += Math.max(found.numFailedTests ?? 0, status === 0 ? 0 : 1);
}

// Two lanes fill two CPUs. One has what must run one at a time: real scans, and then guests.
await Promise.all([
  run('local', 'real-scans').then(() => run('guest', 'untimed')),
  run('local', 'local', 2).then(() => run('cluster', 'cluster', 3)),
]);
// Other work on the host would reach these guests as stalls.
await run('guest', 'timed');
if (isFull) await run('node', 'node');
rmSync(scratch, { recursive: true, force: true });

console.log('Seconds for each file, beside whatever ran with it:');
for (const { file, seconds } of times.sort((a, b) => b.seconds - a.seconds))
  console.log(`${seconds.toFixed(1).padStart(8)}  ${file}`);
// Repeated here, since a long run's first failure is far from its end.
for (const failure of failures) console.log(failure);
if (!hasReferenceData) {
  console.log(
    "Left out the tests on x86_adapt's definitions and on real machines' snapshots: set QUIETNODE_REFERENCE_DATA (see docs/internals/development.md).",
  );
}
for (const [suite, reason] of missing) console.log(`Left out the ${suite} tests: ${reason}`);
if (!isFull) console.log('Left out the slow suites, which .ci/full runs.');
// .ci/run builds every testbed first, so there a missing one is a failure.
if (process.env.QUIETNODE_REQUIRE_TESTBEDS) counts.failed += missing.length;
if (counts.passed + counts.failed === 0) counts.failed = 1;
console.log(
  `${counts.passed} passed, ${counts.failed} failed${counts.skipped > 0 ? `, ${counts.skipped} skipped` : ''}`,
);
process.exitCode = counts.failed > 0 ? 1 : 0;
