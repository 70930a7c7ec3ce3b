// The agent's tuner with no cluster, for the guest. On SIGHUP it applies the profiles in a file; it prints each report.
import { readFileSync } from 'node:fs';
import { LOCAL_HOST } from '../../../node-agent/hardware/host.ts';
import { openTuner } from '../../../node-agent/tuning/tuner.ts';

const [file, options] = process.argv.slice(2);
const tuner = await openTuner({
  host: LOCAL_HOST,
  definitions: [],
  stateDir: '/var/lib/quietnode',
  machine: undefined,
  manager: 'agent',
  ...JSON.parse(options),
});
const say = (event: string, report?: unknown) => console.log(JSON.stringify({ event, report }));

await tuner.resume();
tuner.watch(new AbortController().signal, (report) => say('changed', report));
process.on('SIGHUP', async () => say('applied', await tuner.apply(JSON.parse(readFileSync(file, 'utf8')))));
process.on('SIGTERM', () => tuner.close());
say('resumed');
