// A cluster's scan results, node by node.
import * as z from 'zod';
import { InputError } from '../common/errors.ts';
import { latencyScanSpec } from '../crds/latency-scan.ts';
import { latencyScanRunStatus } from '../crds/latency-scan-run.ts';
import { digest, LABEL, labelValue, LATENCY_SCAN, LATENCY_SCAN_RUN } from '../crds/names.ts';
import { requestedTests, shortfallOf } from '../crds/scan-coverage.ts';
import { scanParameters, testsOf } from '../crds/scan-parameters.ts';
import { type ScanResult, scanResult } from '../crds/scan-result.ts';
import { nearest } from '../common/wording.ts';
import type { Client } from '../kube/client.ts';
import { metadata } from '../kube/objects.ts';
import { unmeasured } from '../node-agent/controllers/run-status.ts';
import { isLater, parameterList } from '../operator/fleet/runs.ts';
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
const runObject = z.object({
  metadata,
  spec: z.object({
    nodeName: z.string(),
    scanUid: z.string(),
    abandoned: z.string().optional(),
    parameters: z.unknown().optional(),
  }),
  status: latencyScanRunStatus.pick({ failure: true }).extend({ result: z.unknown().optional() }).optional(),
});

type RunObject = z.output<typeof runObject>;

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
function resultOf({ metadata: run, spec, status }: RunObject): ScanResult | undefined {
  if (spec.abandoned !== undefined)
    return {
      ...unmeasured(undefined, spec.abandoned),
      ...(status?.failure && { verdict: 'Failed', ...status.failure }),
    };
  if (status?.result === undefined) return undefined;
  const result = scanResult.safeParse(status.result).data;
  if (!result)
    return unmeasured(
      undefined,
      `Cannot read the LatencyScanRun ${run.name}; use a quietnode as new as the agents.`,
    );
  const reason = shortfallOf(requestedTests.parse(spec.parameters), result);
  return reason === undefined ? result : { ...result, verdict: 'Inconclusive', reason };
}

/** Each node's latest result under a LatencyScan, and the nodes that have none. */
export function fetchScanResults(scanName: string): Promise<Report> {
  return withCluster(async (client) => {
    const scan = await findScan(client, scanName);
    const asked = scan.spec && digest(parameterList(scan.spec));
    const latest = new Map<string, { metadata: RunObject['metadata']; entry: NodeResult }>();
    const waiting = new Map(scan.status?.waitingFor.map(({ node, message }) => [node, `${message}.`]));
    await client.list(LATENCY_SCAN_RUN, { labelSelector: `${LABEL.scan}=${labelValue(scanName)}` }, (raw) => {
      const run = runObject.parse(raw);
      const { nodeName: node, scanUid } = run.spec;
      const known = latest.get(node);
      if (scanUid !== scan.metadata.uid || (known && !isLater(run, known))) return;
      const result = resultOf(run);
      const parameters = scanParameters.safeParse(run.spec.parameters).data;
      const outdated =
        asked !== undefined && parameters !== undefined && digest(parameterList(parameters)) !== asked;
      if (result)
        latest.set(node, { metadata: run.metadata, entry: { node, result, ...(outdated && { outdated }) } });
      else waiting.set(node, 'its scan has not ended.');
    });
    const named = [...waiting].flatMap(([node, reason]) => (latest.has(node) ? [] : [{ node, reason }]));
    return {
      title: scanName,
      nodes: [...latest.values()].map(({ entry }) => entry),
      tests: scan.spec && testsOf(scan.spec),
      missing: { count: Math.max(named.length, (scan.status?.nodes.selected ?? 0) - latest.size), named },
    };
  });
}
