// The operator, started on objects that a release wrote.
import { describe, expect, test } from '@jest/globals';
import { KINDS } from '../../../crds/definitions.ts';
import { ANNOTATION, SCANNING_TAINT } from '../../../crds/names.ts';
import { hasTaint, play } from '../../support/simulation/events.ts';
import type { World } from '../../support/simulation/world.ts';
import { itemsOf, upgraded } from '../release/support.ts';

const AT_REST = ['mid-rollout', 'qualified', '3a46e22/held', '3a46e22/gated', '3a46e22/verified'];
const UNDER_WAY = ['3a46e22/mid-drain', '3a46e22/mid-scan'];

const marksOf = ({ metadata, spec }: any) => ({
  labels: metadata.labels,
  annotations: metadata.annotations ?? {},
  taints: spec.taints ?? [],
});

const factsOf = ({ server }: World) => ({
  states: server.all('nodetuningstates').map(({ spec }) => spec),
  runs: server.all('latencyscanruns').map(({ metadata, spec }) => [metadata.name, spec]),
  nodes: server.all('nodes').map(marksOf),
  pods: server.all('pods').map(({ metadata }) => [metadata.name, metadata.deletionTimestamp]),
});

/** Those since the upgrade. */
const newRuns = ({ server }: World) =>
  server.log
    .filter(({ plural, before, by }) => plural === 'latencyscanruns' && !before && by)
    .map(({ now }) => now);
const scannedNodes = (world: World) => newRuns(world).map(({ spec }) => spec.nodeName);

const reasonOf = ({ server }: World, plural: 'nodetunings' | 'latencyscans', name: string) =>
  server.get(plural, name).status.conditions[0].reason;
const reservationIn = (node: any) =>
  JSON.parse(node.metadata.annotations?.[ANNOTATION.reservation] ?? 'null');

function startAll(world: World) {
  world.startOperator();
  for (const { metadata } of world.server.all('nodes')) world.machine(metadata.name).startAgent();
}

test.each([...AT_REST, ...UNDER_WAY])('the fleet of %s.json opens whole', (name) => {
  const ours = itemsOf(name).filter(({ kind }) => kind !== 'Node' && kind !== 'Pod');
  expect(ours.length).toBeGreaterThan(3);
  for (const { kind, spec, status } of ours) {
    const schemas = KINDS.find((one) => one.kind === kind)!;
    expect(schemas.spec.parse(spec)).toMatchObject(spec);
    if (status) expect(schemas.status.parse(status)).toMatchObject(status);
  }
});

test.each(AT_REST)('the fleet of %s.json gets no change and no scan', (name) =>
  upgraded(name, async (world) => {
    const before = factsOf(world);
    world.startOperator();
    await world.wait(600);
    expect(world.fleet).toBeDefined();
    expect(factsOf(world)).toEqual(before);
  }),
);

test('the rollout goes on to its end when the agent that it waits for answers', () =>
  upgraded('mid-rollout', async (world) => {
    world.startOperator();
    await world.wait(100);
    expect(reasonOf(world, 'nodetunings', 'steady')).toBe('AgentSilent');
    startAll(world);
    await world.wait(400);
    expect(reasonOf(world, 'nodetunings', 'steady')).toBe('Applied');
    expect(scannedNodes(world)).toEqual(['n2', 'n3', 'n4']);
  }));

describe('a node in mid-drain', () => {
  /** Half of `drain.timeout` has gone. One pod is stopping, and its budget keeps the other. */
  const midDrain = (check: (world: World, stored: any) => unknown) =>
    upgraded(
      '3a46e22/mid-drain',
      (world) => {
        const stored = reservationIn(world.server.get('nodes', 'n2'));
        world.workload.budget = '0';
        startAll(world);
        world.workload.resume('n2');
        return check(world, stored);
      },
      30,
    );

  test('is drained on, scanned and given back as it was, and then the round goes on', () =>
    midDrain(async (world, stored) => {
      await world.wait(10);
      expect(reservationIn(world.server.get('nodes', 'n2'))).toEqual({ ...stored, cordoned: true });
      expect(scannedNodes(world)).toEqual([]);

      await play(world, 'budget 1; wait 200');
      expect(scannedNodes(world)).toEqual(['n2', 'n3']);
      expect(newRuns(world)[0].metadata.name).toBe(stored.run);
      expect(reasonOf(world, 'latencyscans', 'round')).toBe('Passed');
      expect(marksOf(world.server.get('nodes', 'n2'))).toEqual({
        labels: { pool: 'test' },
        annotations: { 'cluster-autoscaler.kubernetes.io/scale-down-disabled': 'false' },
        taints: [],
      });
    }));

  test('has its timeout counted from the first start', () =>
    midDrain(async (world, { run, since }) => {
      await world.wait(100);
      const { metadata, spec } = world.server.get('latencyscanruns', run);
      expect(spec.abandoned).toMatch(/after 1 min, default\/b may not be evicted/);
      expect(Math.abs(Date.parse(metadata.creationTimestamp) - Date.parse(since) - 60_000)).toBeLessThan(
        2000,
      );
    }));
});

test('a held node stays out, and keeps the next one waiting, until it is released', () =>
  upgraded('3a46e22/held', async (world) => {
    const held = marksOf(world.server.get('nodes', 'n2'));
    startAll(world);
    await world.wait(3600);
    expect(marksOf(world.server.get('nodes', 'n2'))).toEqual(held);
    expect([reasonOf(world, 'latencyscans', 'nightly'), scannedNodes(world)]).toEqual(['NodeHeld', []]);

    await play(world, 'release n2; wait 100');
    expect(marksOf(world.server.get('nodes', 'n2'))).toEqual({
      labels: { pool: 'test' },
      annotations: {},
      taints: [],
    });
    const [first] = itemsOf('3a46e22/held').filter(({ kind }) => kind === 'LatencyScanRun');
    const { parameters, round } = first.spec;
    expect(newRuns(world)).toMatchObject([{ spec: { nodeName: 'n3', parameters, round } }]);
    expect(world.server.get('latencyscans', 'nightly').status.nodes).toMatchObject({ failed: 1, waiting: 0 });
  }));

test('scans that the upgrade cuts short keep their runs and what they found, and a deletion ends', () =>
  upgraded('3a46e22/mid-scan', async (world) => {
    const { server } = world;
    startAll(world);
    await world.wait(200);
    expect(scannedNodes(world)).toEqual([]);
    expect(server.all('latencyscanruns')).toMatchObject([
      { spec: { nodeName: 'verifying', attempt: 3 }, status: { result: { verdict: 'Passed' } } },
      { spec: { nodeName: 'failing' }, status: { result: { verdict: 'Failed' } } },
    ]);
    expect(server.all('nodetunings').map(({ metadata }) => metadata.name)).toEqual(['new']);
    expect(reasonOf(world, 'nodetunings', 'new')).toBe('Applied');
    expect(server.all('nodes').filter((node) => hasTaint(node, SCANNING_TAINT))).toEqual([]);
  }));
