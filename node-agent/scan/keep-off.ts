// Keeps a scan's caller off the watched CPUs, where each message, probe or scrape that it handles would be a gap.
import type { ScanPlan } from '../../crds/scan-parameters.ts';
import { joinCgroup, leaveCpuset } from '../hardware/cgroup.ts';
import { type CpuSets, matchCpus, readCpuSets } from '../hardware/cpu-sets.ts';
import type { HostPaths } from '../hardware/host.ts';
import { EVERY_CPU, getAffinity, outsideCpuset } from '../hardware/scheduler.ts';
import { startAnchor } from './anchor/anchor.ts';
import { findRealTimePollers, rcuBlockerAmong } from './pollers/monitor.ts';
import {
  chooseSpareCpus,
  confineProcess,
  isOnCpus,
  type Occupied,
  withSiblings,
} from './sampler/spare-cpus.ts';

const LOOK_EVERY_MS = 1000;
const RETRY_EVERY_MS = 10_000;

/** The sets of CPUs to try, best first; none if the caller is to stay as it is. `own` are those that it has now. */
export function chooseCallerCpus(
  sets: CpuSets,
  occupied: Occupied,
  own: readonly number[],
  tests: ScanPlan['tests'],
): number[][] {
  const { watched, cores } = occupied;
  if (!own.some((cpu) => cores.includes(cpu))) return [];
  const unusable = [...occupied.unusable, ...watched];
  const spare = chooseSpareCpus(sets, { ...occupied, unusable }).cpus;
  // Not only the reserved CPUs, as the scan process has: the caller must outlast a poller that starves that process.
  const kept = chooseSpareCpus(
    { ...sets, allocatable: undefined },
    { ...occupied, unusable: [...unusable, ...sets.online.filter((cpu) => !own.includes(cpu))] },
  ).cpus;
  // On one CPU it could not. Its work does not count against `firmware`, and the scheduler prefers that idle CPU anyway.
  if (kept.length === 1 && tests.join() === 'firmware') return [];
  const sharesCore = kept.some((cpu) => cores.includes(cpu));
  return (sharesCore ? [spare, kept] : [kept, spare]).filter((cpus) => cpus.length > 0);
}

/** What this process has to undo. It outlasts a scan while a poller makes the way back unsafe. */
const moved: {
  affinity?: readonly number[];
  cgroup?: { home: string; endAnchor: () => void };
  retry?: NodeJS.Timeout;
} = {};

function leave(host: HostPaths, cpu: number): void {
  const endAnchor = startAnchor();
  if (!endAnchor) return;
  const home = leaveCpuset(host, cpu);
  if (home === undefined) endAnchor();
  else moved.cgroup = { home, endAnchor };
}

/** Gives the watched CPUs that it has left, or none. */
async function moveAway(host: HostPaths, plan: ScanPlan): Promise<number[]> {
  const sets = readCpuSets(host);
  const watched = matchCpus(plan.cpus, sets);
  if (watched.length === sets.online.length) return [];
  const pollers = await findRealTimePollers(host);
  const occupied = { watched, cores: withSiblings(host, watched), unusable: pollers.map(({ cpu }) => cpu) };
  const own = getAffinity(0);
  for (const cpus of chooseCallerCpus(sets, occupied, own, plan.tests)) {
    const outside = outsideCpuset(sets.online);
    // Newer kernels remember a mask, and would keep from the process the CPUs that its cpuset gains later.
    moved.affinity ??= sets.online.every((cpu) => own.includes(cpu) || outside.includes(cpu))
      ? EVERY_CPU
      : own;
    const isOutOfReach = cpus.every((cpu) => outside.includes(cpu));
    if (isOutOfReach && !moved.cgroup && !rcuBlockerAmong(host, pollers)) leave(host, cpus[0] ?? 0);
    if (confineProcess(host, cpus)) return watched;
  }
  return [];
}

async function moveBack(host: HostPaths): Promise<void> {
  if (moved.cgroup) {
    if (rcuBlockerAmong(host, await findRealTimePollers(host))) {
      moved.retry = setTimeout(() => void inTurn(() => moveBack(host)), RETRY_EVERY_MS).unref();
      return;
    }
    // If the cgroup refuses, the anchor stays, so that killing the container still kills this process.
    if (!joinCgroup(moved.cgroup.home, process.pid)) return;
    moved.cgroup.endAnchor();
  }
  if (moved.affinity) confineProcess(host, moved.affinity);
  moved.cgroup = moved.affinity = undefined;
}

let lastMove = Promise.resolve();

/** One move at a time. A failure is dropped: the scan process sees where its caller is, and says so in the result. */
const inTurn = (move: () => Promise<void>): Promise<void> =>
  (lastMove = lastMove.then(move).catch(() => undefined));

/** Moves this process off the CPUs of the plan, out of its cgroup if it must. Gives the function that moves it back. */
export async function keepOffWatchedCpus(host: HostPaths, plan: ScanPlan): Promise<() => Promise<void>> {
  let left: number[] = [];
  const move = async (): Promise<void> => {
    clearTimeout(moved.retry);
    left = await moveAway(host, plan);
  };
  await inTurn(move);
  // The kubelet changes a container's cpuset as pods come and go, which can undo an affinity.
  const timer = setInterval(() => {
    if (isOnCpus(left)) void inTurn(move);
  }, LOOK_EVERY_MS);
  return () => {
    clearInterval(timer);
    return inTurn(() => moveBack(host));
  };
}
