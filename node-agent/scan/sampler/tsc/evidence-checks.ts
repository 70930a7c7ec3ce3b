// Records the faults, doubts and warnings that weaken the samplers' evidence.
import { formatDuration } from '../../../../common/duration.ts';
import { counted } from '../../../../common/wording.ts';
import type { Total } from '../native/ring.ts';
import type { Session } from '../session.ts';
import { distrustOfTsc, faultOfTsc } from './clock.ts';
import type { Dropped } from './gap-reader.ts';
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

export function checkDropped({ record, plan }: Session, { maxNs, doubtfulNs }: Dropped): void {
  if (maxNs === 0 || !record.tests.includes('firmware')) return;
  const tooFast = `${counted(record.untimedGaps, 'gap')} of up to ${formatDuration(maxNs)} came too fast to be given a cause`;
  if (doubtfulNs > plan.maxLatencyNs)
    record.stallDoubts.add(`${tooFast}. Raise the threshold, or leave a housekeeping core unwatched.`);
  else record.warnings.add(`${tooFast}. Each was within the limit, or a brief interrupt or task switch.`);
}

export function checkEvidence({ record }: Session, watched: readonly WatchedCpu[]): void {
  const anyLacks = (name: Total): boolean =>
    watched.some(({ ring }) => ring.get('observedNs') > 0 && !ring.get(name));
  if (anyLacks('realTime'))
    record.warnings.add('The scan ran without real-time priority, so other tasks could take time from it.');
  if (anyLacks('markerWorks'))
    record.warnings.add(
      'This processor does not show which gaps were interrupts, so more have no known cause.',
    );
}
