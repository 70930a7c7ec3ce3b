// Real `noise` and `wakeup` tests of this machine. Whatever else runs here, no assertion depends on its being quiet.
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { afterAll, describe, expect, test } from '@jest/globals';
import { scanResult } from '../../../crds/scan-result.ts';
import { scan, type ScanOptions, type ScanProgress } from '../../../node-agent/scan/library.ts';
import { scanParameters } from '../../../crds/scan-parameters.ts';
import { runScan } from '../../../node-agent/scan/run.ts';
import { QUIETNODE, quietnode, removeScratch } from '../../support/cli.ts';
import {
  actInTime,
  childrenOf,
  mappingsOf,
  type Pid,
  signal,
  statusOf,
  suspend,
  untilSampling,
} from './processes.ts';
import { CPU, put, simulatedHost } from './support.ts';

afterAll(removeScratch);

const ALL = ['firmware', 'noise', 'wakeup'] as const;
const canBeRealTime = spawnSync('chrt', ['-f', '95', 'true']).status === 0;

function openFilesOf(pid: Pid) {
  const orNone = (read: () => string[]) => {
    try {
      return read();
    } catch {
      return []; // The file was closed meanwhile, or the process ended.
    }
  };
  return orNone(() => readdirSync(`/proc/${pid}/fd`)).flatMap((fd) =>
    orNone(() => [readlinkSync(`/proc/${pid}/fd/${fd}`)]),
  );
}

/** A scan whose `onProgress` also gets the id of the scan process. */
function scanWatched(
  options: ScanOptions,
  watch: (progress: ScanProgress, scanner: Pid) => void,
  { host, stateDir } = simulatedHost(),
) {
  const isScanner = (pid: number) => statusOf(pid).includes('quietnode-scan');
  const onProgress = (progress: ScanProgress) => watch(progress, childrenOf(process.pid).find(isScanner));
  return scan({ host, stateDir, threshold: '400ms', ...options, onProgress });
}

test('three tests take two phases, each with its own ring and counter, and only that of firmware keeps the CPUs awake', async () => {
  const machine = simulatedHost();
  const device = `${machine.host.dev}/cpu_dma_latency`;
  put(device, '');
  machine.setSmiCount(CPU, 1);
  const seen = new Map<string, object>();
  const { result, seconds } = await actInTime((duration, acted) => {
    seen.clear();
    return scanWatched(
      { tests: ALL, duration },
      ({ tests, durationNs }, scanner) => {
        if (seen.has(tests.join())) return;
        const files = openFilesOf(scanner);
        const held = [...files, ...mappingsOf(scanner)].flatMap(
          (name) => /quietnode-ring|\/msr$/.exec(name) ?? [],
        );
        seen.set(tests.join(), { durationNs, isAwake: files.includes(device), held: held.sort() });
        acted(seen.size);
      },
      machine,
    );
  });
  const held = ['/msr', 'quietnode-ring', 'quietnode-ring'];
  expect(Object.fromEntries(seen)).toEqual({
    'firmware,noise': { durationNs: seconds * 2e9, isAwake: true, held },
    wakeup: { durationNs: seconds * 2e9, isAwake: false, held },
  });
  const { tests, machine: identity } = scanResult.parse(result);
  expect(tests).toMatchObject(ALL.map((name) => ({ name, cpus: [{ cpu: CPU }] })));
  expect(identity?.kernel).toBe(readFileSync('/proc/sys/kernel/osrelease', 'utf8').trim());
  const [, noise, wakeup] = tests;
  expect([noise.medianNs, noise.samples > 1e5]).toEqual([1000, true]);
  expect([wakeup.samples > 0, wakeup.samples <= seconds * 1000]).toEqual([true, true]);
  for (const { histogram, maxNs } of [noise, wakeup]) {
    expect(histogram.at(-1)!.upToNs).toBeGreaterThanOrEqual(maxNs);
    expect(histogram.at(-1)!.upToNs).toBeLessThanOrEqual(2.5 * maxNs);
  }
});

test('a failed test has the problems of the audit, and the next still runs', () => {
  const flags = '--tests noise --tests wakeup --max-noise 20ns --max-wakeup 1ns --duration 300ms -o json';
  const run = quietnode(['scan', ...simulatedHost().flags, ...flags.split(' ')]);
  const [noise, wakeup] = scanResult.parse(run.json()).tests;
  expect([run.code, noise.verdict]).toEqual([1, 'Failed']);
  expect(noise.problems).toContainEqual(expect.objectContaining({ check: 'tick', cpus: [CPU] }));
  expect(wakeup.verdict).toBe(canBeRealTime ? 'Failed' : 'Inconclusive');
});

/** Scans under a resource limit, without the capability that lets root ignore it. */
function scanLimited(limit: string, capability: string, flags: string) {
  const without = ['setpriv', '--bounding-set', `-${capability}`, '--inh-caps', `-${capability}`];
  const command = [process.execPath, QUIETNODE, 'scan', ...simulatedHost().flags, ...flags.split(' ')];
  return spawnSync('prlimit', [limit, ...(process.getuid!() === 0 ? without : []), ...command]);
}

