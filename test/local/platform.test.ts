// On any machine but Linux on x86-64, nothing is read, locked or written.
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { afterAll, expect, test } from '@jest/globals';
import { packagePath } from '../../common/package.ts';
import { trySyscall } from '../../node-agent/hardware/syscall.ts';
import { quietnode, removeScratch, scratch } from '../support/cli.ts';

const REFUSAL = 'this is linux on arm64, and quietnode tunes and scans only Linux on x86-64';
const env = {
  NODE_OPTIONS: "--import=data:text/javascript,Object.defineProperty(process,'arch',{value:'arm64'})",
};

afterAll(removeScratch);

test.each([['scan', '--duration=1'], ['reset'], ['x86a_read'], ['agent', '--node=a']])(
  '%s is refused on arm64',
  (...args) => {
    const stateDir = scratch();
    const { code, stderr } = quietnode([...args, `--state-dir=${stateDir}`], { env });
    expect(stderr).toContain(REFUSAL);
    expect(code).toBe(2);
    expect(readdirSync(stateDir)).toEqual([]);
  },
);

test('a command that reads only files still works there', () => {
  expect(quietnode(['definitions', 'check', packagePath('definitions')], { env }).code).toBe(0);
});

test('the library refuses too, and npm is told', () => {
  const program = `const { openKnobs, scan } = await import(${JSON.stringify(packagePath('dist/library.js'))});
    for (const call of [openKnobs, () => scan({ duration: 1 })])
      try { await call(); } catch (error) { console.log(error.name, error.message); }`;
  const { stdout } = spawnSync(process.execPath, ['--input-type=module', '-e', program], { env });
  expect(String(stdout).trim().split('\n')).toEqual(
    Array(2).fill(expect.stringContaining(`InputError ${REFUSAL}`)),
  );
  expect(JSON.parse(readFileSync(packagePath('package.json'), 'utf8')).cpu).toEqual(['x64']);
});

test('a failed call gives its errno, whether it goes by name or by number', () => {
  const { EBADF, EINVAL } = constants.errno;
  expect(trySyscall('flock', -1, 2)).toBe(-EBADF);
  expect(trySyscall('mmap', 0, 4096, 1, 1, -1, 0)).toBe(-EBADF);
  expect(trySyscall('sched_setscheduler', -1, 0, Int32Array.of(0))).toBe(-EINVAL);
});
