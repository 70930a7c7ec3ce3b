// The checks for threads that can run on the audited CPUs.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../../common/errors.ts';
import { counted, firstFew } from '../../common/wording.ts';
import { parseStat } from '../hardware/threads.ts';
import { type Result, ok, problem, problemOn, unknown } from './finding.ts';
import { among, cpuFile, kernelArguments, kernelList, outside, readProc, type Context } from './context.ts';
import { remedyFor } from './pod-isolation.ts';

interface Thread {
  name: string;
  allowed: string;
  lastCpu: number;
  isMovable: boolean;
}

const seesAllTasks = (context: Context): boolean => readProc(context, '2/comm') === 'kthreadd';

const numbered = (folder: string): string[] => readdirSync(folder).filter((name) => /^\d+$/.test(name));

function unlessEnded<T>(read: () => T[]): T[] {
  try {
    return read();
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ESRCH') return [];
    throw error;
  }
}

function readThread(folder: string): Thread[] {
  const { name, state, cpu, isMovable } = parseStat(readFileSync(join(folder, 'stat'), 'utf8'));
  const allowed = /^Cpus_allowed_list:\s*(\S+)/m.exec(readFileSync(join(folder, 'status'), 'utf8'))?.[1];
  return state === 'Z' || allowed === undefined ? [] : [{ name, allowed, lastCpu: cpu, isMovable }];
}

function readThreads({ host }: Context): Thread[] {
  return numbered(host.proc)
    .filter((pid) => Number(pid) !== process.pid)
    .map((pid) => join(host.proc, pid, 'task'))
    .flatMap((tasks) => unlessEnded(() => numbered(tasks).map((tid) => join(tasks, tid))))
    .flatMap((folder) => unlessEnded(() => readThread(folder)));
}

export function checkStrayTasks(context: Context): Result {
  if (!seesAllTasks(context))
    return unknown(
      "The host's tasks cannot be seen from here.",
      "Run as root, with the host's /proc or in its PID namespace.",
    );
  const quiet = new Set([...context.cpus, ...context.sets.isolated]);
  const unbalanced = new Set(cpuFile(context, 'isolated'));
  // A thread pinned within the quiet CPUs is their workload. Most threads share a few lists, so parse each once.
  const threads = readThreads(context).filter(({ isMovable }) => isMovable);
  const reach = new Map(
    [...new Set(threads.map(({ allowed }) => allowed))].map((list) => {
      const cpus = kernelList(context, list);
      return [list, cpus.every((cpu) => quiet.has(cpu)) ? [] : among(context, cpus)];
    }),
  );
  // The scheduler moves no thread onto a CPU of isolcpus=, so such a CPU counts only if the thread is already there.
  const cpusOf = ({ allowed, lastCpu }: Thread): number[] =>
    reach.get(allowed)?.filter((cpu) => cpu === lastCpu || !unbalanced.has(cpu)) ?? [];
  const strays = threads.filter((thread) => cpusOf(thread).length > 0);
  const hit = among(context, [...new Set(strays.flatMap(cpusOf))]);
  const remedy =
    "Boot with systemd.cpu_affinity= set to the housekeeping CPUs, and use the kubelet's static CPU manager.";
  const names = firstFew([...new Set(strays.map(({ name }) => name))]);
  return (
    problemOn(
      hit,
      (cpus) => `${counted(strays.length, 'unpinned thread')} may run on ${cpus}: ${names}.`,
      hit.some((cpu) => !unbalanced.has(cpu)) ? remedyFor(context, ['balancing'], remedy) : remedy,
    ) ?? ok('Only threads that are pinned to these CPUs run on them.')
  );
}

export function checkRcu(context: Context): Result {
  const remedy = 'Boot with rcu_nocbs= or nohz_full= for these CPUs, on a kernel with CONFIG_RCU_NOCB_CPU.';
  const [asked, tickless] = [kernelArguments(context, 'rcu_nocbs'), cpuFile(context, 'nohz_full')];
  const isOffloader = (pid: string): boolean =>
    unlessEnded(() => [readProc(context, `${pid}/comm`)]).some((name) => /^rcuo[ps]\//.test(name ?? ''));
  // Once any CPU is offloaded, newer kernels give every CPU an rcuo thread, so the threads prove only kernel support.
  const canOffload = seesAllTasks(context) ? numbered(context.host.proc).some(isOffloader) : undefined;
  if (canOffload === false) return problem('RCU callbacks run on the CPU that queued them.', remedy);
  if (canOffload && asked.length + tickless.length === 0)
    return ok('This kernel offloads the RCU callbacks of all CPUs.');
  const local = outside(context, [...tickless, ...kernelList(context, asked.at(-1))]);
  return (
    problemOn(local, (cpus) => `RCU callbacks run on ${cpus}.`, remedy) ?? ok('RCU callbacks run elsewhere.')
  );
}
