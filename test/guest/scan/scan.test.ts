// Both engines against a real kernel. CPUs 2 and 3 are isolated, so no process starts with them in its affinity.
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, describe, expect } from '@jest/globals';
import { buildSync } from 'esbuild';
import type { Gap } from '../../../crds/scan-result.ts';
import { QUIETNODE, removeScratch, ROOT, scratch } from '../../support/cli.ts';
import { eventually } from '../../support/eventually.ts';
import type { Guest } from '../../testbeds/guest.ts';
import { sharedGuest } from '../../testbeds/shared-guest.ts';
import {
  hog,
  QUIET,
  samplerIds,
  scan,
  startScan,
  stopUnfinishedScans,
  tracefsState,
  TRACING,
} from './support.ts';

const { test } = sharedGuest({
  // With the file share's interrupt on a CPU that the tracer holds, each command would wait for several widths.
  kernelArgs: ['isolcpus=2,3', 'irqaffinity=0,1'],
  // A program's first start reads it from the host, which is too slow to happen in the middle of a scan.
  setup: (guest) => guest.run(`${hog(2, 0.01)}; taskset -c 0 raise-smis 1 1; od --version; sleep 0`),
});
/** Over a second, which no interrupt takes. */
const FREEZE_MS = 1500;
const FREEZES = 3;
afterEach(stopUnfinishedScans);
afterAll(removeScratch);

/** A busy host stretches a freeze, or is late to begin it, so sizes are checked in the noise-free guest. */
const freezesOn = (cpu: number, gaps: Gap[]) =>
  gaps.filter((gap) => gap.cpu === cpu && gap.cause === 'hardware' && gap.durationNs > FREEZE_MS * 0.5e6);

/** hwlat reports a gap as its width ends, so waiting for the report puts each freeze in a width of its own. */
async function scanFreezes(guest: Guest, flags: string, cpus: number[]) {
  const running = await startScan(guest, `${flags} --duration 1h --watch ${QUIET}`);
  const reported = () => (running.process.stderr.match(/^\{.*\}$/gm) ?? []).map((line) => JSON.parse(line));
  for (let count = 1; count <= FREEZES; count++) {
    await sleep(300);
    await guest.freeze(FREEZE_MS);
    for (const cpu of cpus)
      await eventually(() => expect(freezesOn(cpu, reported()).length).toBeGreaterThanOrEqual(count));
  }
  const result = await running.stop();
  for (const cpu of cpus) expect(freezesOn(cpu, result.gaps).length).toBeGreaterThanOrEqual(FREEZES);
  return result;
}

/** Runs a command where tracefs is not mounted, and spoils its exit code if it leaves it mounted. */
const withoutTracefs = (namespaces = '') =>
  `unshare --mount ${namespaces} bash -c 'umount ${TRACING}; "$@"; code=$?; grep -q " ${TRACING} " /proc/mounts && exit 9; exit $code' -`;

async function withCleanUp(guest: Guest, cleanUp: string, body: () => Promise<unknown>) {
  try {
    await body();
  } finally {
    await guest.run(cleanUp, { allowFailure: true });
  }
}

describe('freezes of the whole machine', () => {
  test('tsc finds each on every CPU, and fails the node', async (guest) => {
    const result = await scanFreezes(guest, '--engine tsc --cpus isolated', [2, 3]);
    expect(result).toMatchObject({ verdict: 'Failed', engine: 'tsc', virtualMachine: true });
    expect(result.warnings?.join()).toContain('measures the hypervisor');
  });

  test('hwlat, which auto chooses, finds each, and leaves tracefs as it was', async (guest) => {
    const before = await tracefsState(guest);
    const result = await scanFreezes(guest, '--cpus 2', [2]);
    expect(result).toMatchObject({ verdict: 'Failed', engine: 'hwlat' });
    const [worst] = result.gaps;
    expect(worst).toMatchObject({ cause: 'hardware', durationNs: Math.max(worst.innerNs!, worst.outerNs!) });
    expect(await tracefsState(guest)).toBe(before);
  });
});

