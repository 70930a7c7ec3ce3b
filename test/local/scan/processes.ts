// Finds and signals the processes of a real scan, on a host that may keep the test waiting.
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from '@jest/globals';
import { codeOf } from '../../../common/errors.ts';
import { eventually } from '../../support/eventually.ts';

/** Undefined for a process that had ended when the test looked for it. */
export type Pid = number | undefined;

function readProcessFile(pid: Pid, name: string) {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch {
    return '';
  }
}

export const statusOf = (pid: Pid) => readProcessFile(pid, 'status');

export const mappingsOf = (pid: Pid) => readProcessFile(pid, 'maps').split('\n');

export const childrenOf = (parent: Pid) =>
  readdirSync('/proc')
    .map(Number)
    .filter((pid) => statusOf(pid).includes(`PPid:\t${parent}\n`));

/** Does nothing to a process that has ended. */
export function signal(pid: Pid, name: NodeJS.Signals) {
  try {
    if (pid !== undefined) process.kill(pid, name);
  } catch (error) {
    if (codeOf(error) !== 'ESRCH') throw error;
  }
}

const untilTrueOrEnded = (pid: Pid, isTrue: () => boolean) =>
  eventually(() => expect(isTrue() || !/State:\t[^Z]/.test(statusOf(pid))).toBe(true), 30_000, 5);

/** Only its loop makes a sampler spin for 30 ms (`watch`), or block a signal (`wakeup`). */
export const untilSampling = (sampler: Pid) =>
  untilTrueOrEnded(sampler, () => {
    const [userTicks, systemTicks] = readProcessFile(sampler, 'stat').split(' ').slice(13).map(Number);
    return userTicks + systemTicks >= 3 || /SigBlk:\t0*[^0\n]/.test(statusOf(sampler));
  });

/** Keeps a process stopped for at least `ms`. */
export async function suspend(pid: Pid, ms: number, whileStopped = () => {}) {
  signal(pid, 'SIGSTOP');
  await untilTrueOrEnded(pid, () => statusOf(pid).includes('stopped'));
  whileStopped();
  await sleep(ms);
  signal(pid, 'SIGCONT');
}

/**
 * For a test that must act during a scan and then let it run to its end, and so cannot ask for an hour. The scan gets
 * 1 s for each phase. `attempt` calls `acted` once it has acted, with the phase's number if that is not the first.
 * If the clock shows that it acted too late, the scan is repeated for twice as long. The verdict plays no part in that.
 */
export async function actInTime<Result extends { startTime?: string }>(
  attempt: (seconds: number, acted: (phase?: number) => void) => Promise<Result>,
) {
  for (const seconds of [1, 2, 4, 8, 16]) {
    const firstActs = new Map<number, number>();
    const result = await attempt(seconds, (phase = 1) => {
      if (!firstActs.has(phase)) firstActs.set(phase, Date.now());
    });
    const endOf = (phase: number) => Date.parse(result.startTime!) + phase * seconds * 1000;
    if (firstActs.size > 0 && [...firstActs].every(([phase, atMs]) => atMs < endOf(phase)))
      return { result, seconds };
  }
  throw new Error('the test never acted before the scan had ended');
}
