// An upgrade repeats no scan, and neither taints nor frees a node.
import { expect, test } from '@jest/globals';
import { ANNOTATION, LABEL } from '../../../crds/names.ts';
import {
  nodeObject,
  runObject,
  scanObject,
  stateObject,
  tuningObject,
} from '../../../operator/fleet/objects.ts';
import { planNode } from '../../../operator/gates/plan.ts';
import { planScan } from '../../../operator/scans/plan.ts';
import { currentRound } from '../../../operator/scans/rounds.ts';
import { itemsOf, writtenAt } from '../release/support.ts';

function released(name: string) {
  const items = itemsOf(name);
  const all = <T>(kind: string, schema: { parse: (raw: unknown) => T }) =>
    new Map<string, T>(
      items
        .filter((item: any) => item.kind === kind)
        .map((item: any) => [item.metadata.name, schema.parse(item)]),
    );
  const fleet = {
    nodes: all('Node', nodeObject),
    tunings: all('NodeTuning', tuningObject),
    states: all('NodeTuningState', stateObject),
    scans: all('LatencyScan', scanObject),
    runs: all('LatencyScanRun', runObject),
  };
  return { fleet, now: writtenAt(items) + 60_000 };
}

test.each([
  ['qualified', 3],
  ['3a46e22/gated', 5],
])('the nodes of %s.json stay as they are', (name, count) => {
  const { fleet, now } = released(name);
  expect(fleet.nodes.size).toBe(count);
  for (const node of fleet.nodes.values()) {
    const { labels, annotations } = node.metadata;
    expect(planNode(fleet, node, new Date(now))).toEqual({
      taints: node.spec.taints,
      label: labels[LABEL.verdict],
      annotation: annotations?.[ANNOTATION.qualification],
      events: [],
    });
  }
});

test('the scans of qualified.json keep their runs and their verdicts, and start nothing', () => {
  const { fleet, now } = released('qualified');
  expect(fleet.scans.size).toBe(3);
  for (const scan of fleet.scans.values()) {
    const spec = scan.spec.value!;
    const input = {
      fleet,
      scan,
      spec,
      round: currentRound(scan, spec, now),
      verifications: [],
      agentTimeoutMs: 60_000,
      now,
    };
    const runs = [...fleet.runs.values()].filter((run) => run.spec.scanUid === scan.metadata.uid);
    const plan = planScan({ ...input, lastBusy: () => undefined }, runs);
    expect(plan).toMatchObject({ waiting: [], reserved: [], retry: [], abandon: [], remove: [] });
    expect({ ...plan.status, conditions: [] }).toEqual({ ...scan.status, conditions: [] });
  }
});
