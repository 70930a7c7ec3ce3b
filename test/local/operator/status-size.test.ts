import { expect, test } from '@jest/globals';
import { scanObject, tuningObject } from '../../../operator/fleet/objects.ts';
import { scanStatus, countNodes } from '../../../operator/scans/status.ts';
import { PhaseIndex } from '../../../operator/rollouts/phase-index.ts';
import { tuningStatus } from '../../../operator/rollouts/status.ts';

const metadata = { name: 'x', uid: 'u', resourceVersion: '1', creationTimestamp: '2026-01-01T00:00:00Z' };
const spec = { nodeSelector: { matchLabels: {} } };
const nodes = Array.from({ length: 5000 }, (_, index) => `node-${index}`);
const wordy = 'word '.repeat(2000);

test.each(['failed', 'restoring', 'changing'] as const)(
  "a profile's status stays small with 5,000 nodes %s",
  (phase) => {
    const index = new PhaseIndex();
    for (const node of nodes)
      index.set(node, { phase, askedAt: 0, problem: { reason: 'Locked', message: wordy } });
    const tuning = tuningObject.parse({ metadata, spec: { ...spec, settings: [] } });
    const { status } = tuningStatus(tuning, {
      index,
      admitted: new Set(),
      scans: new Map(),
      waits: [],
      agentTimeoutMs: 1,
      now: 2,
    });
    expect(status.nodes[phase]).toBe(5000);
    expect(JSON.stringify(status).length).toBeLessThan(8192);
  },
);

test("a scan's status stays small with 5,000 nodes failed or waiting", () => {
  const [outcome, wait] = [
    { verdict: 'Failed', reason: wordy } as const,
    { reason: 'NodeBusy', message: wordy },
  ];
  const status = scanStatus(
    scanObject.parse({ metadata, spec }),
    countNodes(nodes.map((node, index) => (index % 2 ? { node, outcome } : { node, wait }))),
    {},
  );
  expect(status.nodes).toMatchObject({ failed: 2500, waiting: 2500 });
  expect(JSON.stringify(status).length).toBeLessThan(8192);
});
