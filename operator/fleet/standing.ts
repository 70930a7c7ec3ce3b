// What a node has proved to a scan. Gates, holds, statuses, metrics and `quietnode report` all ask here.
import type { FleetView } from './caches.ts';
import type { NodeObject, RunObject, ScanObject } from './objects.ts';
import { isLater, outcomeOf } from './runs.ts';

export interface Standing<T = RunObject> {
  /** The run whose verdict is the node's: a failure until a later pass, and otherwise the last. */
  deciding?: T;
  isFailing: boolean;
  last?: T;
  lastPass?: T;
  lastFailure?: T;
}

const later = <T extends RunObject>(run: T, known: T | undefined): T =>
  known && isLater(known, run) ? known : run;

/**
 * `runs` are one node's under one scan. A gate gives `current`, the name of the run for the node's present boot and
 * settings: no other pass then counts. A verification tests settings that a node keeps only if it passes, so it decides
 * only where there is nothing else.
 */
export function standingOf<T extends RunObject>(runs: T[], current?: string): Standing<T> {
  let [last, lastPass, lastFailure, lastVerification]: (T | undefined)[] = [];
  for (const run of runs) {
    const verdict = outcomeOf(run)?.verdict;
    if (verdict && run.spec.trigger === 'Verification') lastVerification = later(run, lastVerification);
    if (!verdict || run.spec.trigger === 'Verification') continue;
    last = later(run, last);
    if (verdict === 'Passed') lastPass = later(run, lastPass);
    if (verdict === 'Failed') lastFailure = later(run, lastFailure);
  }
  const isFailing = lastFailure !== undefined && later(lastFailure, lastPass) === lastFailure;
  const latest = current
    ? runs.find(({ metadata }) => metadata.name === current)
    : (last ?? lastVerification);
  const deciding = outcomeOf(latest) && (isFailing ? lastFailure : latest);
  return { deciding, isFailing, last, lastPass, lastFailure };
}

/** Without those of an earlier scan or Node of the same name, which a backup may have brought. */
export const runsOf = (fleet: FleetView, scan: ScanObject, { metadata }: NodeObject): RunObject[] =>
  fleet.runs
    .on(metadata.name)
    .filter(({ spec }) => spec.scanUid === scan.metadata.uid && spec.nodeUid === metadata.uid);
