import { mkdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scanParameters, toScanPlan } from '../../../crds/scan-parameters.ts';
import { type HostPaths, LOCAL_HOST } from '../../../node-agent/hardware/host.ts';
import { combine, resultOfPhase } from '../../../node-agent/scan/result/phase-results.ts';
import { type Ending, newRecord, type ScanRecord } from '../../../node-agent/scan/result/record.ts';
import type { TimedGap } from '../../../node-agent/scan/result/gap-stats.ts';
import { scratch } from '../../support/cli.ts';

/** A CPU that this process may run on. */
export const CPU = Number(/Cpus_allowed_list:.*?(\d+)$/m.exec(readFileSync('/proc/self/status', 'utf8'))![1]);

export const INTEL =
  'vendor_id\t: GenuineIntel\ncpu family\t: 6\nmodel\t\t: 85\nflags\t\t: fpu constant_tsc nonstop_tsc\n';

export function put(path: string, content: string | Buffer) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
}

export const PMD = {
  id: 70,
  name: 'pmd (0) 1',
  cpu: 3,
  priority: 50,
  state: 'R',
  policy: 1,
  flags: 0,
  ticks: 9,
};

/** A thread of the simulated process `pid`. `allowed` and `sleeps` are read only of one at ordinary priority. */
export function putTask(
  proc: string,
  change: Partial<typeof PMD> & { pid?: number; allowed?: string; sleeps?: number } = {},
) {
  const {
    id,
    name,
    cpu,
    priority,
    state,
    policy,
    flags,
    ticks,
    pid = id,
    allowed = cpu,
    sleeps = 0,
  } = { ...PMD, ...change };
  const fields = Object.assign(new Array(53).fill(0), {
    3: state,
    9: flags,
    14: ticks,
    39: cpu,
    40: priority,
    41: policy,
  });
  const files = {
    stat: `${id} (${name}) ${fields.slice(3).join(' ')}\n`,
    status: `Name:\t${name}\nCpus_allowed_list:\t${allowed}\nvoluntary_ctxt_switches:\t${sleeps}\nnonvoluntary_ctxt_switches:\t7\n`,
  };
  mkdirSync(`${proc}/${pid}/task/${id}`, { recursive: true });
  for (const [file, text] of Object.entries(files)) {
    // A scan may be reading it.
    put(`${proc}/next`, text);
    renameSync(`${proc}/next`, `${proc}/${pid}/task/${id}/${file}`);
  }
}

export const NO_POLLERS = {
  all: [],
  realTime: [],
  on: () => undefined,
  subscribe: () => () => {},
  refresh: async () => {},
};

/** A host made of plain files, with no tracer and no cgroups. A scan on it still measures the real CPUs. */
export function simulatedHost({ cpuinfo = INTEL, online = String(CPU), isolated = '' } = {}) {
  const root = scratch();
  const host: HostPaths = { ...LOCAL_HOST, dev: `${root}/dev`, sys: `${root}/sys`, proc: `${root}/proc` };
  const setCpus = (list: 'online' | 'isolated', cpus: string) =>
    put(`${host.sys}/devices/system/cpu/${list}`, `${cpus}\n`);
  setCpus('online', online);
  setCpus('isolated', isolated);
  put(join(host.proc, 'cpuinfo'), cpuinfo);
  for (const name of ['self', 'thread-self', 'interrupts', 'stat', 'sys'])
    symlinkSync(join('/proc', name), join(host.proc, name));
  putTask(host.proc, { id: 2, name: 'kthreadd', state: 'S', flags: 0x208040 });
  const stateDir = join(root, 'state');
  return {
    host,
    stateDir,
    setCpus,
    flags: [
      '--dev-root',
      host.dev,
      '--sys-root',
      host.sys,
      '--proc-root',
      host.proc,
      '--state-dir',
      stateDir,
    ],
    /** The file is read at the register's address, as the msr device is. */
    setSmiCount(cpu: number, count: number) {
      const path = `${host.dev}/cpu/${cpu}/msr`;
      const bytes = Buffer.alloc(0x34 + 8, 0xff);
      bytes.writeUInt32LE(count, 0x34);
      mkdirSync(dirname(path), { recursive: true });
      try {
        writeFileSync(path, bytes, { flag: 'r+' });
      } catch {
        writeFileSync(path, bytes);
      }
    },
  };
}

interface Story extends Partial<Ending> {
  fields?: object;
  cpus?: number[];
  edit?: (record: ScanRecord) => unknown;
}

/** The result of a scan that watched its CPUs throughout and found `gaps`. */
export function resultOf(
  gaps: Iterable<Partial<TimedGap>>,
  { fields = {}, cpus = [0, 1], edit, ...ending }: Story = {},
) {
  const plan = toScanPlan(scanParameters.parse(fields));
  const record = newRecord(plan, 'tsc', cpus, false);
  record.resolutionNs = 11;
  for (const cpu of cpus) record.observedNs.set(cpu, plan.durationNs / 2);
  for (const gap of gaps) record.stats.add({ cpu: 0, atNs: 0, durationNs: 400_000, cause: 'smi', ...gap });
  edit?.(record);
  const phase = resultOfPhase(record, {
    elapsedNs: plan.durationNs,
    smiCount: 0,
    smisTimed: ending.smiCount ?? 0,
    smiSteps: [],
    cutShort: undefined,
    ...ending,
  });
  return combine(plan, [phase], '');
}

/** Seeded numbers from 0 to 1. */
export function randomNumbers(seed: number) {
  let state = (seed * 2654435761) % 2147483647 || 1;
  return () => (state = (state * 48271) % 2147483647) / 2147483647;
}
