// A NodeTuning's status, worked out from its index.
import { clip, counted, firstFew } from '../../common/wording.ts';
import { toConditions } from '../../crds/conditions.ts';
import { ANNOTATION } from '../../crds/names.ts';
import type { NodeProblem, NodeTuningSpec, NodeTuningStatus } from '../../crds/node-tuning.ts';
import type { FleetView } from '../fleet/caches.ts';
import { findingsOf, NO_NODES, type Summary } from '../fleet/conditions.ts';
import { liveSpec, type TuningObject } from '../fleet/objects.ts';
import { OUTDATED } from './node-phase.ts';
import type { PhaseIndex } from './phase-index.ts';
import { type ProblemInput, type Problems, problemsOf } from './problems.ts';
import { type Rollout, slotsFor } from './slots.ts';

const LISTED = 5;

export interface StatusInput extends ProblemInput {
  /** Nodes whose write is on its way. */
  admitted: ReadonlySet<string>;
  scans: FleetView['scans'];
}

type Counts = NodeTuningStatus['nodes'];

/** The nodes whose soak `Ready` waits for. A soak that nobody asked for counts only while it holds other nodes up. */
export function soaking(spec: NodeTuningSpec | undefined, index: PhaseIndex): number {
  return spec?.rollout.soak === undefined && index.count(...OUTDATED) === 0 ? 0 : index.count('soaking');
}

function countsOf(spec: NodeTuningSpec | undefined, index: PhaseIndex, problems: Problems): Counts {
  const drifted = soaking(spec, index) > 0 ? index.count('drifted') : problems.drifted.length;
  const done = index.count('ready', 'soaking', 'drifted') - soaking(spec, index);
  // A fleet always has some node down. One that went down long after its change does not undo a finished rollout.
  const isFinished = done + index.count('down') >= index.selected;
  const late = [...index.at('down').values()].filter(
    ({ health }) => isFinished && health?.state === 'down' && health.isLate,
  ).length;
  return {
    selected: index.selected,
    ready: done - drifted + late,
    pending: index.count('pending'),
    changing: index.count('changing', 'lagging', 'soakingOld') + soaking(spec, index),
    failed: index.count('failed', 'stuck', 'rejected', 'down') - late,
    drifted,
    restoring: index.count('restoring'),
  };
}

function restoring(name: string, index: PhaseIndex, [first]: NodeProblem[]): Summary {
  const nodes = [...index.at('restoring').keys()].sort();
  const waiting = `Waiting for ${firstFew(nodes)} to restore the defaults.`;
  const wayOut = `To give up on a dead node, delete it, or: kubectl annotate nodetuning ${name} ${ANNOTATION.abandonNodes}=${first?.node ?? nodes[0] ?? 'NODE'}`;
  if (!first) return { state: 'Reconciling', reason: 'Restoring', message: `${waiting} ${wayOut}` };
  const message = `${waiting} ${first.node}: ${clip(first.message, 768)} ${wayOut}`;
  return { state: 'Stalled', reason: first.reason, message };
}

function blamed([first, ...others]: NodeProblem[]): Summary | undefined {
  if (!first) return undefined;
  const nodes = others.length > 0 ? `${first.node} (and ${others.length} more)` : first.node;
  return { state: 'Stalled', reason: first.reason, message: `${nodes}: ${clip(first.message, 768)}` };
}

function skippedNote({ settings }: NodeTuningSpec, { skipped }: PhaseIndex): string {
  if (skipped.size === 0) return '';
  const nodes = [...skipped.values()].reduce((sum, count) => sum + count);
  const most = `${skipped.size > 1 ? 'up to ' : ''}${Math.max(...skipped.keys())}`;
  return ` ${counted(nodes, 'node')} skipped ${most} of ${counted(settings.length, 'setting')}; each NodeTuningState says which, and why.`;
}

function finished(spec: NodeTuningSpec, index: PhaseIndex): Summary {
  if (index.selected === 0) return NO_NODES;
  const [nodes, skipped] = [counted(index.selected, 'node'), skippedNote(spec, index)];
  if (spec.mode !== 'DryRun')
    return { state: 'Ready', reason: 'Applied', message: `Applied to ${nodes}.${skipped}` };
  const message = `Planned for ${nodes}; nothing was written. Each NodeTuningState holds its plan.${skipped}`;
  return { state: 'Ready', reason: 'Planned', message };
}

const doneSoFar = ({ spec, index }: Rollout): string =>
  `${index.count('ready', 'soaking') - soaking(spec, index)} of ${counted(index.selected, 'node')} done`;

