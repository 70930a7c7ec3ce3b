// OpenShift's default PerformanceProfile boots with isolcpus=managed_irq alone. Interrupts and load balancing then
// leave a CPU only while a pod with CRI-O's annotations holds it.
import { type Context, isolcpusWith, kernelArguments } from './context.ts';

/** Each has a field of the PerformanceProfile that takes it off the CPUs for good. */
const FIELDS = {
  interrupts: 'globallyDisableIrqLoadBalancing: true',
  balancing: 'cpu.balanceIsolated: false',
};

export type Disturbance = keyof typeof FIELDS;

/** TuneD's own profiles give this argument or managed_irq, and only OpenShift's gives both. */
const isOpenShift = (context: Context): boolean => kernelArguments(context, 'tuned.non_isolcpus').length > 0;

/** The audited CPUs that are set up in that way, wholly or, on OpenShift, in part. */
export function isolatedPerPod(context: Context): number[] {
  const forGood = isOpenShift(context) ? [] : isolcpusWith(context, 'domain');
  const managed = isolcpusWith(context, 'managed_irq');
  return context.cpus.filter((cpu) => managed.includes(cpu) && !forGood.includes(cpu));
}

/** The remedy for these disturbances. `elsewhere` is that for a node with no PerformanceProfile. */
export function remedyFor(context: Context, disturbances: readonly Disturbance[], elsewhere: string): string {
  if (isolatedPerPod(context).length === 0) return elsewhere;
  const fields = `${disturbances.map((name) => FIELDS[name]).join(' and ')} in the PerformanceProfile`;
  return isOpenShift(context) ? `Set ${fields}.` : `${elsewhere} On OpenShift, set ${fields}.`;
}
