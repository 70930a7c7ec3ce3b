import { describe, expect, test } from '@jest/globals';
import { condition, DAILY, scan } from '../support/api.ts';
import { eventually } from '../support/eventually.ts';
import { useFleet } from '../support/fleet.ts';
import type { SimulatedNode } from '../support/simulated-node.ts';

const fleet = useFleet();
const scanCounts = (nodes: SimulatedNode[]) => nodes.map((node) => node.scans.length);

function mostAtOnce(nodes: SimulatedNode[]) {
  const scans = nodes.flatMap((node) => node.scans);
  return Math.max(
    ...scans.map(({ began }) => scans.filter((other) => other.began <= began && began < other.ended!).length),
  );
}

const { pod, taintsAre } = fleet;
const SCANNING = 'quietnode.dev/scanning';

describe('a one-time scan, on simulated nodes', () => {
  test('runs once on each node, within maxConcurrentNodes, and lists the worst first', async () => {
    const [nodes] = await Promise.all([fleet.nodes(8), fleet.operator()]);
    for (const node of nodes) node.scanMs = 300;
    nodes[2].verdict = 'Inconclusive';
    nodes[6].verdict = 'Failed';
    await fleet.api.scans.create(scan('s', { maxConcurrentNodes: '25%' }));
    await fleet.cluster.kubectl(['wait', '--for=condition=Complete', 'latencyscan/s']);
    const done = await fleet.scanIs('s', 'Failed');
    expect(condition(done).status).toBe('False');
    expect(done.status).toMatchObject({
      verdict: 'Failed',
      nodes: { selected: 8, passed: 6, failed: 1, inconclusive: 1 },
    });
    expect(done.status.worst.map(({ node }) => node).slice(0, 2)).toEqual(['n7', 'n3']);
    expect(done.status.worst).toHaveLength(5);
    expect(mostAtOnce(nodes)).toBe(2);
    expect(await fleet.event('s', 'Failed')).toContain('n7');

    // Neither a new node nor the loss of the failed run changes a finished scan.
    const late = await fleet.node('late');
    await fleet.api.runs.delete(done.status.worst[0].run);
    const { status } = await fleet.scanReconciled('s');
    expect(scanCounts([...nodes, late])).toEqual([1, 1, 1, 1, 1, 1, 1, 1, 0]);
    expect(await fleet.api.runs.list()).toHaveLength(7);
    const again = (part) => ({ ...part, observedGeneration: 2 });
    expect(status).toEqual({ ...again(done.status), conditions: done.status.conditions.map(again) });
  });

  test('runs again when its parameters change, and keeps historyLimit rounds', async () => {
    const [[node]] = await Promise.all([fleet.nodes(1), fleet.operator()]);
    await fleet.api.scans.create(scan('s', { historyLimit: 2 }));
    await fleet.scanIs('s', 'Passed');
    for (const spec of [{ duration: '2s' }, { maxConcurrentNodes: 3 }, { duration: '1s' }]) {
      await fleet.api.scans.patch('s', { spec });
      await fleet.scanIs('s', 'Passed');
    }
    expect(node.scans).toHaveLength(3);
    await eventually(async () =>
      expect((await fleet.api.runs.list()).map(({ spec }) => spec.round).sort()).toEqual([2, 3]),
    );
  });

  test('recreated under the same name believes none of the old results', async () => {
    const [[node]] = await Promise.all([fleet.nodes(1), fleet.operator()]);
    await fleet.api.scans.create(scan('s'));
    await fleet.scanIs('s', 'Passed');
    await fleet.cluster.kubectl(['delete', 'latencyscan', 's', '--cascade=orphan']);
    node.verdict = 'Failed';
    await fleet.api.scans.create(scan('s'));
    await fleet.scanIs('s', 'Failed');
    expect(await fleet.api.runs.list()).toHaveLength(2);
  });

  test('stops on the node when it is suspended or deleted, and is then never Passed', async () => {
    const [[node]] = await Promise.all([fleet.nodes(1), fleet.operator()]);
    node.scanMs = 600_000;
    await fleet.api.scans.create(scan('s', { duration: '10m' }));
    await eventually(() => expect(node.isScanning).toBe(true));
    await fleet.api.scans.patch('s', { spec: { suspend: true } });
    expect((await fleet.scanIs('s', 'Suspended')).status.verdict).toBeUndefined();
    await eventually(() => expect(node.isScanning).toBe(false));
    await fleet.api.scans.patch('s', { spec: { suspend: false } });
    await eventually(() => expect(node.isScanning).toBe(true));
    await fleet.api.scans.delete('s');
    await eventually(() => expect(node.scans.map(({ aborted }) => aborted)).toEqual([true, true]));
  });

  test('never shares a node with another scan', async () => {
    const [[node]] = await Promise.all([fleet.nodes(1), fleet.operator()]);
    node.scanMs = 300;
    await Promise.all(['a', 'b'].map((name) => fleet.api.scans.create(scan(name))));
    await Promise.all(['a', 'b'].map((name) => fleet.scanIs(name, 'Passed')));
    expect(mostAtOnce([node])).toBe(1);
  });

  test('gives up on a dead agent, so that the other nodes get their turn', async () => {
    const [[alive], dead] = await Promise.all([fleet.nodes(1), fleet.node('a-dead', { agent: false })]);
    const impatient = await fleet.operator(['--agent-timeout', '2s']);
    await fleet.api.scans.create(scan('s'));
    const { status } = await fleet.scanIs('s', 'Inconclusive');
    expect(status.worst[0]).toMatchObject({
      node: 'a-dead',
      reason: expect.stringContaining('did not start'),
    });
    // An agent that had begun the old run late would have scanned twice by the end of the next.
    await Promise.all([dead.start(), impatient.stop()]);
    await Promise.all([fleet.operator(), fleet.api.scans.create(scan('next'))]);
    await fleet.scanIs('next', 'Passed');
    expect(scanCounts([alive, dead])).toEqual([2, 1]);
  });

  test('says so when it selects no node', async () => {
    await fleet.operator();
    await fleet.api.scans.create(scan('s'));
    expect(condition(await fleet.scanIs('s', 'NoNodesSelected'), 'Complete').status).toBe('False');
  });
});

