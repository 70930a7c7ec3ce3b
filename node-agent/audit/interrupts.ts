// The tick, and the interrupts of devices.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseIdMask } from '../../common/id-list.ts';
import { firstFew } from '../../common/wording.ts';
import { type Result, ok, problemOn, unknown } from './finding.ts';
import { among, cpuFile, isolcpusWith, kernelList, outside, readProc, type Context } from './context.ts';
import { remedyFor } from './pod-isolation.ts';

const WATCH_MS = 500;
/** Half of the slowest tick that Linux can be built with. */
const TICKING_HZ = 50;

function timerCounts(context: Context): Map<number, number> {
  const text = readProc(context, 'interrupts') ?? '';
  const cpus = [...(text.split('\n', 1)[0] ?? '').matchAll(/CPU(\d+)/g)].map(([, id]) => Number(id));
  const counts = /^\s*LOC:(.*)/m.exec(text)?.[1]?.trim().split(/\s+/);
  return new Map(counts ? cpus.map((cpu, column) => [cpu, Number(counts[column])]) : []);
}

export async function checkTick(context: Context): Promise<Result> {
  const periodic = outside(context, cpuFile(context, 'nohz_full'));
  const remedy = 'Boot with nohz_full= for these CPUs, on a kernel with CONFIG_NO_HZ_FULL.';
  const unset = problemOn(periodic, (cpus) => `The tick never stops for a task on ${cpus}.`, remedy);
  if (unset) return unset;
  const [before, began] = [timerCounts(context), performance.now()];
  if (before.size === 0)
    return unknown(
      'nohz_full is set, but /proc/interrupts is empty.',
      "Run with the host's own /proc, unmasked.",
    );
  await sleep(WATCH_MS);
  const [after, seconds] = [timerCounts(context), (performance.now() - began) / 1000];
  const rate = (cpu: number): number => (((after.get(cpu) ?? 0) - (before.get(cpu) ?? 0)) >>> 0) / seconds;
  const ticking = context.cpus.filter((cpu) => rate(cpu) > TICKING_HZ);
  const worst = Math.round(Math.max(...ticking.map(rate)));
  return (
    problemOn(
      ticking,
      (cpus) => `Despite nohz_full, up to ${worst} timer interrupts a second reach ${cpus}.`,
      'Keep one runnable task on each CPU, and let it poll rather than sleep on timers.',
    ) ?? ok('The tick has stopped.')
  );
}

interface Irq {
  label: string;
  /** The audited CPUs that receive the interrupt. */
  cpus: number[];
  /** A managed interrupt, which only the kernel can move. Only newer kernels show that, by a read-only affinity. */
  isManaged: boolean;
}

/** The interrupts in use: procfs has a subfolder for each of their handlers. */
function readIrqs(context: Context): Irq[] {
  const root = join(context.host.proc, 'irq');
  return readdirSync(root)
    .filter((name) => /^\d+$/.test(name))
    .sort((a, b) => Number(a) - Number(b))
    .flatMap((number) => {
      const handler = readdirSync(join(root, number), { withFileTypes: true }).find((entry) =>
        entry.isDirectory(),
      );
      if (!handler) return [];
      const list =
        readProc(context, `irq/${number}/effective_affinity_list`) ??
        readProc(context, `irq/${number}/smp_affinity_list`);
      const isManaged = (statSync(join(root, number, 'smp_affinity_list')).mode & 0o200) === 0;
      return [
        { label: `${number} (${handler.name})`, cpus: among(context, kernelList(context, list)), isManaged },
      ];
    });
}

const cpusHit = (context: Context, irqs: Irq[]): number[] =>
  among(
    context,
    irqs.flatMap(({ cpus }) => cpus),
  );

function problemOf(context: Context, irqs: Irq[], kind: string, remedy: string): Result | undefined {
  const reaching = irqs.filter(({ cpus }) => cpus.length > 0);
  const names = firstFew(reaching.map(({ label }) => label));
  return problemOn(cpusHit(context, irqs), (cpus) => `${kind} go to ${cpus}: ${names}.`, remedy);
}

const readMovable = (context: Context): Irq[] => readIrqs(context).filter(({ isManaged }) => !isManaged);

/** The audited CPUs that receive an interrupt which could be moved. */
export const takingInterrupts = (context: Context): number[] => cpusHit(context, readMovable(context));

/** The audited CPUs that a new interrupt may be given. */
export const openToInterrupts = (context: Context): number[] =>
  among(context, parseIdMask(readFileSync(join(context.host.proc, 'irq/default_smp_affinity'), 'utf8')));

export function checkIrqs(context: Context): Result {
  const usual = 'Boot with irqaffinity= set to the housekeeping CPUs, and ban these CPUs in irqbalance.';
  const remedy = remedyFor(context, ['interrupts'], usual);
  return (
    problemOf(context, readMovable(context), 'Device interrupts', remedy) ??
    problemOn(openToInterrupts(context), (cpus) => `A new device interrupt may go to ${cpus}.`, remedy) ??
    ok('Device interrupts go elsewhere.')
  );
}

export function checkManagedIrqs(context: Context): Result {
  const exposed = { ...context, cpus: outside(context, isolcpusWith(context, 'managed_irq')) };
  if (exposed.cpus.length === 0) return ok("A device's queue interrupts these CPUs only for their own I/O.");
  const remedy = 'Boot with isolcpus=managed_irq, followed by these CPUs.';
  const managed = readIrqs(exposed).filter(({ isManaged }) => isManaged);
  if (managed.length === 0)
    return unknown('No interrupt shows as managed, but older kernels do not tell.', remedy);
  return (
    problemOf(exposed, managed, 'Interrupts that cannot be moved', remedy) ??
    ok('Managed interrupts go elsewhere.')
  );
}
