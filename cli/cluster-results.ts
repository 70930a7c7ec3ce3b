// A cluster's scan results, node by node.
import * as z from 'zod';
import { InputError } from '../common/errors.ts';
import { nearest } from '../common/wording.ts';
import { latencyScanSpec } from '../crds/latency-scan.ts';
import { digest, LABEL, labelValue, LATENCY_SCAN, LATENCY_SCAN_RUN } from '../crds/names.ts';
import { unmeasured } from '../crds/run-status.ts';
import { scanParameters, testsOf } from '../crds/scan-parameters.ts';
import { type ScanResult, storedResult } from '../crds/scan-result.ts';
import type { Client } from '../kube/client.ts';
import { metadata } from '../kube/objects.ts';
import { completeResult } from '../node-agent/scan/result/test-results.ts';
import { type RunObject, runObject } from '../operator/fleet/objects.ts';
import { outcomeOf, parameterList } from '../operator/fleet/runs.ts';
import { standingOf } from '../operator/fleet/standing.ts';
import { withCluster } from './cluster.ts';
import type { NodeResult, Report } from './report/fleet.ts';

const scanObject = z.object({
  metadata,
  spec: latencyScanSpec.optional().catch(undefined),
  status: z
    .object({
      nodes: z.object({ selected: z.number() }),
      waitingFor: z.array(z.object({ node: z.string(), message: z.string() })).catch([]),
    })
    .optional()
    .catch(undefined),
});
/** What the operator leaves out of a run. */
const evidence = z.object({
  spec: z.object({ parameters: scanParameters.optional().catch(undefined) }),
  status: z.object({ result: storedResult.transform(completeResult).nullish().catch(null) }).prefault({}),
});

type Run = RunObject & { evidence: z.output<typeof evidence> };

async function findScan(client: Client, name: string): Promise<z.output<typeof scanObject>> {
  const scans = new Map<string, z.output<typeof scanObject>>();
  await client.list(LATENCY_SCAN, {}, (raw) => {
    const scan = scanObject.parse(raw);
    scans.set(scan.metadata.name, scan);
  });
  const scan = scans.get(name);
  if (scan) return scan;
  const near = nearest(name, scans.keys());
  throw new InputError(
    `the cluster has no LatencyScan "${name}"; ${near ? `did you mean "${near}"?` : 'apply one first'}`,
  );
}

/** A run that ended with nothing to show still counts, or an older pass would stand in for it. */
function readRun(raw: unknown): Run {
  const run = { ...runObject.parse(raw), evidence: evidence.parse(raw) };
  const abandoned = `Cannot read the LatencyScanRun ${run.metadata.name}; use a quietnode as new as the agents.`;
  return run.evidence.status.result === null ? { ...run, spec: { abandoned, ...run.spec } } : run;
}

function resultOf(run: Run): ScanResult {
  const { verdict = 'Inconclusive', reason = '', maxLatencyNs, worst, worstNs } = outcomeOf(run) ?? {};
  const result = run.evidence.status.result ?? unmeasured(undefined, reason);
  return { ...result, verdict, reason, worst, worstNs, maxLatencyNs: maxLatencyNs ?? result.maxLatencyNs };
}

/** The result that decides each node's standing under a LatencyScan, and the nodes that have none. */
export function fetchScanResults(scanName: string): Promise<Report> {
  return withCluster(async (client) => {
    const scan = await findScan(client, scanName);
    const runs = new Map<string, Run[]>();
    const waiting = new Map(scan.status?.waitingFor.map(({ node, message }) => [node, `${message}.`]));
    await client.list(LATENCY_SCAN_RUN, { labelSelector: `${LABEL.scan}=${labelValue(scanName)}` }, (raw) => {
      const run = readRun(raw);
      const { nodeName, scanUid } = run.spec;
      if (scanUid !== scan.metadata.uid) return;
      if (!outcomeOf(run)) waiting.set(nodeName, 'its scan has not ended.');
      // Results are large, so only those stay that can still decide.
      const { deciding, last, lastPass } = standingOf([...(runs.get(nodeName) ?? []), run]);
      runs.set(
        nodeName,
        [...new Set([deciding, last, lastPass])].flatMap((one) => one ?? []),
      );
    });
    const asked = scan.spec && digest(parameterList(scan.spec));
    const nodes = [...runs].flatMap(([node, kept]): NodeResult[] => {
      const { deciding } = standingOf(kept);
      const parameters = deciding?.evidence.spec.parameters;
      const outdated = asked && parameters && digest(parameterList(parameters)) !== asked;
      return deciding ? [{ node, result: resultOf(deciding), ...(outdated && { outdated }) }] : [];
    });
    const named = [...waiting].flatMap(([node, reason]) =>
      runs.get(node)?.length ? [] : [{ node, reason }],
    );
    return {
      title: scanName,
      nodes,
      tests: scan.spec && testsOf(scan.spec),
      missing: { count: Math.max(named.length, (scan.status?.nodes.selected ?? 0) - nodes.length), named },
    };
  });
}
