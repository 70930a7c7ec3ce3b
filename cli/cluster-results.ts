// A cluster's scan results, node by node.
import * as z from 'zod';
import { InputError } from '../common/errors.ts';
import { nearest } from '../common/wording.ts';
import { latencyScanSpec } from '../crds/latency-scan.ts';
import { digest, LABEL, labelValue, LATENCY_SCAN, LATENCY_SCAN_RUN } from '../crds/names.ts';
import { unmeasured } from '../crds/run-status.ts';
import { scanParameters, testsOf } from '../crds/scan-parameters.ts';
import { type ScanResult, type StoredResult, storedResult } from '../crds/scan-result.ts';
import type { Client } from '../kube/client.ts';
import { metadata, pathOf } from '../kube/objects.ts';
import { completeResult } from '../node-agent/scan/result/test-results.ts';
import { type RunObject, runObject } from '../operator/fleet/objects.ts';
import { outcomeOf, parameterList } from '../operator/fleet/runs.ts';
import { standingOf } from '../operator/fleet/standing.ts';
import { withCluster } from './cluster.ts';
import type { NodeResult, Report } from './report/fleet.ts';
import { pack } from './report/packing.ts';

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
/** What the operator leaves out of a run. A fleet's results hold millions of entries, so the schema is compiled. */
const evidence = z.compile(
  z.object({
    spec: z.object({ parameters: scanParameters.optional().catch(undefined) }),
    status: z.object({ result: storedResult.nullish().catch(null) }).prefault({}),
  }),
);

/** What the report says of a node if this run decides. */
type Shown = Omit<NodeResult, 'node'>;
type Run = RunObject & { shown?: Shown };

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

function resultOf(run: RunObject, stored: StoredResult | null | undefined): ScanResult {
  const { verdict = 'Inconclusive', reason = '', maxLatencyNs, worst, worstNs } = outcomeOf(run) ?? {};
  const result = stored ? completeResult(stored) : unmeasured(undefined, reason);
  return { ...result, verdict, reason, worst, worstNs, maxLatencyNs: maxLatencyNs ?? result.maxLatencyNs };
}

/** Of a node's runs, only those stay that can still matter. Results are large, so only the deciding one's does. */
function thinOut(runs: Run[]): Run[] {
  const { deciding, last, lastPass } = standingOf(runs);
  return runs.flatMap((run) => {
    if (run === deciding) return run;
    return run === last || run === lastPass ? { ...run, shown: undefined } : [];
  });
}

/** `asked` is the digest of the scan's parameters now. */
function readRun(raw: unknown, asked: string | undefined): Run & { shown: Shown } {
  const [listed, { spec, status }] = [runObject.parse(raw), evidence.parse(raw)];
  // A run that ended with nothing to show still counts, or an older pass would stand in for it.
  const abandoned = `Cannot read the LatencyScanRun ${listed.metadata.name}; use a quietnode as new as the agents.`;
  const run = status.result === null ? { ...listed, spec: { abandoned, ...listed.spec } } : listed;
  const outdated = asked && spec.parameters && digest(parameterList(spec.parameters)) !== asked;
  return { ...run, shown: { ...pack(resultOf(run, status.result)), ...(outdated && { outdated }) } };
}

/** For a run that came to decide only after the list had passed it. */
async function readAgain(client: Client, run: Run, asked: string | undefined): Promise<Shown> {
  const raw = await client.callIfPresent({
    method: 'GET',
    path: pathOf(LATENCY_SCAN_RUN, run.metadata.name),
  });
  const again = raw === undefined ? undefined : readRun(raw, asked);
  return again?.metadata.uid === run.metadata.uid ? again.shown : { result: resultOf(run, undefined) };
}

/** The result that decides each node's standing under a LatencyScan, and the nodes that have none. */
export function fetchScanResults(scanName: string): Promise<Report> {
  return withCluster(async (client) => {
    const scan = await findScan(client, scanName);
    const asked = scan.spec && digest(parameterList(scan.spec));
    const runs = new Map<string, Run[]>();
    const waiting = new Map(scan.status?.waitingFor.map(({ node, message }) => [node, `${message}.`]));
    await client.list(LATENCY_SCAN_RUN, { labelSelector: `${LABEL.scan}=${labelValue(scanName)}` }, (raw) => {
      const run = readRun(raw, asked);
      const { nodeName, scanUid } = run.spec;
      if (scanUid !== scan.metadata.uid) return;
      if (!outcomeOf(run)) waiting.set(nodeName, 'its scan has not ended.');
      runs.set(nodeName, thinOut([...(runs.get(nodeName) ?? []), run]));
    });
    const nodes: NodeResult[] = [];
    for (const [node, kept] of runs) {
      const { deciding } = standingOf(kept);
      if (deciding) nodes.push({ node, ...(deciding.shown ?? (await readAgain(client, deciding, asked))) });
    }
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
