// Starts a load on a simulated host, given as JSON, says so, and waits to be killed.
import type { HostPaths } from '../../../node-agent/hardware/host.ts';
import { Load, planLoad, readContainer } from '../../../node-agent/scan/sampler/load/load.ts';
import { NO_POLLERS } from './support.ts';

const host = JSON.parse(process.argv[2]) as HostPaths;
const request = {
  host,
  kind: 'cpu' as const,
  container: readContainer(host),
  watched: [],
  pollers: NO_POLLERS,
};
const load = await Load.start(request, planLoad(request));
console.log(load.doubt ?? 'started');
