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
import { byNode } from './fleet-support.ts';
import { planOf } from './scan-support.ts';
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
    runs: byNode(all('LatencyScanRun', runObject)),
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
    const plan = planOf(fleet, scan, { now });
    expect(plan).toMatchObject({ granted: [], reserved: [], retry: [], abandon: [], remove: [] });
    // A scheduled scan counts its nodes before its first round.
    const isAhead = scan.spec.value!.schedule && !scan.status!.round;
    const nodes = { ...scan.status!.nodes, ...(isAhead && { selected: 3, waiting: 3 }) };
    // Each node's figures are new.
    const worst = scan.status!.worst.map((node) => expect.objectContaining(node));
    expect({ ...plan.status, conditions: [] }).toEqual({ ...scan.status, nodes, worst, conditions: [] });
  }
});
