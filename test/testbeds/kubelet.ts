// A cluster with one real node: containerd and a kubelet in the guest.
import { join } from 'node:path';
import { PAUSE_IMAGE } from './build-images.ts';
import { IMAGES_DIR, testbedSource, tool } from './cache.ts';
import { type Cluster, SERVICE_ADDRESS, startCluster } from './cluster.ts';
import {
  type Guest,
  type GuestOptions,
  type GuestProcess,
  HOST_ADDRESS,
  quote,
  startGuest,
} from './guest.ts';

export const NODE_NAME = 'guest';
const PROXY_PORT = 3128;

/** QEMU emulates vector instructions slowly, so Go hashes faster without them. */
const PLAIN_GO = 'GODEBUG=cpu.avx2=off,cpu.avx=off';

const CONTAINERD_CONFIG = `version = 2
[plugins."io.containerd.grpc.v1.cri"]
  sandbox_image = "${PAUSE_IMAGE}"
  disable_apparmor = true
[plugins."io.containerd.grpc.v1.cri".cni]
  bin_dir = "/usr/lib/cni"
  conf_dir = "/run/cni-config"
`;

const POD_NETWORK = {
  cniVersion: '1.0.0',
  name: 'pods',
  plugins: [
    {
      type: 'bridge',
      bridge: 'cni0',
      isDefaultGateway: true,
      ipam: { type: 'host-local', subnet: '10.88.0.0/24' },
    },
  ],
};

const KUBELET_CONFIG = {
  apiVersion: 'kubelet.config.k8s.io/v1beta1',
  kind: 'KubeletConfiguration',
  cgroupDriver: 'cgroupfs',
  resolvConf: '',
  localStorageCapacityIsolation: false,
  makeIPTablesUtilChains: false,
  enableServer: false,
  evictionHard: { 'memory.available': '100Mi' },
  imageGCHighThresholdPercent: 100,
};

const PREPARE_HOST = `set -e
for folder in /var/lib/containerd /var/lib/kubelet /var/lib/cni /var/log; do
  mkdir -p $folder && mount -t tmpfs tmpfs $folder
done
mount --make-rshared /
echo 1 > /proc/sys/net/ipv4/ip_forward
iptables -t nat -A POSTROUTING -o eth0 -j MASQUERADE`;

export interface TestNode {
  cluster: Cluster;
  guest: Guest;
  /** An HTTP proxy on the host's loopback that reaches the pods' addresses. */
  podProxy: string;
  /** Starts the kubelet, which registers its Node with these taints and labels. `config` adds to its own. */
  join(options: {
    taints?: object[];
    labels?: Record<string, string>;
    config?: object;
  }): Promise<GuestProcess>;
}

async function startContainerd(guest: Guest, images: string[]) {
  await guest.run(PREPARE_HOST);
  await guest.writeFile('/run/containerd.toml', CONTAINERD_CONFIG);
  await guest.writeFile('/run/cni-config/pods.conflist', JSON.stringify(POD_NETWORK));
  guest.start(`${PLAIN_GO} containerd --config /run/containerd.toml > /var/log/containerd.log 2>&1`);
  guest.start(`node ${quote(testbedSource('guest/pod-proxy.js'))} ${PROXY_PORT}`);
  await guest.run('until [ -S /run/containerd/containerd.sock ]; do sleep 0.5; done');
  for (const image of [join(IMAGES_DIR, 'pause.tar'), ...images])
    await guest.run(`dd bs=1M if=${quote(image)} | ctr -n k8s.io images import -`, { timeoutMs: 240_000 });
}

function testNode(cluster: Cluster, guest: Guest): TestNode {
  return {
    cluster,
    guest,
    podProxy: `http://127.0.0.1:${guest.hostPort(PROXY_PORT)}`,
    async join({ taints = [], labels = {}, config = {} }) {
      await guest.writeFile(
        '/run/kubelet.json',
        JSON.stringify({ ...KUBELET_CONFIG, ...config, registerWithTaints: taints }),
      );
      const command = [
        tool('kubelet'),
        '--config=/run/kubelet.json',
        `--kubeconfig=${cluster.writeKubeconfig({ server: `https://${HOST_ADDRESS}:${cluster.port}` })}`,
        `--hostname-override=${NODE_NAME}`,
        ...Object.entries(labels).map(([name, value]) => `--node-labels=${name}=${value}`),
      ];
      return guest.start(`${PLAIN_GO} exec ${command.map(quote).join(' ')} > /var/log/kubelet.log 2>&1`);
    },
  };
}

async function describeState({ cluster, guest }: TestNode): Promise<string> {
  const ask = (...args: string[]) => cluster.kubectl(args, { allowFailure: true });
  const results = await Promise.all([
    ask('get', 'nodes,pods,events', '-A'),
    ask('get', 'nodetunings,nodetuningstates,latencyscans,latencyscanruns', '-o', 'jsonpath={..status}'),
    guest.run('tail -n 12 /var/log/kubelet.log /var/log/pods/*/*/*.log | cut -c 1-400', {
      allowFailure: true,
    }),
  ]);
  return results.map(({ stdout }) => stdout).join('\n');
}

export interface NodeOptions extends Pick<GuestOptions, 'kernelArgs'> {
  /** Applies the CRDs, for a test that installs no chart. */
  crds?: boolean;
  /** docker-archives to load into containerd. */
  images: string[];
}

/** Runs `body` with a new cluster and a node that is ready to join. Runs it again, once, only if QEMU crashes. */
export async function withNode(options: NodeOptions, body: (node: TestNode) => Promise<void>, retries = 1) {
  const cluster = await startCluster({
    crds: options.crds ?? false,
    scheduler: true,
    apiServerArgs: [
      // Nothing here would lift the not-ready taint.
      '--disable-admission-plugins=TaintNodesByCondition',
      // The node has no such address, so the API server never dials one that exists only in the guest.
      '--kubelet-preferred-address-types=ExternalDNS',
    ],
  });
  let node: TestNode | undefined;
  try {
    const forwards = [cluster.port, { port: cluster.port, at: `${SERVICE_ADDRESS}:443` }];
    const { kernelArgs } = options;
    node = testNode(
      cluster,
      await startGuest({ kernelArgs, memoryMiB: 4096, forwards, exposes: [PROXY_PORT] }),
    );
    await startContainerd(node.guest, options.images);
    return await body(node);
  } catch (error) {
    if (node && (await node.guest.isAlive())) console.error(await describeState(node));
    if (!node?.guest.hasQemuCrashed() || retries === 0) throw error;
    console.warn(`QEMU crashed, so the test runs again on a new guest. ${(error as Error).message}`);
  } finally {
    await node?.guest.stop();
    await cluster.stop();
  }
  await withNode(options, body, retries - 1);
}
