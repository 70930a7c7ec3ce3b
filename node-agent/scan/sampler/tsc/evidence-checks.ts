// Records the faults, doubts and warnings that weaken the samplers' evidence.
import { formatDuration } from '../../../../common/duration.ts';
import type { Total } from '../native/ring.ts';
import type { Session } from '../session.ts';
import { distrustOfTsc, faultOfTsc } from './clock.ts';
import type { WatchedCpu } from '../native/watched-cpu.ts';

/** Call it before gaps are added, so that a bad clock is never reported as a failure. */
export function checkClock({ record, host, processor }: Session, watched: readonly WatchedCpu[]): void {
  const faults = watched.map(({ cpu, ring }) =>
    faultOfTsc({
      cpu,
      backwards: ring.get('backwards'),
      byTscNs: ring.get('byTscNs'),
      byClockNs: ring.get('byClockNs'),
    }),
  );
  const fault = faults.find((text) => text !== undefined) ?? distrustOfTsc(host, processor);
  const remedy = record.tests.includes('noise')
    ? 'Run firmware with the hwlat engine, or wakeup'
    : 'Use the hwlat engine';
  record.clockFault = fault && `Gaps cannot be timed, since ${fault}. ${remedy}.`;
}

export function checkEvidence({ record, plan }: Session, watched: readonly WatchedCpu[]): void {
  const droppedMaxNs = Math.max(0, ...watched.map(({ ring }) => ring.get('droppedMaxNs')));
  if (droppedMaxNs > 0 && record.tests.includes('firmware'))
    (droppedMaxNs > plan.maxLatencyNs ? record.stallDoubts : record.warnings).add(
      `${record.untimedGaps} gaps of up to ${formatDuration(droppedMaxNs)} came too fast to be given a cause. Raise the threshold.`,
    );
  const anyLacks = (name: Total): boolean =>
    watched.some(({ ring }) => ring.get('observedNs') > 0 && !ring.get(name));
  if (anyLacks('realTime'))
    record.warnings.add('The scan ran without real-time priority, so other tasks could take time from it.');
  if (anyLacks('markerWorks'))
    record.warnings.add(
      'This processor does not show which gaps were interrupts, so more have no known cause.',
    );
}
