// Where a scan's caller goes, and how the anchor ties it to its container.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { afterAll, expect, test } from '@jest/globals';
import { leaveCpuset } from '../../../node-agent/hardware/cgroup.ts';
import { LOCAL_HOST } from '../../../node-agent/hardware/host.ts';
import { readIfPresent } from '../../../node-agent/hardware/kernel-files.ts';
import { readThread } from '../../../node-agent/hardware/threads.ts';
import { chooseCallerCpus } from '../../../node-agent/scan/keep-off.ts';
import { cpusToAvoid, sharedWithOwnWork } from '../../../node-agent/scan/sampler/spare-cpus.ts';
import { removeScratch, ROOT, scratch } from '../../support/cli.ts';
import { eventually } from '../../support/eventually.ts';
import { put } from './support.ts';

afterAll(removeScratch);

const ALL = [0, 1, 2, 3, 4, 5];
const SHARED = [2, 3, 4, 5];
const SETS = { online: ALL, isolated: [], housekeeping: ALL, allocatable: SHARED };

test.each<[string, object, string]>([
  ['takes every unwatched CPU that it has', {}, '0,1,2,3'],
  ['stays as it is where it has no watched CPU', { own: [0] }, ''],
  ['stays in a narrow cpuset that has room', { own: SHARED }, '2,3'],
  ['goes to the reserved CPUs from one that has none', { own: SHARED, watched: SHARED }, '0,1'],
  ["does so too where only a poller's CPU is left", { own: [3, 4, 5], unusable: [3] }, '0,1'],
  ['or only a sibling', { own: [3, 4, 5], cores: [3, 4, 5] }, '0,1'],
  ['is confined to one CPU for noise', { own: [3, 4, 5] }, '3'],
  ['but not for firmware', { own: [3, 4, 5], tests: ['firmware'] }, ''],
])('the caller %s', (_, change, expected) => {
  const { own = ALL, watched = [4, 5], cores = watched, unusable = [], tests = ['noise'] } = change as any;
  expect(chooseCallerCpus(SETS, { watched, cores, unusable }, own, tests)[0]?.join() ?? '').toBe(expected);
});

test('a process counts against the watched CPUs if it has no other', () => {
  expect(sharedWithOwnWork([2, 3], [[0], [0, 2, 3]])).toEqual([]);
  expect(sharedWithOwnWork([2, 3], [[0], [3]])).toEqual([3]);
});

test('only a real-time poller drives the scan process off the last spare CPU', () => {
  const on = (cpus: number[], priority = 0) => cpus.map((cpu) => ({ id: 9, name: 'busy', cpu, priority }));
  expect(cpusToAvoid(SETS, SHARED, on([0]))).toEqual([0]);
  expect(cpusToAvoid(SETS, SHARED, [...on([0, 3]), ...on([1], 50)])).toEqual([3, 1]);
});

test.each([
  ['/pod', process.pid, true],
  ['/pod', 1, false],
  ['/', process.pid, false],
])('in the cgroup %s, it leaves only if the list of processes shows a way back (%#)', (own, pid, leaves) => {
  const root = scratch();
  put(`${root}/self/cgroup`, `0::${own}\n`);
  put(`${root}/fs/cgroup/cpuset.cpus.effective`, '0-3\n');
  for (const group of ['/', own])
    put(`${root}/fs/cgroup${group}/cgroup.procs`, group === own ? `${pid}\n` : '');
  expect(leaveCpuset({ ...LOCAL_HOST, sys: root, proc: root }, 0)).toBe(
    leaves ? `${root}/fs/cgroup/pod` : undefined,
  );
});

/** A program that starts an anchor, and then hangs. */
async function hangingProgram(then = '') {
  const script = `const end = (await import('./node-agent/scan/anchor/anchor.ts')).startAnchor(); ${then}
    (await import('node:fs')).writeSync(1, 'started'); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000);`;
  const program = spawn(process.execPath, ['--import=tsx', '--input-type=module', '-e', script], {
    cwd: ROOT,
  });
  await once(program.stdout, 'data');
  const children = readIfPresent(`/proc/${program.pid}/task/${program.pid}/children`)!.split(' ').map(Number);
  const anchor = children.find((pid) => readThread(LOCAL_HOST, pid)?.name === 'quietnode-ancho')!;
  return { program, anchor, stateOfAnchor: () => readThread(LOCAL_HOST, anchor)?.state };
}

test('killing the anchor kills a program that hangs', async () => {
  const { program, anchor } = await hangingProgram();
  process.kill(anchor, 'SIGKILL');
  expect(await once(program, 'exit')).toEqual([null, 'SIGKILL']);
});

test('an anchor that is ended kills nothing', async () => {
  const { program, stateOfAnchor } = await hangingProgram('end();');
  await eventually(() => expect(stateOfAnchor() ?? 'Z').toBe('Z'));
  program.kill('SIGTERM');
  expect(await once(program, 'exit')).toEqual([null, 'SIGTERM']);
});
