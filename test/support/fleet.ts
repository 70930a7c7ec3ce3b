// For a jest file: one real control plane, and for each test a clean fleet with the built operator.
import { afterAll, afterEach, beforeAll, expect } from '@jest/globals';
import { type Cluster, startCluster } from '../testbeds/cluster.ts';
import { type Api, condition, connect, transportTo } from './api.ts';
import { startQuietnode } from './cli.ts';
import { eventually } from './eventually.ts';
import { type FaultProxy, startFaultProxy } from './fault-proxy.ts';
import { startProgram } from './programs.ts';
import { SimulatedNode } from './simulated-node.ts';

interface NodeOptions {
  labels?: Record<string, string>;
  taints?: object[];
  /** Default true. */
  agent?: boolean;
  proxy?: FaultProxy;
}

export function useFleet() {
  const cleanups: (() => unknown)[] = [];

  async function reaches(
    get: (name: string) => Promise<any>,
    name: string,
    reason: string,
    timeoutMs?: number,
  ) {
    return eventually(async () => {
      const object = await get(name);
      expect(condition(object)).toMatchObject({ reason });
      return object;
    }, timeoutMs);
  }

  /**
   * Makes an edit that changes nothing, and waits until the operator has observed it. The operator writes status
   * last, so a test can then say what it did not do.
   */
  async function reconciled(resource: Api['scans'], name: string, spec: object) {
    const before = await resource.get(name);
    const { generation } = (await resource.patch(name, { spec })).metadata;
    expect(generation).toBeGreaterThan(before.metadata.generation);
    return eventually(async () => {
      const object = await resource.get(name);
      expect(object.status.observedGeneration).toBe(generation);
      return object;
    });
  }

  const fleet = {
    cluster: undefined as unknown as Cluster,
    api: undefined as unknown as Api,

    async program(args: string[], kubeconfig?: string) {
      const program = await startProgram(args, kubeconfig ?? fleet.cluster.kubeconfig);
      cleanups.push(() => program.stop('SIGKILL'));
      return program;
    },

    async operator(args: string[] = [], kubeconfig?: string) {
      const operator = await fleet.program(['operator', ...args], kubeconfig);
      await operator.ready();
      return operator;
    },

    async report(...args: string[]) {
      const env = { ...process.env, KUBECONFIG: fleet.cluster.kubeconfig };
      const running = startQuietnode(['report', ...args], { env });
      const code = await running.exited;
      return { code, stdout: running.stdout, stderr: running.stderr };
    },

    async proxy() {
      const proxy = await startFaultProxy(fleet.cluster);
      cleanups.push(proxy.stop);
      return proxy;
    },

    /** Creates the Node as a kubelet would. */
    async register(
      name: string,
      bootID: string,
      { labels = { pool: 'test' }, taints = [] }: NodeOptions = {},
    ) {
      await fleet.api.nodes.create({
        metadata: { name, labels },
        spec: { taints },
        status: { nodeInfo: { bootID } },
      });
    },

    async node(name: string, options: NodeOptions = {}) {
      const node = new SimulatedNode(
        name,
        () => transportTo(fleet.cluster, options.proxy?.url),
        options.proxy ? 500 : 10_000,
      );
      node.driftIntervalMs = 200;
      cleanups.push(() => node.stop());
      if (options.agent ?? true) await node.start();
      await fleet.register(name, node.bootId, options);
      return node;
    },

    nodes: (count: number, options?: NodeOptions) =>
      Promise.all(Array.from({ length: count }, (_, index) => fleet.node(`n${index + 1}`, options))),

    pod: (name: string, nodeName: string, metadata = {}, spec = {}) =>
      fleet.api.pods.create({
        metadata: { name, ...metadata },
        spec: { nodeName, containers: [{ name: 'c', image: 'none' }], ...spec },
      }),

    /** The kubelet reports the new boot; the agent is left for the test to start. */
    async reboot(node: SimulatedNode) {
      await node.powerCycle();
      await fleet.api.nodes.patchStatus(node.name, { nodeInfo: { bootID: node.bootId } });
    },

    /** Waits until the Ready condition of this generation has a reason, and gives the object. */
    profileIs: (name: string, reason: string, timeoutMs?: number) =>
      reaches(fleet.api.tunings.get, name, reason, timeoutMs),
    scanIs: (name: string, reason: string, timeoutMs?: number) =>
      reaches(fleet.api.scans.get, name, reason, timeoutMs),

    /** Each works once for an object. See `reconciled`. */
    scanReconciled: (name: string) => reconciled(fleet.api.scans, name, { historyLimit: 4 }),
    async profileReconciled(name: string) {
      await reconciled(fleet.api.tunings, name, { rollout: { paused: false } });
      await fleet.statesObserved();
    },

    /** Waits until each agent has acted on its state as it is now. */
    statesObserved: () =>
      eventually(async () => {
        for (const { metadata, status } of await fleet.api.states.list())
          expect([metadata.name, status?.observedGeneration]).toEqual([metadata.name, metadata.generation]);
      }),

    async taintsOf(name: string) {
      const { taints = [] } = (await fleet.api.nodes.get(name)).spec;
      return taints
        .map(({ key }: any) => key)
        .filter((key: string) => !key.startsWith('node.kubernetes.io/'));
    },

    taintsAre: (name: string, taints: string[]): Promise<void> =>
      eventually(async () => expect(await fleet.taintsOf(name)).toEqual(taints)),

    /** Has the next round of a scheduled scan begin now, as if the last had ended some days ago. */
    async makeDue(name: string) {
      const then = new Date(Date.now() - 8 * 864e5).toISOString();
      const { number = 1, specDigest = '' } = (await fleet.api.scans.get(name)).status.round ?? {};
      await fleet.api.scans.patchStatus(name, {
        round: { number, specDigest, dueAt: then, startedAt: then, finishedAt: then },
      });
    },

    /** Waits for an Event about an object, and gives its message. */
    event: (name: string, reason: string): Promise<string> =>
      eventually(async () => {
        const events = await fleet.api.events.list({
          fieldSelector: `involvedObject.name=${name},reason=${reason}`,
        });
        expect(events).not.toEqual([]);
        return events.at(-1).message;
      }),
  };

  beforeAll(async () => {
    fleet.cluster = await startCluster();
    fleet.api = connect(fleet.cluster);
  });

  afterEach(async () => {
    await Promise.all(cleanups.splice(0).map((cleanup) => cleanup()));
    const { tunings, scans, runs, states, nodes, pods, events, leases } = fleet.api;
    for (const resource of [tunings, scans, runs, states, nodes, pods, events]) {
      for (const { metadata } of await resource.list()) {
        if (metadata.finalizers) await resource.patch(metadata.name, { metadata: { finalizers: null } });
        await resource.delete(metadata.name);
      }
    }
    await leases.delete('quietnode-operator');
  });

  afterAll(async () => {
    fleet.api?.close();
    await fleet.cluster?.stop();
  });

  return fleet;
}
