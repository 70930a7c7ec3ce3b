// `npm test`: runs every suite whose testbed is here, says which it left out, and ends with one line of counts.
// Arguments go to jest, as in `npm test -- rollout`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { hasReferenceData } from './support/reference-data.ts';
import { missingTestbeds } from './testbeds/cache.ts';

const missing = Object.entries(missingTestbeds());
/** The longest first. An emulated guest keeps about one CPU busy, and the cluster's tests mostly wait. */
const jobs = [
  { project: 'timed', suite: 'guest', nice: process.getuid?.() === 0 ? -8 : 0 },
  { project: 'local', suite: 'local' },
  { project: 'guest', suite: 'guest' },
  { project: 'node', suite: 'node' },
  { project: 'cluster', suite: 'cluster', workers: 3 },
].filter(({ suite }) => !missing.some(([name]) => name === suite));
const scratch = mkdtempSync(join(tmpdir(), 'quietnode-test-'));
// Some tests drop root.
chmodSync(scratch, 0o755);
const counts = { passed: 0, failed: 0, skipped: 0 };
const failures: string[] = [];

/** Each failed test with the start of its message, or the file if it could not run. */
function failuresIn({ name, status, message, assertionResults }) {
  const failed = assertionResults.filter((test) => test.status === 'failed');
  const brief = (title: string, text: string) =>
    [`FAILED ${title}`, ...text.split('\n').slice(0, 25)].join('\n');
  if (status === 'failed' && failed.length === 0) return [brief(name, message)];
  return failed.map(({ fullName, failureMessages }) => brief(fullName, failureMessages.join('\n')));
}

async function run({ project, nice = 0, workers = 1 }) {
  const results = join(scratch, `${project}.json`);
  const flags = [
    `--maxWorkers=${workers}`,
    '--passWithNoTests',
    '--json',
    `--outputFile=${results}`,
    `--selectProjects=${project}`,
  ];
  const command = ['npm', 'run', '--silent', 'jest', '--', ...process.argv.slice(2), ...flags];
  const jest = spawn('nice', ['-n', String(nice), ...command], {
    stdio: 'inherit',
    env: { ...process.env, QUIETNODE_SCRATCH: scratch },
  });
  const [status] = await once(jest, 'exit');
  const found = existsSync(results) ? JSON.parse(readFileSync(results, 'utf8')) : {};
  counts.passed += found.numPassedTests ?? 0;
  counts.skipped += found.numPendingTests ?? 0;
  failures.push(...(found.testResults ?? []).flatMap(failuresIn));
  // A suite that cannot even load has no failed test to count.
  counts.failed += Math.max(found.numFailedTests ?? 0, status === 0 ? 0 : 1);
}

async function lane() {
  for (let job = jobs.shift(); job; job = jobs.shift()) await run(job);
}

await Promise.all([lane(), lane()]);
rmSync(scratch, { recursive: true, force: true });

// Repeated here, since a long run's first failure is far from its end.
for (const failure of failures) console.log(failure);
if (!hasReferenceData) {
  console.log(
    "Left out the tests on x86_adapt's definitions and on real machines' snapshots: set QUIETNODE_REFERENCE_DATA (see docs/internals/development.md).",
  );
}
for (const [suite, reason] of missing) console.log(`Left out the ${suite} tests: ${reason}`);
// .ci/run builds every testbed first, so there a missing one is a failure.
if (process.env.QUIETNODE_REQUIRE_TESTBEDS) counts.failed += missing.length;
if (counts.passed + counts.failed === 0) counts.failed = 1;
console.log(
  `${counts.passed} passed, ${counts.failed} failed${counts.skipped > 0 ? `, ${counts.skipped} skipped` : ''}`,
);
process.exitCode = counts.failed > 0 ? 1 : 0;