function progressing(at: Rollout, draining: string[]): Summary {
  const {
    spec: { rollout },
    index,
  } = at;
  const listed = (phase: 'changing' | 'soaking', suffix = ''): string =>
    index.count(phase) > 0 ? `; ${phase} ${firstFew([...index.at(phase).keys()].sort(), 3)}${suffix}` : '';
  const verified = rollout.verifyWith ? `, each verified by the LatencyScan ${rollout.verifyWith}` : '';
  const drains = draining.length > 0 ? `; draining ${firstFew(draining, 3)}` : '';
  const message = `${doneSoFar(at)}${drains}${listed('changing', verified)}${soaking(at.spec, index) > 0 ? listed('soaking') : ''}.`;
  return { state: 'Reconciling', reason: 'RollingOut', message };
}

/** Whether any node is on its way, and needs nobody's help. */
function isMoving(rollout: Rollout, blocking: NodeProblem[]): boolean {
  const { spec, index, admitted } = rollout;
  const blocked = new Set(blocking.map(({ node }) => node));
  const changing = [...index.at('changing').keys()].some((node) => !blocked.has(node));
  const soaks = soaking(spec, index);
  const awaitsSoak =
    soaks > 0 && (spec.rollout.soak !== undefined || slotsFor(rollout, 'pending') + soaks > 0);
  return changing || admitted.size > 0 || awaitsSoak;
}

/** Whether a node with a slot to go to is being emptied for its scan, or is about to be. */
function isEmptying(rollout: Rollout, blocking: NodeProblem[]): boolean {
  const { spec, index } = rollout;
  if (spec.rollout.paused || blocking.some(({ node }) => index.get(node)?.awaits === 'empty')) return false;
  return index.count('pending') > 0 && slotsFor(rollout, 'pending') > 0;
}

function unfinished(rollout: Rollout, { blocking, draining }: Problems, lacksScan: boolean): Summary {
  const { spec, index } = rollout;
  const moving = draining.length > 0 || isMoving(rollout, blocking);
  const stalled = moving || (!lacksScan && isEmptying(rollout, blocking)) ? undefined : blamed(blocking);
  if (stalled) return stalled;
  if (lacksScan) {
    const message = `There is no valid LatencyScan "${spec.rollout.verifyWith ?? ''}"; create it, or correct rollout.verifyWith.`;
    return { state: 'Stalled', reason: 'ScanNotFound', message };
  }
  if (moving || !spec.rollout.paused || spec.mode === 'DryRun' || index.count(...OUTDATED) === 0)
    return progressing(rollout, draining);
  const message = `${doneSoFar(rollout)}, and paused; set rollout.paused to false to go on.`;
  return { state: 'NotReady', reason: 'Paused', message };
}

function summarize(tuning: TuningObject, input: StatusInput, nodes: Counts, problems: Problems): Summary {
  const { index, admitted, scans } = input;
  const { name, deletionTimestamp } = tuning.metadata;
  const { value: spec, problem } = tuning.spec;
  if (deletionTimestamp) return restoring(name, index, problems.restoring);
  if (!spec)
    return { state: 'Stalled', reason: 'InvalidSpec', message: `${problem}. The nodes keep what they have.` };
  const rejection = index.count('rejected') > 0 ? blamed(problems.blocking) : undefined;
  if (rejection) return rejection;
  const { verifyWith } = spec.rollout;
  const lacksScan = verifyWith !== undefined && spec.mode !== 'DryRun' && !liveSpec(scans.get(verifyWith));
  if (nodes.ready + nodes.drifted < nodes.selected)
    return unfinished({ spec, index, admitted }, problems, lacksScan);
  if (nodes.restoring > 0) return restoring(name, index, problems.restoring);
  return blamed(problems.drifted) ?? finished(spec, index);
}

/** `recheckAt` is when time alone will change the status. */
export function tuningStatus(
  tuning: TuningObject,
  input: StatusInput,
): { status: NodeTuningStatus; recheckAt: number } {
  const hasScan = liveSpec(input.scans.get(tuning.spec.value?.rollout.verifyWith ?? ''));
  const problems = problemsOf(hasScan ? input : { ...input, waits: [] });
  const nodes = countsOf(tuning.spec.value, input.index, problems);
  const summary = summarize(tuning, input, nodes, problems);
  const { generation } = tuning.metadata;
  const conditions = toConditions(findingsOf(summary), generation, tuning.status?.conditions);
  const failures = [...problems.blocking, ...problems.restoring, ...problems.drifted]
    .slice(0, LISTED)
    .map((problem) => ({ ...problem, message: clip(problem.message, 768) }));
  const skippedSettings = Math.max(0, ...input.index.skipped.keys());
  return {
    status: { observedGeneration: generation, conditions, nodes, skippedSettings, failures },
    recheckAt: problems.nextSilentAt,
  };
}