describe.each(['tsc', 'hwlat'])('%s', (engine) => {
  test('never fails a node for a competing real-time process', async (guest) => {
    const flags = `--engine ${engine} --cpus 2 --duration 1h --threshold 50ms --max-latency 250ms`;
    const running = await startScan(guest, flags);
    await guest.run(hog(2, 1));
    await sleep(1200);
    const { verdict, gaps } = await running.stop();
    expect(verdict).not.toBe('Failed');
    const long = gaps.filter(({ durationNs }) => durationNs > 250e6);
    expect([...new Set(long.map(({ cause }) => cause))]).toEqual(engine === 'tsc' ? ['preemption'] : []);
  });

  test('counts the SMIs that were raised, and holds them to the limit', async (guest) => {
    // A long width would hold up the program that raises them, whenever the kernel calls on every CPU.
    const flags = `--engine ${engine} --cpus 2 --duration 1h --width 20ms --window 80ms --threshold 15ms --max-latency 3600s --max-smi-count 23`;
    const running = await startScan(guest, flags);
    await guest.raiseSmis(24, { periodMs: 160 });
    const result = await running.stop();
    expect(result).toMatchObject({ smiCount: 24, verdict: 'Failed' });
    expect(result.reason).toContain('24 SMIs');
  });

  test('follows CPUs that go offline and come online, and does not pass', async (guest) => {
    const online = (cpu: number, state: number) => `echo ${state} > /sys/devices/system/cpu/cpu${cpu}/online`;
    await guest.run(online(3, 0));
    await withCleanUp(guest, `${online(2, 1)}; ${online(3, 1)}`, async () => {
      const flags = `--engine ${engine} --cpus isolated --duration 6 --width 450ms --threshold 400ms`;
      const running = await startScan(guest, flags);
      await sleep(1000);
      await guest.run(`${online(2, 0)}; ${online(3, 1)}`);
      const { verdict, reason, cpus } = await running.finished();
      expect({ verdict, reason }).toEqual({
        verdict: 'Inconclusive',
        reason: expect.stringContaining('CPUs 2-3 went offline or came online'),
      });
      expect(cpus.map(({ cpu, observedNs }) => [cpu, observedNs > 0])).toEqual([
        [2, true],
        [3, true],
      ]);
      expect(cpus[0].observedNs).toBeLessThan(2.2e9);
    });
  });
});

test('tsc ends on time, and does not pass, under a real-time process that never yields', async (guest) => {
  const rival = guest.start(hog(3, 100));
  try {
    const { verdict, reason, gaps } = await scan(guest, `--engine tsc --cpus 3 --duration 1 ${QUIET}`);
    expect([verdict, reason]).toEqual(['Inconclusive', expect.stringContaining('CPU 3 went unobserved')]);
    expect(gaps[0].cause).toBe('preemption');
  } finally {
    rival.kill('SIGKILL', { group: true });
    await rival.exited;
  }
});

describe('tsc in a container', () => {
  const POD = '/sys/fs/cgroup/pod';
  const inPod = (setting: string) =>
    `echo '+cpuset +cpu' > /sys/fs/cgroup/cgroup.subtree_control; mkdir -p ${POD}; ${setting}; echo $$ > ${POD}/cgroup.procs; exec`;
  const narrow = inPod(`echo 0-1 > ${POD}/cpuset.cpus`);

  test('reaches CPUs outside its cpuset, at real-time priority and with idle states held', (guest) =>
    withCleanUp(guest, `rmdir ${POD}`, async () => {
      const running = await startScan(
        guest,
        '--engine tsc --cpus isolated --duration 3 --threshold 400ms',
        narrow,
      );
      const latency = async () => (await guest.run('od -An -td4 -N4 /dev/cpu_dma_latency')).stdout.trim();
      expect(await latency()).toBe('0');
      const result = await running.finished();
      expect(result.verdict).toBe('Passed');
      for (const { observedNs } of result.cpus) expect(observedNs).toBeGreaterThan(1e9);
      expect(result.warnings?.join()).not.toMatch(/real-time|idle states|interrupts/);
      expect(await latency()).not.toBe('0');
    }));

  test('without root, says what it lacks and which CPU it cannot reach', (guest) =>
    withCleanUp(guest, `rmdir ${POD}`, async () => {
      const flags = '--cpus 1-2 --duration 2 --threshold 400ms';
      const result = await scan(guest, flags, `${narrow} setpriv --reuid 65534 --regid 65534 --clear-groups`);
      expect(result).toMatchObject({ verdict: 'Inconclusive', engine: 'tsc', smiCount: null });
      expect(result.reason).toContain('CPU 2 could not be reached');
      expect(result.cpus.map(({ observedNs }) => observedNs > 0)).toEqual([true, false]);
      expect(result.warnings?.join()).toMatch(/without real-time priority/);
    }));

  test('names a CPU quota as throttling', (guest) =>
    withCleanUp(guest, `rmdir ${POD}`, async () => {
      const flags = `--engine tsc --cpus 2 --duration 4 ${QUIET} --state-dir /tmp/nobody`;
      const running = await startScan(guest, flags, `${inPod('true')} setpriv --reuid 65534`);
      await guest.run(`echo '400000 1000000' > ${POD}/cpu.max`);
      const { gaps, verdict } = await running.finished();
      const long = gaps.filter(({ durationNs }) => durationNs > 300e6);
      expect([...new Set(long.map(({ cause }) => cause))]).toEqual(['throttling']);
      expect(verdict).not.toBe('Failed');
    }));
});