describe('busyNodes', () => {
  test('Wait leaves a node with work alone and names its pods, but not those that every node has', async () => {
    const [nodes] = await Promise.all([fleet.nodes(2), fleet.operator()]);
    await pod('trader', 'n1');
    const template = {
      metadata: { labels: { app: 'logs' } },
      spec: {
        tolerations: [{ operator: 'Exists' }],
        containers: [{ name: 'c', image: 'none' }],
        nodeSelector: { none: 'x' },
      },
    };
    await fleet.cluster.apply({
      apiVersion: 'apps/v1',
      kind: 'DaemonSet',
      metadata: { name: 'logs' },
      spec: { selector: { matchLabels: { app: 'logs' } }, template },
    });
    const { uid } = (await fleet.cluster.get('daemonset', 'logs')).metadata;
    await pod('daemon', 'n2', {
      ownerReferences: [{ apiVersion: 'apps/v1', kind: 'DaemonSet', name: 'logs', uid }],
    });
    await pod('static', 'n2', { annotations: { 'kubernetes.io/config.mirror': 'x' } });
    await pod('own', 'n2', { labels: { 'app.kubernetes.io/name': 'quietnode' } });
    await pod('done', 'n2');
    await fleet.api.pods.patchStatus('done', { phase: 'Succeeded' });

    await fleet.api.scans.create(scan('s'));
    await eventually(() => expect(scanCounts(nodes)).toEqual([0, 1]));
    const { status } = await fleet.scanIs('s', 'NodeBusy');
    expect(status.waitingFor).toEqual([
      { node: 'n1', reason: 'NodeBusy', message: expect.stringContaining('default/trader') },
    ]);
    await fleet.api.pods.delete('trader');
    await fleet.scanIs('s', 'Passed');
  });

  test('Allow scans it anyway', async () => {
    await Promise.all([fleet.nodes(1), fleet.operator()]);
    await pod('trader', 'n1');
    await fleet.api.scans.create(scan('s', { busyNodes: 'Allow' }));
    expect((await fleet.scanIs('s', 'Passed')).status.nodes.passed).toBe(1);
  });
});

