import * as z from 'zod';
import { InputError } from '../crds/errors.ts';
import { LABEL, labelValue, LATENCY_SCAN, LATENCY_SCAN_RUN } from '../crds/names.ts';
import { type ScanResult, scanResult } from '../crds/scan-result.ts';
import { nearest } from '../crds/wording.ts';
import type { Client } from '../kube/client.ts';
import { type Metadata, metadata } from '../kube/objects.ts';
import { withCluster } from './cluster.ts';

const scanObject = z.object({ metadata });
const finishedRun = z.object({
  spec: z.object({ nodeName: z.string(), scanUid: z.string(), abandoned: z.undefined().optional() }),
  status: z.object({ finishedAt: z.string(), result: scanResult }),
});

async function findScan(client: Client, name: string): Promise<Metadata> {
  const scans = new Map<string, Metadata>();
  await client.list(LATENCY_SCAN, {}, (raw) => {
    const scan = scanObject.parse(raw).metadata;
    scans.set(scan.name, scan);
  });
  const scan = scans.get(name);
  if (scan) return scan;
  const near = nearest(name, scans.keys());
  throw new InputError(
    `the cluster has no LatencyScan "${name}"; ${near ? `did you mean "${near}"?` : 'apply one first'}`,
  );
}

/** Each node's latest result under a LatencyScan. */
export function fetchScanResults(scanName: string): Promise<{ node: string; result: ScanResult }[]> {
  return withCluster(async (client) => {
    const { uid } = await findScan(client, scanName);
    const latest = new Map<string, { finishedAt: string; result: ScanResult }>();
    await client.list(LATENCY_SCAN_RUN, { labelSelector: `${LABEL.scan}=${labelValue(scanName)}` }, (raw) => {
      const run = finishedRun.safeParse(raw).data;
      if (run?.spec.scanUid !== uid) return;
      if (run.status.finishedAt > (latest.get(run.spec.nodeName)?.finishedAt ?? ''))
        latest.set(run.spec.nodeName, run.status);
    });
    return [...latest].map(([node, { result }]) => ({ node, result }));
  });
}
