import { afterAll, beforeAll } from '@jest/globals';
import { type Cluster, startCluster } from '../testbeds/cluster.ts';
import { type Api, connect } from './api.ts';

/** Gives a suite an API server with our CRDs and no controllers, and hands it to `onStart`. */
export function useBareCluster(release: any, onStart: (started: { cluster: Cluster; api: Api }) => void) {
  let cluster: Cluster;
  let api: Api;
  beforeAll(async () => {
    cluster = await startCluster({ release, controllerManager: false });
    api = connect(cluster);
    onStart({ cluster, api });
  });
  afterAll(async () => {
    api?.close();
    await cluster?.stop();
  });
}
