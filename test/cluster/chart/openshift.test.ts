// The chart's pods against OpenShift's SecurityContextConstraints. The constraints are as cluster-kube-apiserver-operator
// ships them, and the checks follow apiserver-library-go's sccmatching. No OpenShift runs here.
import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { packagePath } from '../../../common/package.ts';
import { NAMESPACE, renderChart } from '../../testbeds/helm.ts';

/** The ids that OpenShift gives a namespace, which differ from one to the next. */
const isOwnId = (id?: number) => id === undefined || (id >= 1_000_680_000 && id < 1_000_690_000);
const VOLUMES = ['configMap', 'downwardAPI', 'emptyDir', 'persistentVolumeClaim', 'projected', 'secret'];

/** What `restricted-v2` refuses. It fills in whatever a pod leaves out. */
function refusedByRestricted(pod): string[] {
  const rules = pod.containers.concat(pod.initContainers ?? []).flatMap(({ securityContext, ports = [] }) => {
    const context = { ...pod.securityContext, ...securityContext };
    return Object.entries({
      hostPID: !pod.hostPID,
      hostIPC: !pod.hostIPC,
      hostNetwork: !pod.hostNetwork,
      hostPort: ports.every(({ hostPort }) => !hostPort),
      volumes: (pod.volumes ?? []).every((volume) => VOLUMES.some((kind) => kind in volume)),
      sysctls: !context.sysctls,
      privileged: !context.privileged,
      allowPrivilegeEscalation: !context.allowPrivilegeEscalation,
      capabilities: (context.capabilities?.add ?? []).every((name) => name === 'NET_BIND_SERVICE'),
      runAsUser: isOwnId(context.runAsUser),
      fsGroup: isOwnId(context.fsGroup),
      seLinuxOptions: !context.seLinuxOptions,
      seccompProfile: (context.seccompProfile?.type ?? 'RuntimeDefault') === 'RuntimeDefault',
    });
  });
  return rules.filter(([, isMet]) => !isMet).map(([name]) => name);
}

/** The SCCs that the chart lets an account use. */
function grantedTo(chart: Record<string, any>, account: string): string[] {
  return Object.values(chart)
    .filter(({ subjects }) => subjects?.some((who) => who.name === account && who.namespace === NAMESPACE))
    .flatMap(({ roleRef }) => chart[`${roleRef.kind}/${roleRef.name}`].rules)
    .filter(({ apiGroups }) => apiGroups.includes('security.openshift.io'))
    .filter(
      ({ resources, verbs }) => resources.includes('securitycontextconstraints') && verbs.includes('use'),
    )
    .flatMap(({ resourceNames }) => resourceNames);
}

/** Every account may use `restricted-v2`, which is tried first. `privileged` refuses nothing. */
function admit(chart: Record<string, any>, workload: string): string {
  const pod = chart[workload].spec.template.spec;
  const refused = refusedByRestricted(pod);
  if (refused.length === 0) return 'restricted-v2';
  return grantedTo(chart, pod.serviceAccountName).includes('privileged')
    ? 'privileged'
    : `refused: ${refused.join(', ')}`;
}

test.each([
  [{}, 'privileged'],
  [{ hostNetwork: true }, 'privileged'],
  [{ simulate: true }, 'restricted-v2'],
  [{ scc: '' }, 'refused: hostPID, volumes, privileged, runAsUser'],
])('rendered with no cluster and agent: %j, the agent is %s', async (agent, expected) => {
  const chart = await renderChart({ agent, definitions: { knobs: { mine: 'text' } } });
  expect(admit(chart, 'Deployment/quietnode-operator')).toBe('restricted-v2');
  expect(admit(chart, 'DaemonSet/quietnode-agent')).toBe(expected);
  expect(grantedTo(chart, 'quietnode-operator')).toEqual([]);
  expect(grantedTo(chart, 'quietnode-agent')).toEqual(expected === 'privileged' ? ['privileged'] : []);
});

test("the image's user is a number other than 0, as runAsNonRoot needs", () => {
  expect(readFileSync(packagePath('Dockerfile'), 'utf8')).toMatch(/^USER [1-9]\d*:\d+$/m);
});
