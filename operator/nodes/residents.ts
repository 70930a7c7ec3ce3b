// Work that never leaves its node, and whose CPUs a scan would take unless its `cpus` spare them.
import { parseCpuSelector } from '../../common/id-list.ts';
import type { LatencyScanSpec } from '../../crds/latency-scan.ts';
import type { NodeObject } from '../fleet/objects.ts';
import { belongsToNode, isOurs, isStatic, namesOf, type Obstacle, type Pod } from './pods.ts';

/** k3s and RKE run the control plane outside any pod, so only the node's role shows it. */
const ROLES = ['control-plane', 'controlplane', 'master', 'etcd'].map(
  (role) => `node-role.kubernetes.io/${role}`,
);

const isControlPlane = (pod: Pod): boolean => isStatic(pod) && pod.metadata.labels.tier === 'control-plane';

/** As the kubelet's static CPU manager decides it. Whether a node runs that does not show in the API. */
const hasExclusiveCpus = ({ spec, status }: Pod): boolean =>
  status.qosClass === 'Guaranteed' &&
  [...spec.containers, ...spec.initContainers.filter(({ restartPolicy }) => restartPolicy === 'Always')].some(
    ({ resources }) => /^\d+$/.test(resources.requests.cpu ?? ''),
  );

/** Whether a scan leaves out the CPUs of these sets. A list is taken for its author's word on what may be scanned. */
function spares(cpus: LatencyScanSpec['cpus'], sets: string[]): boolean {
  const selector = parseCpuSelector(cpus);
  if (typeof selector === 'string') return !['all', ...sets].includes(selector);
  return Array.isArray(selector) || !/^0\s*-\s*n$/.test(selector.text);
}

export function residentsOn(
  node: NodeObject,
  pods: Pod[],
  cpus: LatencyScanSpec['cpus'],
): Obstacle | undefined {
  const control = pods.filter(isControlPlane);
  const hasRole = ROLES.some((role) => role in node.metadata.labels);
  if ((hasRole || control.length > 0) && !spares(cpus, ['housekeeping', 'reserved'])) {
    const message = `it runs ${namesOf(control) || 'the control plane'}, whose CPUs the scan would take; set cpus to isolated, allocatable or a list that spares them, or set busyNodes: Allow`;
    return { message, pods: control };
  }
  const exclusive = pods.filter((pod) => belongsToNode(pod) && !isOurs(pod) && hasExclusiveCpus(pod));
  if (exclusive.length === 0 || spares(cpus, ['isolated', 'allocatable'])) return undefined;
  const message = `it runs ${namesOf(exclusive)}, whose exclusive CPUs the scan would take; set cpus to reserved, housekeeping or a list that spares them, or set busyNodes: Allow`;
  return { message, pods: exclusive };
}
