// The checks that each read a setting of the kernel.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseIdMask } from '../../common/id-list.ts';
import { nameCpus } from '../hardware/cpu-sets.ts';
import { CPU_FOLDER } from '../hardware/machine.ts';
import { type Result, ok, problem, problemOn, unknown } from './finding.ts';
import { among, cpuFile, kernelArguments, kernelList, readSys, readSysctl, type Context } from './context.ts';

const WORKQUEUE_MASK = 'devices/virtual/workqueue/cpumask';
const HUGE_PAGES = 'kernel/mm/transparent_hugepage/enabled';

export function checkWorkqueues(context: Context): Result {
  const mask = parseIdMask(readFileSync(join(context.host.sys, WORKQUEUE_MASK), 'utf8'));
  const remedy = `Write the mask of the housekeeping CPUs to /sys/${WORKQUEUE_MASK}.`;
  return (
    problemOn(among(context, mask), (cpus) => `Unbound kernel workers may run on ${cpus}.`, remedy) ??
    ok('Unbound kernel workers run elsewhere.')
  );
}

export function checkSiblings(context: Context): Result {
  const { cpus, sets } = context;
  const quiet = new Set([...cpus, ...sets.isolated]);
  const busySiblings = (cpu: number): number[] =>
    cpuFile(context, `cpu${cpu}/topology/thread_siblings_list`).filter((sibling) => !quiet.has(sibling));
  const shared = cpus.filter((cpu) => busySiblings(cpu).length > 0);
  const describe = (names: string): string =>
    `Ordinary work on ${nameCpus(shared.flatMap(busySiblings))} shares a core with ${names}.`;
  const remedy = "Isolate whole cores, and give the kubelet's CPU manager the option full-pcpus-only.";
  return problemOn(shared, describe, remedy) ?? ok('No core is shared with a CPU that does ordinary work.');
}

/** constant_tsc, nonstop_tsc and tsc_adjust, by the numbers that modalias gives them. */
const STABLE_TSC_FEATURES = ['0068', '0078', '0121'];

/** The kernel drops the watchdog of a stable TSC: from 5.16 with up to 2 packages, and from 6.5 with up to 4. */
function trustsTscByDefault(context: Context): boolean {
  const features = readSys(context, `${CPU_FOLDER}/modalias`)?.split(',') ?? [];
  const [major = 0, minor = 0] = readSysctl(context, 'osrelease')?.split(/\D/).map(Number) ?? [];
  const release = major * 1000 + minor;
  const packages = new Set(
    context.sets.online.map((cpu) =>
      readSys(context, `${CPU_FOLDER}/cpu${cpu}/topology/physical_package_id`),
    ),
  );
  const isStable = STABLE_TSC_FEATURES.every((feature) => features.includes(feature));
  return isStable && release >= 5016 && packages.size <= (release >= 6005 ? 4 : 2);
}

export function checkClock(context: Context): Result {
  const source = readSys(context, 'devices/system/clocksource/clocksource0/current_clocksource');
  if (source === undefined)
    return unknown('The kernel names no clock source.', "Point --sys-root at the host's /sys.");
  if (source !== 'tsc')
    return problem(
      `The clock source is ${source}, which is slower to read than tsc.`,
      'Boot with clocksource=tsc. If the kernel log calls the TSC unstable, update the firmware.',
    );
  const isOff = kernelArguments(context, 'tsc').some(
    (value) => value === 'nowatchdog' || value === 'reliable',
  );
  return isOff || trustsTscByDefault(context)
    ? ok('The clock source is tsc, with no watchdog.')
    : problem("The clock's watchdog visits each CPU in turn, twice a second.", 'Boot with tsc=nowatchdog.');
}

export function checkWatchdogs(context: Context): Result {
  const isOn = ['soft_watchdog', 'nmi_watchdog'].some((name) => readSysctl(context, name) === '1');
  const watched = isOn ? kernelList(context, readSysctl(context, 'watchdog_cpumask')) : [];
  const remedy = 'Boot with nosoftlockup nmi_watchdog=0, or take these CPUs out of kernel.watchdog_cpumask.';
  return (
    problemOn(among(context, watched), (cpus) => `A lock-up watchdog interrupts ${cpus}.`, remedy) ??
    ok('No lock-up watchdog runs on these CPUs.')
  );
}

export function checkHugePages(context: Context): Result {
  const mode = /\[(\w+)\]/.exec(readSys(context, HUGE_PAGES) ?? '[never]')?.[1];
  if (mode === 'never') return ok('Transparent huge pages are off.');
  return problem(
    `Transparent huge pages are set to ${mode ?? 'on'}, and merging pages stalls the tasks that use them.`,
    `Boot with transparent_hugepage=never, or write never to /sys/${HUGE_PAGES}.`,
  );
}

export function checkNumaBalancing(context: Context): Result {
  if ((readSysctl(context, 'numa_balancing') ?? '0') === '0') return ok('NUMA balancing is off.');
  return problem("NUMA balancing keeps making tasks' pages fault.", 'Set kernel.numa_balancing=0.');
}

export function checkThrottling(context: Context): Result {
  const [runtime = '-1', period] = ['runtime', 'period'].map((name) =>
    readSysctl(context, `sched_rt_${name}_us`),
  );
  if (runtime === '-1' || runtime === period) return ok('Real-time tasks are not throttled.');
  return problem(
    `A real-time task may be stopped after ${runtime} µs of each ${period ?? '1000000'}.`,
    'Set kernel.sched_rt_runtime_us=-1, and run stalld so that kernel threads do not starve.',
  );
}
