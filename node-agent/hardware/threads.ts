// What procfs tells of threads. Reading it interrupts none of them.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { parseIdList } from '../../common/id-list.ts';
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

/** Begins the names of a scan's own processes, which give way to every poller. */
export const OWN_PREFIX = 'quietnode-';
export const SCAN_NAME = `${OWN_PREFIX}scan`;
export const SAMPLER_NAME = `${OWN_PREFIX}tsc`;

const KTHREADD = 2;
const SCHED_DEADLINE = 6;
const PF_KTHREAD = 0x200000;
const PF_NO_SETAFFINITY = 0x4000000;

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

export function readThread(host: HostPaths, id: number, process = id): Thread | undefined {
  return unlessGone(() => parseStat(readFileSync(join(host.proc, `${process}/task/${id}/stat`), 'utf8')));
}

export function threadsOf(host: HostPaths, process: number | 'self'): number[] {
  return idsIn(join(host.proc, `${process}/task`));
}

export const listProcesses = (host: HostPaths): number[] => idsIn(host.proc);

/** Every thread that this procfs shows. */
export function listThreads(host: HostPaths): Thread[] {
  return listProcesses(host)
    .flatMap((process) => threadsOf(host, process))
    .flatMap((id) => readThread(host, id) ?? []);
}

/** Ids from the procfs of another PID namespace mean other tasks in ours, so callers must not act on them. */
export function isOwnProcfs(host: HostPaths): boolean {
  return unlessGone(() => readlinkSync(join(host.proc, 'self'))) === String(process.pid);
}

/** Only the host's PID namespace has the kernel's threads, and every task of the machine. */
export const seesAllTasks = (host: HostPaths): boolean => readThread(host, KTHREADD)?.isKernel === true;

/** The CPUs that a thread may run on, and how often it has gone to sleep. */
export function readPlacement(
  host: HostPaths,
  id: number,
  process: number,
): { allowed: number[]; sleeps: number } | undefined {
  const status =
    unlessGone(() => readFileSync(join(host.proc, `${process}/task/${id}/status`), 'utf8')) ?? '';
  const [, allowed, sleeps] =
    /^Cpus_allowed_list:\s*(\S+)$.*^voluntary_ctxt_switches:\s*(\d+)/ms.exec(status) ?? [];
  return allowed === undefined ? undefined : { allowed: parseIdList(allowed), sleeps: Number(sleeps) };
}

/** How many threads of the machine run or wait for a CPU, the caller included. */
export function countRunnable(host: HostPaths): number {
  return parseInt(readIfPresent(join(host.proc, 'loadavg'))?.split(' ')[3] ?? '0');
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
