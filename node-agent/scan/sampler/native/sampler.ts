// Starts the native sampler, and makes sure that it ends.
import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { getSystemErrorName } from 'node:util';
import { codeOf, InputError, messageOf } from '../../../../common/errors.ts';
import { packagePath } from '../../../../common/package.ts';
import type { HostPaths } from '../../../hardware/host.ts';
import { readIfPresent } from '../../../hardware/kernel-files.ts';
import { isOwnProcfs, listThreads, readThread, SAMPLER_NAME } from '../../../hardware/threads.ts';
import { currentCpu, moveThread, setPriority } from '../../../hardware/scheduler.ts';
import { EXIT_REFUSED } from './layout.ts';
import type { Ring } from './ring.ts';

const PROGRAM = 'dist/quietnode-sampler';
const LOAD_NAME = 'quietnode-load';
const POLL_MS = 10;
/** A sampler sees a stop within 50 ms. */
const EXIT_WAIT_MS = 150;
const MOVE_WAIT_MS = 500;
const KILL_WAIT_MS = 2000;
const TOP_PRIORITY = 99;
const SIGKILL_BIT = 0x100n;

export async function waitFor(isDone: () => boolean, ms: number): Promise<boolean> {
  for (let waited = 0; waited < ms && !isDone(); waited += POLL_MS) await sleep(POLL_MS);
  return isDone();
}

export function measureNsPerTick(): number {
  try {
    const lengths = execFileSync(packagePath(PROGRAM), ['calibrate'], { env: {} });
    return Number(lengths.readBigInt64LE(0)) / Number(lengths.readBigInt64LE(8));
  } catch (error) {
    throw new InputError(
      `${packagePath(PROGRAM)} cannot run (${codeOf(error) ?? messageOf(error)}); reinstall quietnode where programs may be run, or raise the limit on processes`,
    );
  }
}

/**
 * Lets a process that was told to end, but is starved by a poller, run and exit. It is moved to the caller's CPU, which
 * evidently has no poller. If that fails, it is killed and put ahead of the poller for as long as it takes to die.
 */
export async function evict(pid: number, isGone: () => boolean): Promise<void> {
  // Try twice: the sampler may have been about to pin itself to its own CPU again.
  for (let attempt = 0; attempt < 2 && !isGone(); attempt++) {
    void moveThread(pid, [currentCpu()]);
    await waitFor(isGone, MOVE_WAIT_MS);
  }
  if (isGone()) return;
  process.kill(pid, 'SIGKILL');
  setPriority(pid, TOP_PRIORITY);
  await waitFor(isGone, KILL_WAIT_MS);
}

const describeExit = (code: number): string =>
  code > EXIT_REFUSED ? `a system call gave ${getSystemErrorName(EXIT_REFUSED - code)}` : `exit ${code}`;

export class Sampler {
  /** Undefined while it runs. */
  exitReason: string | undefined;
  readonly #child: ChildProcess;
  readonly #ring: Ring;

  /** The sampler inherits this thread's affinity, and moves to its own CPU once the ring has a `startNs`. */
  constructor(ring: Ring, args: string[], smiDescriptor: number | undefined) {
    this.#ring = ring;
    ring.set({ parent: process.pid, stop: 0 });
    this.#child = spawn(packagePath(PROGRAM), args, {
      env: {},
      stdio: ['ignore', 'ignore', 'ignore', ring.descriptor, smiDescriptor ?? 'ignore'],
    });
    this.#child.on('error', (error) => (this.exitReason = codeOf(error) ?? error.message));
    this.#child.on('exit', (code, killer) => (this.exitReason = killer ?? describeExit(code ?? 0)));
  }

  get pid(): number | undefined {
    return this.exitReason === undefined ? this.#child.pid : undefined;
  }

  /** False if the process is still there. With `isStarved`, this does not wait for it to end by itself. */
  async stop(isStarved = false): Promise<boolean> {
    const isGone = (): boolean => this.pid === undefined;
    this.#ring.set({ stop: 1 });
    if (!isStarved) await waitFor(isGone, EXIT_WAIT_MS);
    if (this.pid !== undefined) await evict(this.pid, isGone);
    return isGone();
  }
}

function isKilled(host: HostPaths, pid: number): boolean {
  try {
    const pending = /^ShdPnd:\s*(\w+)/m.exec(readIfPresent(`${host.proc}/${pid}/status`) ?? '')?.[1];
    return (BigInt(`0x${pending ?? 0}`) & SIGKILL_BIT) !== 0n;
  } catch {
    return false;
  }
}

/** A sampler or a load worker gets SIGKILL when its parent dies, but cannot exit while a poller starves it. */
export async function evictOrphans(host: HostPaths): Promise<void> {
  if (!isOwnProcfs(host)) return;
  const isGone = (pid: number): boolean => (readThread(host, pid)?.state ?? 'Z') === 'Z';
  const orphans = listThreads(host).filter(
    ({ id, name }) => [SAMPLER_NAME, LOAD_NAME].includes(name) && isKilled(host, id),
  );
  // Ignore failures: another user's process cannot be signalled.
  await Promise.allSettled(orphans.map(({ id }) => evict(id, () => isGone(id))));
}