describe('the scanning taint', () => {
  async function scanning(...args: string[]) {
    const [[node], operator] = await Promise.all([fleet.nodes(1), fleet.operator(args)]);
    node.scanMs = 600_000;
    await fleet.api.scans.create(scan('s', { duration: '10m' }));
    await eventually(() => expect(node.isScanning).toBe(true));
    expect(await fleet.taintsOf('n1')).toEqual([SCANNING]);
    return { node, operator };
  }

  test('stays while a run that was cut short is tried again, and goes with its verdict', async () => {
    const { node } = await scanning();
    await node.stop();
    await eventually(async () => expect((await fleet.api.runs.list())[0].spec.attempt).toBe(2));
    expect(await fleet.taintsOf('n1')).toEqual([SCANNING]);
    node.scanMs = 20;
    await node.start();
    await fleet.scanIs('s', 'Passed');
    await taintsAre('n1', []);
    expect((await fleet.api.nodes.get('n1')).metadata.annotations ?? {}).toEqual({});
  });

  test('goes with a failure that was found before a crash, which is not tried again', async () => {
    const [proxy] = await Promise.all([fleet.proxy(), fleet.operator()]);
    const node = await fleet.node('n1', { proxy });
    Object.assign(node, { scanMs: 600_000, interim: 'Failed' });
    await fleet.api.scans.create(scan('s', { duration: '10m' }));
    await eventually(async () => expect((await fleet.api.runs.list())[0].status.failure).toBeDefined());
    // With its last words lost, a stop is a crash.
    proxy.fault = ({ method }) => (method === 'GET' ? undefined : 'stall');
    await node.stop();
    proxy.heal();
    await node.start();
    expect((await fleet.scanIs('s', 'Failed')).status.worst[0].reason).toBe('Simulated so far: Failed.');
    await taintsAre('n1', []);
    expect(node.scans).toHaveLength(1);
  });

  test('goes after the third attempt', async () => {
    const { node } = await scanning();
    for (let attempt = 1; attempt <= 3; attempt++) {
      await eventually(() => expect(node.isScanning).toBe(true));
      await node.stop();
      await node.start();
    }
    expect(condition(await fleet.scanIs('s', 'Inconclusive'), 'Stalled').status).toBe('True');
    await taintsAre('n1', []);
    expect(node.scans).toHaveLength(3);
  });

  test('goes if the scan was deleted while the operator was dead', async () => {
    const { node, operator } = await scanning('--lease-duration', '3s');
    await operator.stop('SIGKILL');
    await fleet.api.scans.delete('s');
    await fleet.operator(['--lease-duration', '3s']);
    await taintsAre('n1', []);
    await eventually(() => expect(node.isScanning).toBe(false));
  });

  test('is on for the checks for pods before and after the scan, which alone read etcd', async () => {
    const [proxy] = await Promise.all([fleet.proxy(), fleet.nodes(1)]);
    await fleet.operator([], proxy.kubeconfig);
    await fleet.api.scans.create(scan('s'));
    await fleet.scanIs('s', 'Passed');
    await taintsAre('n1', []);
    const steps = proxy.seen.flatMap(({ method, url, isWatch }) => {
      if (isWatch) return [];
      if (url.startsWith('/api/v1/pods')) return url.includes('resourceVersion=0') ? 'cached pods' : 'pods';
      return method !== 'GET' && /nodes\/n1|latencyscanruns/.test(url) ? method : [];
    });
    expect(steps).toEqual(['cached pods', 'PATCH', 'pods', 'POST', 'pods', 'PATCH', 'PATCH']);
  });

  test('covers a run that waits for its agent, which does not begin it late', async () => {
    const proxy = await fleet.proxy();
    const [node, operator] = await Promise.all([fleet.node('n1', { agent: false, proxy }), fleet.operator()]);
    await fleet.api.scans.create(scan('s'));
    await eventually(async () => expect(await fleet.api.runs.list()).toHaveLength(1));
    const [{ metadata }] = await fleet.api.runs.list();
    await eventually(async () =>
      expect((await fleet.api.states.get('n1')).metadata.annotations['quietnode.dev/run']).toBe(
        metadata.name,
      ),
    );
    expect(await fleet.taintsOf('n1')).toEqual([SCANNING]);
    await operator.stop();
    await fleet.api.runs.patch(metadata.name, {
      spec: { startBy: new Date(Date.now() - 5000).toISOString() },
    });
    // The agent watches its run only once it has listed it.
    await node.start();
    await eventually(() =>
      expect(proxy.seen.some(({ url, isWatch }) => isWatch && url.includes(metadata.name))).toBe(true),
    );
    expect(node.isReady()).toBe(true);
    await fleet.operator();
    await fleet.scanIs('s', 'Inconclusive');
    await taintsAre('n1', []);
    expect(node.scans).toEqual([]);
  });
});