test('a sampler that cannot lock its memory is a doubt, and the limit in the remedy is enough', () => {
  const flags = '--tests noise --threshold 400ms --duration 100ms -o json';
  const [refused, locked] = ['65536:65536', '0:524288'].map((limit) =>
    scanLimited(`--memlock=${limit}`, 'ipc_lock', flags),
  );
  expect([refused.status, String(refused.stdout)]).toEqual([
    3,
    expect.stringMatching(/could not lock.*512 KiB/),
  ]);
  expect(String(locked.stdout)).toMatch(/"samples": ?[1-9]/);
  expect(String(locked.stdout)).not.toContain('could not lock');
});

test('wakeup without real-time priority is Inconclusive', () => {
  const run = scanLimited('--rtprio=0', 'sys_nice', '--tests wakeup --max-wakeup 1ns --duration 200ms');
  expect([run.status, String(run.stdout)]).toEqual([
    3,
    expect.stringContaining('without real-time priority'),
  ]);
});

test.each(['noise', 'wakeup'] as const)(
  '%s neither passes nor fails a sampler that was suspended',
  async (name) => {
    const { result } = await actInTime(async (duration, acted) => {
      let suspension: Promise<void> | undefined;
      const ended = await scanWatched({ tests: [name], duration }, (_, scanner) => {
        if (suspension) return;
        const [sampler] = childrenOf(scanner);
        suspension = untilSampling(sampler)
          .then(() => suspend(sampler, 450))
          .then(() => acted());
      });
      await suspension;
      return ended;
    });
    expect(result.verdict).toBe('Inconclusive');
    expect([result.reason, ...result.warnings!].join()).toContain('was suspended or moved');
  },
);

test.each([
  ['stopped', 'stopped before this test'],
  ['killed', 'ended early'],
])('a scan that is %s in one test passes none after it', async (how, reason) => {
  const stop = new AbortController();
  const result = await scanWatched(
    { tests: ['noise', 'wakeup'], duration: '1h', signal: stop.signal },
    (_, scanner) => {
      if (how === 'stopped') stop.abort();
      else signal(scanner, 'SIGKILL');
    },
  );
  expect(result.tests).toMatchObject([
    { verdict: 'Inconclusive' },
    { name: 'wakeup', verdict: 'Inconclusive', samples: 0, reason: expect.stringContaining(reason) },
  ]);
});

test('a scan that is killed in its last test keeps the result of the first', async () => {
  const { result, seconds } = await actInTime((duration, acted) =>
    scanWatched(
      { tests: ['noise', 'wakeup'], duration, limits: { maxNoise: '20ns' } },
      ({ tests }, scanner) => {
        if (!tests.includes('wakeup')) return;
        signal(scanner, 'SIGKILL');
        acted(2);
      },
    ),
  );
  expect(result).toMatchObject({
    verdict: 'Failed',
    tests: [{ elapsedNs: seconds * 1e9 }, { verdict: 'Inconclusive' }],
  });
});

test('a load with no CPU to run on is refused', () => {
  const run = quietnode(['scan', ...simulatedHost().flags, '--cpus', `${CPU}`, '--load', 'cpu']);
  expect(run).toMatchObject({ code: 2, stderr: expect.stringContaining('leave some out of the cpus') });
});

/** How far the scan had got when its first failure came, or undefined if none came. */
async function failsAfterMs(fields: object, machine = simulatedHost(), disturb = () => {}) {
  const stop = new AbortController();
  let elapsedMs: number | undefined;
  await runScan(scanParameters.parse({ engine: 'tsc', duration: '4s', ...fields }), {
    ...machine,
    signal: stop.signal,
    onProgress: disturb,
    onInterim({ verdict, startTime, endTime }) {
      if (verdict !== 'Failed') return;
      elapsedMs ??= Date.parse(endTime) - Date.parse(startTime);
      stop.abort();
    },
  });
  return elapsedMs;
}

describe('the first failure: a scan', () => {
  const NOISE = { tests: ['noise'], limits: { maxNoise: '1us' } };

  test('reports noise before its end', async () => {
    expect(await failsAfterMs(NOISE)).toBeLessThan(3500);
  });

  (canBeRealTime ? test : test.skip).each([
    { maxWakeup: '100ns' },
    { maxWakeup: '3600s', wakeupPercentile: { percent: 99, max: '100ns' } },
  ])('reports wake-ups over %j before its end', async (limits) => {
    expect(await failsAfterMs({ tests: ['wakeup'], limits })).toBeLessThan(3500);
  });

  test('reports one SMI too many before its end', async () => {
    const machine = simulatedHost();
    machine.setSmiCount(CPU, 5);
    const fields = { limits: { maxSmiCount: 0, maxLatency: '3600s' } };
    expect(await failsAfterMs(fields, machine, () => machine.setSmiCount(CPU, 6))).toBeLessThan(3500);
  });

  test('reports no failure that rests on a clock which cannot be believed', async () => {
    const machine = simulatedHost({ cpuinfo: 'vendor_id\t: GenuineIntel\nflags\t\t: fpu\n' });
    expect(await failsAfterMs({ ...NOISE, duration: '1s' }, machine)).toBeUndefined();
  });
});
