// Finds the node's last scan result when the agent starts, so that a restart does not clear the verdict's metrics.
import * as z from 'zod';
import { messageOf } from '../../common/errors.ts';
import { isProvisional, latencyScanRunSpec, latencyScanRunStatus } from '../../crds/latency-scan-run.ts';
import { LABEL, labelValue, LATENCY_SCAN_RUN } from '../../crds/names.ts';
import type { ScanResult } from '../../crds/scan-result.ts';
import { backoffMs, pause } from '../../kube/backoff.ts';
import { completeResult } from '../scan/result/test-results.ts';
import type { AgentContext } from './context.ts';

const reportedRun = z.object({
  spec: latencyScanRunSpec.pick({ nodeName: true, abandoned: true }),
  status: latencyScanRunStatus,
});

async function listLastResult({ client, node }: AgentContext): Promise<ScanResult | undefined> {
  let last: { result: ScanResult; finishedAt: string } | undefined;
  await client.list(LATENCY_SCAN_RUN, { labelSelector: `${LABEL.node}=${labelValue(node)}` }, (raw) => {
    const run = reportedRun.safeParse(raw).data;
    if (run?.spec.nodeName !== node || isProvisional(run.status)) return;
    const { result, finishedAt = '' } = run.status;
    // The operator writes this result for a run that it gives up on, which says nothing of the node.
    if (run.spec.abandoned !== undefined && result?.verdict === 'Inconclusive') return;
    if (result && (!last || finishedAt >= last.finishedAt))
      last = { result: completeResult(result), finishedAt };
  });
  return last && { ...last.result, endTime: last.result.endTime ?? last.finishedAt };
}

/** Lists all of the node's runs, since the announced one may be unfinished or deleted. Retries until the agent stops. */
export async function fetchLastResult(context: AgentContext): Promise<ScanResult | undefined> {
  const { client, log, signal } = context;
  for (let failures = 0; !signal.aborted; failures++) {
    try {
      return await listLastResult(context);
    } catch (error) {
      log.warn({ error: messageOf(error) }, "cannot list the node's runs; trying again");
      await pause(backoffMs(failures, client.deadlineMs, error), signal);
    }
  }
  return undefined;
}
