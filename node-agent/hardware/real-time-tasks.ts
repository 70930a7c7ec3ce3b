// Finds pollers: real-time tasks that never sleep. They starve lower-priority tasks, and whatever waits for those hangs.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { HostPaths } from './host.ts';
import { readCpuList } from './isolation.ts';
import { readIfPresent } from './kernel-files.ts';
import { CPU_FOLDER } from './machine.ts';

export interface Thread {
  id: number;
  name: string;
  /** `R` is running or waiting for a CPU. */
  state: string;
  /** Where it runs, or last ran. */
  cpu: number;
  /** 0 for an ordinary task, 1 to 99 for a real-time one, and 100 for SCHED_DEADLINE. */
  priority: number;
  isKernel: boolean;
  /** False for a kernel thread that is tied to its CPU or its workqueue. */
  isMovable: boolean;
  cpuTicks: number;
}

export type RealTimeTask = Pick<Thread, 'id' | 'name' | 'cpu' | 'priority'>;

/** The names of a scan's own processes, which give way to every other real-time task. */
export const SCAN_NAME = 'quietnode-scan';
export const SAMPLER_NAME = 'quietnode-tsc';

const SCHED_DEADLINE = 6;
const PF_KTHREAD = 0x200000;
const PF_NO_SETAFFINITY = 0x4000000;
const RECHECKS = 4;
const RECHECK_EVERY_MS = 12;

/** Reads a line of /proc/ID/stat, whose fields proc(5) numbers from 1. A name may contain spaces and brackets. */
export function parseStat(line: string): Thread {
  const nameEnd = line.lastIndexOf(')');
  const rest = line.slice(nameEnd + 2).split(' ');
  const field = (number: number): number => Number(rest[number - 3]);
  return {
    id: parseInt(line),
    name: line.slice(line.indexOf('(') + 1, nameEnd),
    state: rest[0] ?? '',
    cpu: field(39),
    priority: field(41) === SCHED_DEADLINE ? 100 : field(40),
    isKernel: (field(9) & PF_KTHREAD) !== 0,
    isMovable: (field(9) & PF_NO_SETAFFINITY) === 0,
    cpuTicks: field(14) + field(15),
  };
}

/** A task may exit while its files are being read. */
function unlessGone<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

const idsIn = (folder: string): number[] =>
  (unlessGone(() => readdirSync(folder)) ?? []).map(Number).filter(Boolean);

export function readThread(host: HostPaths, id: number): Thread | undefined {
  return unlessGone(() => parseStat(readFileSync(join(host.proc, `${id}/task/${id}/stat`), 'utf8')));
}

export function threadsOf(host: HostPaths, process: number | 'self'): number[] {
  return idsIn(join(host.proc, `${process}/task`));
}

/** Every thread that this procfs shows. Reading them interrupts none. */
export function listThreads(host: HostPaths): Thread[] {
  return idsIn(host.proc)
    .flatMap((process) => threadsOf(host, process))
    .flatMap((id) => readThread(host, id) ?? []);
}

/** Ids from the procfs of another PID namespace mean other tasks in ours, so callers must not act on them. */
export function isOwnProcfs(host: HostPaths): boolean {
  return unlessGone(() => readlinkSync(join(host.proc, 'self'))) === String(process.pid);
}

/** The kernel's real-time threads are left out: one that stays runnable is waiting behind a poller. */
function wantsCpu({ state, priority, isKernel, name }: Thread): boolean {
  return state === 'R' && priority > 0 && !isKernel && ![SAMPLER_NAME, SCAN_NAME].includes(name);
}

export function isStillRunning(host: HostPaths, { id, cpu }: RealTimeTask): boolean {
  const now = readThread(host, id);
  return now !== undefined && wantsCpu(now) && now.cpu === cpu;
}

/** The poller of each CPU that has one. Tasks outside the PID namespace of `host.proc` go unseen. */
export async function findPollers(host: HostPaths): Promise<RealTimeTask[]> {
  let tasks = listThreads(host).filter(wantsCpu);
  for (let recheck = 0; recheck < RECHECKS && tasks.length > 0; recheck++) {
    await sleep(RECHECK_EVERY_MS);
    tasks = tasks.filter((task) => isStillRunning(host, task));
  }
  const strongestLast = tasks.toSorted((a, b) => a.priority - b.priority || a.cpuTicks - b.cpuTicks);
  const byCpu = new Map(
    strongestLast.map(({ id, name, cpu, priority }) => [cpu, { id, name, cpu, priority }]),
  );
  return [...byCpu.values()].sort((a, b) => a.cpu - b.cpu);
}

/** Each CPU's idle time so far, which stands still under a poller. */
export function readIdleTicks(host: HostPaths): Map<number, number> {
  const lines = (readIfPresent(join(host.proc, 'stat')) ?? '').matchAll(/^cpu(\d+)(?: \d+){3} (\d+) (\d+)/gm);
  return new Map([...lines].map(([, cpu, idle, iowait]) => [Number(cpu), Number(idle) + Number(iowait)]));
}

/** The CPUs of nohz_full=. */
export function readTickless(host: HostPaths): number[] {
  const files = { readFile: (path: string) => readIfPresent(join(host.sys, path)), listFolder: () => [] };
  return readCpuList(files, `${CPU_FOLDER}/nohz_full`);
}

/** A poller outside nohz_full= stalls RCU grace periods, and so hangs the many kernel writes that wait for one. */
export function findRcuBlocker(host: HostPaths, pollers: readonly RealTimeTask[]): RealTimeTask | undefined {
  const tickless = readTickless(host);
  return pollers.find(({ cpu }) => !tickless.includes(cpu));
}

export function nameTask({ id, name, cpu, priority }: RealTimeTask): string {
  return `the real-time task ${JSON.stringify(name)} (pid ${id}, priority ${priority}) on CPU ${cpu}`;
}
