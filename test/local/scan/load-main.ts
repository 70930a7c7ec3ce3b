// Starts a load on a simulated host, given as JSON, says so, and waits to be killed.
import type { HostPaths } from '../../../node-agent/hardware/host.ts';
import { Load } from '../../../node-agent/scan/sampler/load/load.ts';
import { NO_POLLERS } from './support.ts';

const host = JSON.parse(process.argv[2]) as HostPaths;
const load = await Load.start({ host, kind: 'cpu', watched: [], pollers: NO_POLLERS });
console.log(load.doubt ?? 'started');
