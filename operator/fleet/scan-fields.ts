// The parts of Nodes, scans and runs that the operator keeps for gates and scans.
import * as z from 'zod';
import { type LatencyScanSpec, latencyScanSpec, qualification } from '../../crds/latency-scan.ts';
import { latencyScanRunStatus } from '../../crds/latency-scan-run.ts';
import { ANNOTATION } from '../../crds/names.ts';
import { scanResult } from '../../crds/scan-result.ts';
import { nodeSelector } from '../../crds/selector.ts';
import { check, type Checked, specReadBy } from '../../kube/checked.ts';
import { strings } from '../../kube/objects.ts';

/** With "true", these keep Karpenter and Cluster Autoscaler from removing a node. */
export const SCALE_DOWN_GUARDS = [
  'karpenter.sh/do-not-disrupt',
  'cluster-autoscaler.kubernetes.io/scale-down-disabled',
];

export const nodeAnnotations: z.ZodType<Record<string, string | undefined>> = z.object(
  Object.fromEntries(
    [ANNOTATION.qualification, ANNOTATION.reservation, ...SCALE_DOWN_GUARDS].map((key) => [
      key,
      z.string().optional(),
    ]),
  ),
);

const { taint, afterReboot } = qualification.shape;
const DEFAULTS = qualification.parse({});

/** What can be made of any spec that asks for a gate. A selector that is partly unreadable selects more nodes. */
const gate = z
  .object({
    nodeSelector: nodeSelector.or(z.object({ matchLabels: strings.catch({}) })).catch({ matchLabels: {} }),
    suspend: z.boolean().catch(false),
    qualification: z
      .object({ taint: taint.catch(DEFAULTS.taint), afterReboot: afterReboot.catch(false) })
      .nullable(),
  })
  .transform(({ qualification: rules, ...rest }) => ({ ...rest, ...(rules ?? DEFAULTS) }));

export type Gate = z.output<typeof gate>;

/** The gate is read apart from the rest, so that a mistake in another field does not open it. */
export const checkedScanSpec = specReadBy((spec): Checked<LatencyScanSpec> & { gate?: Gate } => ({
  ...check(latencyScanSpec, spec),
  gate: gate.safeParse(spec).data,
}));

const result = scanResult
  .pick({ verdict: true, reason: true, maxLatencyNs: true, load: true })
  .extend({ tests: z.array(z.object({ name: z.string() })).optional() });

export const runStatus = latencyScanRunStatus
  .pick({ attempt: true, interrupted: true, failure: true })
  .extend({ result: result.optional() })
  .optional()
  .catch(undefined);
