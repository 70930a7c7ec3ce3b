// Writes a scan's LatencyScanRuns.
import { inBatches } from '../../common/lists.ts';
import { type LatencyScanSpec, parametersOfScan } from '../../crds/latency-scan.ts';
import type { LatencyScanRunSpec } from '../../crds/latency-scan-run.ts';
import { LABEL, labelValue, LATENCY_SCAN } from '../../crds/names.ts';
import { finishedStatus, unmeasured } from '../../crds/run-status.ts';
import { NODE, referenceTo } from '../../kube/objects.ts';
import type { Context } from '../fleet/context.ts';
import type { RunObject } from '../fleet/objects.ts';
import { outcomeOf, profileServed } from '../fleet/runs.ts';
import type { Answer, NodeRequest } from '../nodes/requests.ts';
import type { ScanInput } from './requests.ts';
import { type RunPlan, startAllowanceMs } from './run-plan.ts';

const startBy = ({ agentTimeoutMs }: Context, attempt?: number): string =>
  new Date(Date.now() + startAllowanceMs(attempt, agentTimeoutMs)).toISOString();

export async function carryOut(
  context: Context,
  { abandon, retry, remove }: RunPlan,
  goOn?: () => boolean,
): Promise<void> {
  const { runs } = context.fleet;
  await inBatches(abandon, ({ run, reason }) => runs.patch(run, { spec: { abandoned: reason } }));
  await inBatches(retry, (run) => {
    const attempt = (run.spec.attempt ?? 1) + 1;
    return runs.patch(run, { spec: { attempt, startBy: startBy(context, attempt) } });
  });
  await inBatches(remove, (run) => runs.delete(run), goOn);
}

/** No agent ends a run that was given up, and `kubectl get` shows only what its status says. */
export async function finishAbandoned({ fleet }: Context, runs: RunObject[]): Promise<void> {
  await inBatches(
    runs.filter(({ spec }) => spec.abandoned !== undefined),
    async (run) => {
      const { result, bootId = '', startedAt = run.metadata.creationTimestamp, attempt } = run.status ?? {};
      const outcome = outcomeOf(run);
      if (!outcome || (outcome.verdict === result?.verdict && outcome.reason === result.reason)) return;
      const begun = { bootId, startedAt, attempt };
      await fleet.runs.writeStatus(
        run,
        finishedStatus(run.metadata.generation, begun, {
          ...unmeasured(undefined, ''),
          ...outcome,
          tests: [],
        }),
      );
    },
  );
}

function triggerOf({ purpose }: NodeRequest, { schedule }: LatencyScanSpec): LatencyScanRunSpec['trigger'] {
  if (purpose === 'round') return schedule === undefined ? 'Once' : 'Schedule';
  return purpose === 'qualification' ? 'Qualification' : 'Verification';
}

/** A drain that `failed` is put on record as an abandoned run, so that no leader drains the node for it again. */
async function create(
  context: Context,
  input: ScanInput,
  request: NodeRequest,
  { failed }: Answer,
): Promise<void> {
  const { scan, spec: scanSpec, round } = input;
  const { node, run, purpose } = request;
  const { name: nodeName, uid: nodeUid } = node.metadata;
  const { name: scanName, uid: scanUid } = scan.metadata;
  const spec: LatencyScanRunSpec = {
    scanName,
    scanUid,
    nodeName,
    nodeUid,
    trigger: triggerOf(request, scanSpec),
    round: purpose === 'round' ? round?.number : undefined,
    profile: profileServed(purpose),
    parameters: parametersOfScan(scanSpec),
    startBy: startBy(context),
    abandoned: failed,
    unconfirmed: failed || scanSpec.busyNodes === 'Allow' ? undefined : true,
  };
  const labels = { [LABEL.node]: labelValue(nodeName), [LABEL.scan]: labelValue(scanName) };
  const ownerReferences = [referenceTo(LATENCY_SCAN, scan.metadata)];
  await context.fleet.runs.create({ metadata: { name: run, labels, ownerReferences }, spec });
  const [about, message] = [
    referenceTo(NODE, node.metadata),
    `The scan ${scanName} has started (${spec.trigger}), as the LatencyScanRun ${run}.`,
  ];
  if (failed)
    void context.record(about, { reason: 'DrainFailed', message: `${scanName}: ${failed}`, warning: true });
  // A round that moves no pod spares the API server an Event for each node.
  else if (purpose !== 'round' || scanSpec.busyNodes === 'Drain')
    void context.record(about, { reason: 'ScanStarted', message });
}

/** Begins a run on a node that is empty. For one that exists, the answer is whether it had the node to itself. */
export async function takeAnswer(
  context: Context,
  input: ScanInput,
  request: NodeRequest,
  answer: Answer,
): Promise<void> {
  const [{ runs }, { run }] = [context.fleet, answer];
  if (run)
    await runs.patch(run, { spec: answer.failed ? { abandoned: answer.failed } : { unconfirmed: null } });
  else if (answer.failed || request.change !== 'next') await create(context, input, request, answer);
}
