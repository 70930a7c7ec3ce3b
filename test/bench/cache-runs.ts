// Fills the operator's cache of runs from the cluster in KUBECONFIG, and checks their number.
import { pino } from 'pino';
import { withCluster } from '../../cli/cluster.ts';
import { keepHeapSmall } from '../../cli/heap.ts';
import { cacheFleet } from '../../operator/fleet/caches.ts';

keepHeapSmall();
await withCluster(async (client) => {
  const { runs } = cacheFleet(client, pino(process.stderr));
  await runs.start();
  process.exit(
    runs.of('s').filter(({ status }) => status?.result).length === Number(process.argv[2]) ? 0 : 1,
  );
});
