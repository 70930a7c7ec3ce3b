// How planning grows with the machine, what an idle tuner costs, and how soon a CPU that comes online is tuned.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { SnapshotMachine } from '../../node-agent/hardware/snapshot-machine.ts';
import { readSnapshot } from '../../node-agent/hardware/snapshot.ts';
import { bundleTuner, setOnline, startTuner } from '../guest/knobs/support.ts';
import { BUILT_IN, makeNode, makeSnapshot, off, profile } from '../local/knobs/support.ts';
import { hasReferenceData, REFERENCE_DATA } from '../support/reference-data.ts';
import { GUEST_DIR } from '../testbeds/cache.ts';
import { startGuest } from '../testbeds/guest.ts';
import { atMost, median } from './targets.ts';

const SETTINGS = [
  ...[
    'turbo',
    'prefetch-l1',
    'prefetch-l1-ip',
    'prefetch-l1-region',
    'prefetch-l2',
    'prefetch-l2-adjacent',
  ].map((knob) => off(knob)),
  { knob: 'energy-perf-preference', value: 'performance' },
  { knob: 'idle-latency-limit-us', value: 2 },
  { knob: 'frequency-min-mhz', value: 2000 },
  { knob: 'frequency-max-mhz', value: 2400 },
];
const FILES = {
  'power/pm_qos_resume_latency_us': '0',
  'cpufreq/energy_performance_preference': 'power',
  'cpufreq/scaling_driver': 'amd-pstate-epp',
  'cpufreq/scaling_governor': 'powersave',
  'cpufreq/cpuinfo_min_freq': '400000',
  'cpufreq/cpuinfo_max_freq': '3700000',
  'cpufreq/scaling_min_freq': '400000',
  'cpufreq/scaling_max_freq': '3700000',
};

/** Adds what the ten knobs need. Each is then set on every CPU by itself, which is the most work there can be. */
function nodeOf(snapshot) {
  const cpus = snapshot.cpus.map((cpu) => ({ ...cpu, msr: { ...cpu.msr, '0xc0000108': '0x0' } }));
  const sysfs = Object.fromEntries(
    cpus.flatMap(({ id }) =>
      Object.entries(FILES).map(([file, text]) => [`devices/system/cpu/cpu${id}/${file}`, text]),
    ),
  );
  return makeNode(
    {},
    BUILT_IN,
    Object.assign(new SnapshotMachine({ ...snapshot, cpus, sysfs }), { state: () => undefined }) as any,
  );
}

const madeUp = (cpus: number) => makeSnapshot({ amd: true, family: 0x19, model: 0x11, cores: cpus / 4 });

async function time(work: () => Promise<any>, phase?: string) {
  const began = performance.now();
  const [report] = (await work()).profiles;
  const took = performance.now() - began;
  if (report?.phase !== phase) throw new Error(report.message);
  return took;
}

/** A whole dry run: finding the targets, merging, reading each register, and the report. */
async function planningTimes(snapshot) {
  const tuner = await nodeOf(snapshot).start({ manager: 'cli' });
  const times = [];
  for (let run = 0; run < 31; run++)
    times.push(await time(() => tuner.add([profile('p', SETTINGS, { mode: 'DryRun' })]), 'Planned'));
  return times;
}

async function hotplugTimes() {
  bundleTuner();
  const guest = await startGuest();
  try {
    await (await startTuner(guest)).apply([profile('p', [off('turbo')])]);
    const cycle = `wrmsr -p 3 0x1a0 0x1; ${setOnline(3, false)}; sleep 0.5; ${setOnline(3, true)}; began=$EPOCHREALTIME
      until [ $(rdmsr -p 3 0x1a0) = 4000000001 ]; do :; done; echo $began $EPOCHREALTIME`;
    const { stdout } = await guest.run(`for run in $(seq 10); do ${cycle}; done`);
    return stdout
      .trim()
      .split('\n')
      .map((line) => line.split(' ').map(Number))
      .map(([began, ended]) => (ended - began) * 1000);
  } finally {
    await guest.stop();
  }
}

const large = hasReferenceData ? readSnapshot(join(REFERENCE_DATA, 'machines/genoa-2s.json')) : madeUp(384);
console.log(
  `10 knobs on ${large.cpus.length} simulated CPUs: ${large.description ?? 'made up, since the reference data is absent'}`,
);
atMost('planning, median', median(await planningTimes(large)), 50, ' ms');

const perCpu = [];
for (const cpus of [96, 384, 1536]) {
  const took = median(await planningTimes(madeUp(cpus)));
  perCpu.push(took / cpus);
  console.log(`       ${cpus} CPUs: ${took.toFixed(1)} ms`);
}
atMost('time per CPU at 1,536 CPUs, against that at 96', perCpu[2] / perCpu[0], 2, 'x');

const node = nodeOf(large);
const tuner = await node.start({ driftIntervalMs: 20 });
const apply = () => time(() => tuner.apply([profile('p', SETTINGS)]), 'Applied');
console.log(
  `       applying: ${(await apply()).toFixed(0)} ms, again: ${(await apply()).toFixed(0)} ms, journal: ${node.store.text.length >> 10} KiB`,
);
tuner.watch(new AbortController().signal, () => {});
await sleep(500);
let checks = 0;
const readJournal = node.store.read.bind(node.store);
node.store.read = () => (checks++, readJournal());
const before = process.cpuUsage();
await sleep(2000);
const { user, system } = process.cpuUsage(before);
await tuner.close();
console.log(
  `       one idle drift check, with no system calls: ${((user + system) / checks / 1000).toFixed(1)} ms of CPU`,
);

if (existsSync(GUEST_DIR))
  atMost(
    'from online to tuned in the emulated guest, worst of 10',
    Math.max(...(await hotplugTimes())),
    1000,
    ' ms',
  );
else console.log('       Hotplug is left out: build the guest with "npm run testbeds".');