describe('the tracer', () => {
  test('watches every CPU, one at a time, from a PID namespace with no tracefs mounted', async (guest) => {
    const before = await tracefsState(guest);
    const wrapper = withoutTracefs('--pid --fork --mount-proc');
    const running = await startScan(guest, '--duration 4 --width 2s --window 4s --threshold 400ms', wrapper);
    const masks = await guest.run(
      `for i in {1..20}; do cat ${TRACING}/instances/*/tracing_cpumask; sleep 0.05; done`,
      {
        allowFailure: true,
      },
    );
    expect(masks.stdout).toMatch(/^(f\n)*([1248]\n)+$/);
    const result = await running.finished();
    expect(result).toMatchObject({ verdict: 'Passed', engine: 'hwlat', sampling: { widthNs: 5e8 } });
    expect(result.cpus.map(({ observedNs }) => observedNs >= 5e8)).toEqual([true, true, true, true]);
    expect(await tracefsState(guest)).toBe(before);
  });

  test('gives NMI fields and SMIs as a cause, and is restored after SIGTERM, after its caller is killed, and at the next start after SIGKILL', async (guest) => {
    const set = (width: number, mode: string, threshold: number) =>
      `cd ${TRACING}; echo ${width} > hwlat_detector/width; echo ${mode} > hwlat_detector/mode; echo ${threshold} > tracing_thresh`;
    await guest.run(set(123456, 'none', 77));
    await withCleanUp(guest, set(500000, 'round-robin', 0), async () => {
      const before = await tracefsState(guest);
      // A short width, since other programs wait for it whenever the kernel calls on every CPU.
      const long = '--engine hwlat --cpus 2 --duration 1h --width 50ms --threshold 40ms --max-latency 3600s';
      const stopped = await startScan(
        guest,
        `${long} --width 1s --threshold 1us --max-latency 3600s --watch`,
      );
      // Asking for every CPU's backtrace sends each an NMI.
      await eventually(
        async () => {
          await guest.run('echo l > /proc/sysrq-trigger; taskset -c 0 raise-smis 1 1');
          expect(stopped.process.stderr).toContain('"cause":"smi"');
          expect(stopped.process.stderr).toMatch(/"nmiCount":[1-9]\d*,"nmiNs":\d+/);
        },
        30_000,
        1500,
      );
      expect((await stopped.stop()).verdict).toBe('Inconclusive');
      expect(await tracefsState(guest)).toBe(before);

      const orphaned = await startScan(guest, long);
      const second = await guest.run(`node ${QUIETNODE} scan --state-dir /run/other`, { allowFailure: true });
      expect(second).toMatchObject({ code: 2, stderr: expect.stringContaining('another scan is using') });
      orphaned.process.kill('SIGKILL');
      await eventually(async () => expect(await samplerIds(guest)).toEqual([]));
      expect(await tracefsState(guest)).toBe(before);

      const killed = await startScan(guest, long);
      killed.process.kill('SIGKILL', { group: true });
      await eventually(async () => expect(await samplerIds(guest)).toEqual([]));
      expect(await tracefsState(guest)).toContain('quietnode_v1');
      await scan(guest, '--engine tsc --cpus 2 --duration 100ms', withoutTracefs());
      expect(await tracefsState(guest)).toBe(before);
    });
  });

  test('is restored after an error in the middle of a scan, which does not pass', async (guest) => {
    const before = await tracefsState(guest);
    const flags = '--engine hwlat --cpus 2 --duration 1h --width 50ms --window 200ms --threshold 40ms';
    const running = await startScan(guest, `${flags} --max-latency 3600s`);
    // The next turn's write of the mask then fails. The mount goes with the instance.
    await guest.run(`mount --bind /dev/full ${TRACING}/instances/*/tracing_cpumask`);
    expect(await running.finished()).toMatchObject({
      verdict: 'Inconclusive',
      reason: expect.stringMatching(/broke off.*ENOSPC/),
    });
    expect(await tracefsState(guest)).toBe(before);
  });

  test('is left alone while someone else holds it', async (guest) => {
    const theirs = `${TRACING}/instances/theirs`;
    await guest.run(`mkdir ${theirs}; echo 0 > ${theirs}/tracing_on; echo hwlat > ${theirs}/current_tracer`);
    await withCleanUp(guest, `rmdir ${theirs}`, async () => {
      const before = await tracefsState(guest);
      const refused = await guest.run(`node ${QUIETNODE} scan --duration 1`, { allowFailure: true });
      expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining(`${theirs}/current_tracer`) });
      const cleanUp = await guest.run(`node ${QUIETNODE} hwlatdetect --cleanup`, { allowFailure: true });
      expect(cleanUp).toMatchObject({ code: 1, stderr: expect.stringContaining('left alone') });
      expect(await tracefsState(guest)).toBe(before);
    });
  });
});

