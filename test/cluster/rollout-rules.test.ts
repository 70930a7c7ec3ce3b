// The API server's own checks of a NodeTuning, on the newest and on the oldest Kubernetes.
import { describe, expect, test } from '@jest/globals';
import { type Api, profile } from '../support/api.ts';
import { useBareCluster } from '../support/bare-cluster.ts';
import { eventually } from '../support/eventually.ts';
import { RELEASES } from '../testbeds/cache.ts';
import type { Cluster } from '../testbeds/cluster.ts';

const ROLLOUT = '/spec/versions/0/schema/openAPIV3Schema/properties/spec/properties/rollout';

describe.each(RELEASES)('%s', (_, release) => {
  let cluster: Cluster;
  let api: Api;
  const create = (name: string, rollout: object) => api.tunings.create(profile(name, {}, { rollout }));

  useBareCluster(release, (started) => ({ cluster, api } = started));

  test.each([
    [{ verifyWith: 'Quick Check' }, 'spec.rollout.verifyWith'],
    [{ verifyWith: 'latencyscan/check' }, 'must be the name of one LatencyScan'],
    [{ soak: 'a while' }, 'spec.rollout.soak'],
    [{ soak: -1 }, 'spec.rollout.soak'],
    [{ paused: 'yes' }, 'spec.rollout.paused'],
  ])('refuses %j by name', async (rollout, message) => {
    await expect(create('bad', rollout)).rejects.toThrow(message);
  });

  test('takes a good profile, which reads as unseen until the operator reports, and refuses a bad edit', async () => {
    const { metadata } = await create('good', { verifyWith: ' check ', soak: '2m', paused: true });
    expect((await api.tunings.get('good')).status?.observedGeneration).toBeLessThan(metadata.generation);
    await expect(api.tunings.patch('good', { spec: { rollout: { verifyWith: 'A' } } })).rejects.toThrow(
      'verifyWith',
    );
  });

  test('lets a profile that was stored before the rule be edited and deleted', async () => {
    const crd = ['crd', 'nodetunings.quietnode.dev'];
    const patch = (operation: object) =>
      cluster.kubectl(['patch', ...crd, '--type=json', '-p', JSON.stringify([operation])]);
    const path = `${ROLLOUT}/x-kubernetes-validations`;
    const stored: any = await api.client.call({
      method: 'GET',
      path: `/apis/apiextensions.k8s.io/v1/customresourcedefinitions/${crd[1]}`,
    });
    const value = path
      .split('/')
      .slice(1)
      .reduce((part, key) => part[key], stored);
    await patch({ op: 'remove', path });
    await eventually(() => create('old', { verifyWith: 'Old' }));
    await patch({ op: 'add', path, value });
    let tries = 0;
    await eventually(() =>
      expect(create(`new-${tries++}`, { verifyWith: 'Old' })).rejects.toThrow('verifyWith'),
    );

    await api.tunings.patch('old', {
      metadata: { finalizers: ['quietnode.dev/restore'] },
      spec: { rollout: { paused: true } },
    });
    await api.tunings.delete('old');
    await api.tunings.patch('old', { metadata: { finalizers: null } });
    expect(await api.tunings.get('old')).toBeUndefined();
  });
});