describe('a schedule', () => {
  /** As if the operator had been down since a round that ended some days ago. */
  async function afterDowntime(spec: object) {
    const first = await fleet.operator();
    await fleet.api.scans.create(scan('s', spec));
    await fleet.scanIs('s', 'Scheduled');
    await first.stop();
    const then = new Date(Date.now() - 5 * 864e5).toISOString();
    await fleet.api.scans.patchStatus('s', {
      round: { number: 7, specDigest: '', dueAt: then, startedAt: then, finishedAt: then },
    });
  }

  test('is read in its time zone', async () => {
    await Promise.all([fleet.nodes(1), fleet.operator()]);
    await fleet.api.scans.create(scan('s', { schedule: '15 3 * * *', timeZone: 'Asia/Kolkata' }));
    expect((await fleet.scanIs('s', 'Scheduled')).status.nextScheduleTime).toMatch(/T21:45:00/);
  });

  test('makes up for five missed times with one round', async () => {
    const nodes = await fleet.nodes(2);
    await afterDowntime({ schedule: DAILY });
    const operator = await fleet.operator();
    await fleet.scanIs('s', 'Passed');
    const { status } = await fleet.scanReconciled('s');
    expect(scanCounts(nodes)).toEqual([1, 1]);
    expect(status.round.number).toBe(8);
    expect((await fleet.api.runs.list())[0].spec.trigger).toBe('Schedule');
    expect(await operator.metric('quietnode_scan_due_timestamp_seconds{scan="s"}')).toBeGreaterThan(
      Date.now() / 1000,
    );
  });

  test('starts no round while one is running, and ends one that only a busy node holds open for the next', async () => {
    const nodes = await fleet.nodes(2);
    nodes[0].scanMs = 1500;
    await pod('trader', 'n2');
    await afterDowntime({ schedule: DAILY });
    await fleet.api.scans.patchStatus('s', { round: { finishedAt: null } });
    await fleet.operator();
    expect(await fleet.event('s', 'Inconclusive')).toMatch(
      /0 failed and 1 inconclusive, of 2.*next round was due.*default\/trader/,
    );
    await eventually(async () =>
      expect((await fleet.scanIs('s', 'NodeBusy')).status).toMatchObject({
        round: { number: 8 },
        nodes: { passed: 1 },
      }),
    );
    expect(nodes[0].scans.map(({ aborted }) => aborted)).toEqual([false, false]);
  });

  test('counts a node as failed, round after round, until it passes', async () => {
    const [node] = await fleet.nodes(1);
    node.verdict = 'Failed';
    await afterDowntime({ schedule: DAILY, historyLimit: 0 });
    const operator = await fleet.operator();
    const failed = () => operator.metric('quietnode_scan_nodes{scan="s",state="failed"}');
    await fleet.scanIs('s', 'Failed');
    for (const [verdict, count] of [
      ['Inconclusive', 1],
      ['Passed', 0],
    ] as const) {
      node.verdict = verdict;
      await fleet.api.scans.patchStatus('s', {
        round: { finishedAt: new Date(Date.now() - 2 * 864e5).toISOString() },
      });
      await fleet.scanIs('s', verdict);
      await eventually(async () => expect(await failed()).toBe(count));
    }
  });
});
