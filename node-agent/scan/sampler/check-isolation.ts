// Recognises, before any time is spent, CPUs that are isolated only for the pod that holds them. No pod holds a watched CPU.
import { formatDuration } from '../../../common/duration.ts';
import { InputError } from '../../../common/errors.ts';
import type { ScanPlan } from '../../../crds/scan-parameters.ts';
import { type Context, cpuFile, outside } from '../../audit/context.ts';
import { openToInterrupts, takingInterrupts } from '../../audit/interrupts.ts';
import { type Disturbance, isolatedPerPod, remedyFor } from '../../audit/pod-isolation.ts';
import { nameCpus } from '../../hardware/cpu-sets.ts';
import { readIsolatedPartitions, sysFilesOf } from '../../hardware/isolation.ts';
import { limitOf } from '../result/samples.ts';

/** Under a longer limit than this, a CPU may well pass with its interrupts. */
const TIGHT_NS = 100_000;

const WORDS: Record<Disturbance, { name: string; remedy: string }> = {
  interrupts: { name: 'device interrupts', remedy: 'irqaffinity= set to the housekeeping CPUs' },
  balancing: { name: 'load balancing', remedy: 'domain added to isolcpus=' },
};

interface Exposure {
  text: string;
  takesInterrupts: boolean;
}

function findExposure(watched: Context): Exposure | undefined {
  const context = { ...watched, cpus: isolatedPerPod(watched) };
  const open = openToInterrupts(context);
  const unbalanced = [...cpuFile(context, 'isolated'), ...readIsolatedPartitions(sysFilesOf(context.host))];
  const cpusOf = { interrupts: open, balancing: outside(context, unbalanced) };
  const found = (['interrupts', 'balancing'] as const).filter((name) => cpusOf[name].length > 0);
  if (found.length === 0) return undefined;
  const list = (part: 'name' | 'remedy'): string => found.map((name) => WORDS[name][part]).join(' and ');
  const cpus = nameCpus([...new Set([...open, ...cpusOf.balancing])]);
  const remedy = remedyFor(context, found, `Boot with ${list('remedy')}.`);
  return {
    text: `isolcpus=managed_irq leaves ${list('name')} on ${cpus}, except while a pod with CRI-O's annotations runs there. ${remedy}`,
    // Among the open CPUs only: elsewhere an interrupt is about to move, or is a managed one that an older kernel does not mark.
    takesInterrupts: takingInterrupts({ ...context, cpus: open }).length > 0,
  };
}

/** Throws if `noise` or `wakeup` would fail for what such a pod is spared. Gives a warning if it only might. */
export function checkIsolation(plan: ScanPlan, context: Context): string | undefined {
  const tests = plan.tests.filter((test) => test !== 'firmware');
  let exposure: Exposure | undefined;
  try {
    exposure = tests.length > 0 ? findExposure(context) : undefined;
  } catch {
    // What cannot be read is no reason to refuse.
  }
  const doomed = exposure?.takesInterrupts && tests.find((test) => limitOf(test, plan) <= TIGHT_NS);
  if (!exposure || !doomed) return exposure?.text;
  throw new InputError(
    `tests: ${doomed} would fail, since ${exposure.text} To scan the node as it is, give a limit over ${formatDuration(TIGHT_NS)}`,
  );
}
