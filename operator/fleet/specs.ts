// The specs of profiles and scans. What keeps a node out of service is read apart from the rest, so that a mistake in
// another field lets no node in.
import * as z from 'zod';
import { type LatencyScanSpec, latencyScanSpec, qualification } from '../../crds/latency-scan.ts';
import { type NodeTuningSpec, nodeTuningSpec } from '../../crds/node-tuning.ts';
import { type NodeSelector, nodeSelector } from '../../crds/selector.ts';
import { check, type Checked, specReadBy } from '../../kube/checked.ts';

const { taint, afterReboot } = qualification.shape;
const DEFAULTS = qualification.parse({});

const readableLabels = z
  .record(z.string(), z.unknown())
  .transform((all) =>
    Object.entries(all).filter((label): label is [string, string] => typeof label[1] === 'string'),
  )
  .transform((labels) => Object.fromEntries(labels));

/** A selector that is partly unreadable selects more nodes. */
const anySelector = nodeSelector.or(z.object({ matchLabels: readableLabels })).catch({ matchLabels: {} });

const gate = z
  .object({
    nodeSelector: anySelector,
    suspend: z.boolean().catch(false),
    qualification: z
      .object({ taint: taint.catch(DEFAULTS.taint), afterReboot: afterReboot.catch(false) })
      .nullable(),
  })
  .transform(({ qualification: rules, ...rest }) => ({ ...rest, ...(rules ?? DEFAULTS) }));

export type Gate = z.output<typeof gate>;

const failureRule = z.object({ onFailure: latencyScanSpec.shape.onFailure.catch('Hold') }).catch({});

export const checkedScanSpec = specReadBy(
  (spec): Checked<LatencyScanSpec> & { gate?: Gate; holdsFailures: boolean } => ({
    ...check(latencyScanSpec, spec),
    gate: gate.safeParse(spec).data,
    holdsFailures: failureRule.parse(spec).onFailure === 'Hold',
  }),
);

const writer = z.object({
  nodeSelector: anySelector,
  mode: nodeTuningSpec.shape.mode.catch('Enforce').refine((mode) => mode !== 'DryRun'),
});

/** `tunes` selects the nodes whose registers the profile is to set. A dry run has none. */
export const checkedTuningSpec = specReadBy((spec): Checked<NodeTuningSpec> & { tunes?: NodeSelector } => ({
  ...check(nodeTuningSpec, spec),
  tunes: writer.safeParse(spec).data?.nodeSelector,
}));