test('quietnode_smi_total rises by the SMIs raised, through a late msr module and hotplug', async (guest) => {
  const folder = join(scratch(), 'probe');
  mkdirSync(folder);
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  buildSync({
    entryPoints: [join(ROOT, 'test/guest/scan/smi-metrics-probe.ts')],
    outdir: folder,
    outExtension: { '.js': '.mjs' },
    bundle: true,
    splitting: true,
    packages: 'external',
    format: 'esm',
    platform: 'node',
  });
  const cpu1 = '/sys/devices/system/cpu/cpu1/online';
  const steps = ['true', 'modprobe msr', 'taskset -c 0 raise-smis 7 1', `echo 0 > ${cpu1}; echo 1 > ${cpu1}`];
  await withCleanUp(guest, 'modprobe msr', async () => {
    const { stdout } = await guest.run(
      `rmmod msr; node ${folder}/smi-metrics-probe.mjs ${steps.map((step) => `'${step}'`).join(' ')}`,
    );
    const [without, loaded, raised, replugged] = stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(without).toEqual({ total: null, available: 0 });
    expect(loaded.available).toBe(1);
    expect(raised).toEqual({ total: loaded.total + 7, available: 1 });
    expect(replugged).toEqual(raised);
    expect(raised.total).toBe(Number((await guest.run('rdmsr -p 0 -d 0x34')).stdout));
  });
});

test("without the msr module, a scan counts SMIs by perf's msr/smi", (guest) =>
  withCleanUp(guest, 'modprobe msr', async () => {
    await guest.run('rmmod msr');
    const running = await startScan(guest, '--engine tsc --cpus 2 --duration 1h --threshold 400ms');
    await guest.raiseSmis(5);
    expect((await running.stop()).smiCount).toBe(5);
  }));

test("the drop-in's output, report and exit code match hwlatdetect's, figures aside", async (guest) => {
  const flags = '--duration=4s --thresh 120ms --window 1s --width 990ms --cpu-list 2 --report /run/report';
  const observe = async (program: string) => {
    const process = guest.start(`env -i PYTHONUNBUFFERED=1 ${program} ${flags}`);
    await eventually(() => expect(process.stdout).toContain('Starting test'), 90_000, 10);
    await guest.raiseSmis(3);
    await sleep(400);
    // Longer than a width, so that it is one sample wherever it falls.
    await guest.freeze(1100);
    const code = await process.exited;
    const report = (await guest.run('cat /run/report; rm /run/report')).stdout;
    return { code, stdout: process.stdout, report };
  };
  await guest.run(`ln -sf ${QUIETNODE} /run/hwlatdetect`);
  const ours = await observe('/run/bin/node /run/hwlatdetect');
  const theirs = await observe('/usr/sbin/hwlatdetect');
  const withoutFigures = (text: string) => text.replace(/(ts: |inner:|outer:|Max Latency: )[\d.]+/g, '$1N');
  expect(theirs.stdout).toMatch(/^ts: /m);
  expect(withoutFigures(ours.stdout)).toBe(withoutFigures(theirs.stdout));
  expect(withoutFigures(ours.report)).toBe(withoutFigures(theirs.report));
  expect([ours.code, theirs.code]).toEqual([1, 1]);
});
