// Real scans of this machine, kept short. Whatever else runs here, no assertion depends on its being quiet.
import { existsSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { basename, join } from 'node:path';
import { afterAll, afterEach, describe, expect, test } from '@jest/globals';
import { scanResult } from '../../../crds/scan-result.ts';
import { scanChecks } from '../../../node-agent/doctor/scan.ts';
import { scan, ScanBusyError } from '../../../node-agent/scan/library.ts';
import { ORIGIN_OF_CAUSE } from '../../../node-agent/scan/result/cause-origin.ts';
import { quietnode, removeScratch, scratch, startQuietnode } from '../../support/cli.ts';
import { eventually } from '../../support/eventually.ts';
import { actInTime, childrenOf, signal, statusOf, suspend, untilSampling } from './processes.ts';
import { CPU, INTEL, simulatedHost } from './support.ts';

const started: ReturnType<typeof startQuietnode>[] = [];

afterEach(() => Promise.all(started.splice(0).map((running) => running.stop())));
afterAll(removeScratch);

const LENIENT = ['--threshold', '400ms'];
const OVER_LENIENT_MS = 450;
const LIGHT = ['--duration', '1h', '--width', '50ms', '--threshold', '40ms', '--max-latency', '3600s'];

async function startScan(flags: string[], machine = simulatedHost()) {
  const running = startQuietnode(['scan', '-o', 'json', ...machine.flags, ...flags]);
  started.push(running);
  await eventually(() => expect(running.stderr).toContain('Scanning'), 30_000, 5);
  const [scanner] = childrenOf(running.child.pid);
  const finished = async () => ({ code: await running.exited, ...JSON.parse(running.stdout) });
  return { running, scanner, sampler: childrenOf(scanner)[0], finished };
}

/** The result of a short scan that ran to its end, and was disturbed on the way. */
async function disturbed(disturb: (scan: Awaited<ReturnType<typeof startScan>>) => unknown) {
  const { result } = await actInTime(async (seconds, acted) => {
    const scan = await startScan([...LIGHT, '--duration', `${seconds}`]);
    await disturb(scan);
    acted();
    return scan.finished();
  });
  return result;
}

describe('quietnode scan', () => {
  test('measures this machine, streams its gaps and writes a page', () => {
    const page = join(scratch(), 'scan.html');
    const flags = [
      '--engine',
      'TSC',
      '--cpus',
      `${CPU}`,
      '--duration',
      '1.0s',
      '--width',
      '500MS',
      '--threshold',
      '0.3µs',
    ];
    const run = quietnode([
      'scan',
      ...flags,
      '--watch',
      '--html',
      page,
      '--state-dir',
      scratch(),
      '-o',
      'json',
    ]);
    const result = scanResult.parse(run.json());
    expect(run.code).toBe({ Passed: 0, Failed: 1, Inconclusive: 3 }[result.verdict]);
    expect(result).toMatchObject({
      engine: 'tsc',
      cpus: [{ cpu: CPU }],
      sampling: { thresholdNs: 300, widthNs: 5e8 },
    });
    expect(result.resolutionNs).toBeGreaterThan(1);
    expect(result.cpus[0].observedNs).toBeGreaterThan(0);
    expect(result.cpus[0].observedNs).toBeLessThanOrEqual(1e9 + result.maxLatencyNs);
    // Of a flood, stalls are streamed before longer gaps that the OS caused.
    const { gaps } = run.json();
    expect(run.stderr).toContain(
      JSON.stringify(gaps.find(({ cause }) => ORIGIN_OF_CAUSE[cause] !== 'os') ?? gaps[0]),
    );
    expect(readFileSync(page, 'utf8')).toContain('Gaps over time');
  });

  test('names a gap smi if the counter rose in it', async () => {
    const machine = simulatedHost();
    machine.setSmiCount(CPU, 2 ** 32 - 1);
    const flags = ['--duration', '1h', '--width', '1s', '--watch', ...LENIENT];
    const { running, sampler, finished } = await startScan(flags, machine);
    await untilSampling(sampler);
    await suspend(sampler, OVER_LENIENT_MS, () => machine.setSmiCount(CPU, 2));
    await eventually(() => expect(running.stderr).toContain('"cause"'));
    running.child.kill('SIGTERM');
    expect(await finished()).toMatchObject({ code: 1, smiCount: 3, gaps: [{ cause: 'smi', cpu: CPU }] });
  });

  test('does not pass if its process was suspended', async () => {
    const result = await disturbed(({ scanner }) => suspend(scanner, 0));
    expect(result).toMatchObject({ code: 3, reason: expect.stringContaining('suspended') });
  });

  test('does not pass if its process was killed', async () => {
    const { scanner, finished } = await startScan(LIGHT);
    process.kill(scanner, 'SIGKILL');
    expect(await finished()).toMatchObject({ code: 3, reason: expect.stringContaining('ended early') });
  });

  test('locks the node against a second scan, and on SIGTERM gives a result that is not Passed', async () => {
    const machine = simulatedHost();
    const { running, finished } = await startScan(LIGHT, machine);
    await expect(scan({ host: machine.host, stateDir: machine.stateDir })).rejects.toThrow(ScanBusyError);
    running.child.kill('SIGTERM');
    expect(await finished()).toMatchObject({ code: 3, reason: expect.stringContaining('was stopped after') });
  });

  test('takes its sampler with it when it is killed', async () => {
    const { running, scanner, sampler } = await startScan(LIGHT);
    expect(statusOf(scanner)).toContain('quietnode-scan');
    await running.stop('SIGKILL');
    await eventually(() => expect(statusOf(scanner) + statusOf(sampler)).not.toMatch(/State:\t[^Z]/));
  });

  test('samples in a small native process, which dies with its parent', async () => {
    const { scanner, sampler, finished } = await startScan(LIGHT);
    const files = new Set(readFileSync(`/proc/${sampler}/maps`, 'utf8').match(/(?<= )\/\S+/g));
    expect([...files].map((path) => basename(path)).sort()).toEqual([
      'memfd:quietnode-ring',
      'quietnode-sampler',
    ]);
    expect(statusOf(sampler)).toContain('Threads:\t1\n');
    process.kill(scanner, 'SIGKILL');
    await finished();
    await eventually(() => expect(statusOf(sampler)).not.toMatch(/State:\t[^Z]/));
  });

  test('does not pass if a sampler was killed', async () => {
    expect(await disturbed(({ sampler }) => signal(sampler, 'SIGKILL'))).toMatchObject({
      code: 3,
      reason: expect.stringContaining(`CPU ${CPU} ended early (SIGKILL)`),
    });
  });

  test('warns of a masked /proc/interrupts, and does not take its NMIs for none', () => {
    const { host, flags } = simulatedHost();
    const run = () => quietnode(['scan', ...flags, '--duration', '100ms']).stdout;
    expect(run()).toMatch(/SMIs .*\n +NMIs +\d+\n/);
    rmSync(`${host.proc}/interrupts`);
    symlinkSync('/dev/null', `${host.proc}/interrupts`);
    expect(run()).toMatch(/NMIs +cannot be counted[^]*proc\/interrupts is masked.*privileged container/);
  });

  test('reports a CPU that it cannot reach', () => {
    const { flags } = simulatedHost({ online: `${CPU},8191` });
    const result = quietnode(['scan', ...flags, '--duration', '0.5', ...LENIENT, '-o', 'json']).json();
    expect(result).toMatchObject({
      verdict: 'Inconclusive',
      cpus: [{ cpu: CPU }, { cpu: 8191, observedNs: 0 }],
    });
    expect(result.reason).toContain('CPU 8191 could not be reached');
  });

  test('gives no verdict from a counter that is not invariant', () => {
    const { flags } = simulatedHost({ cpuinfo: INTEL.replace('nonstop_tsc', '') });
    const run = quietnode(['scan', ...flags, '--duration', '100ms']);
    expect(run).toMatchObject({ code: 3, stdout: expect.stringMatching(/^Inconclusive: .*not invariant/) });
  });

  test('counts the gaps of a flood that it has no room to keep', () => {
    const run = quietnode([
      'scan',
      ...simulatedHost().flags,
      '--duration',
      '0.5',
      '--threshold',
      '1ns',
      '-o',
      'json',
    ]);
    expect(run.json().verdict).not.toBe('Passed');
    expect(run.json().gapsOmitted).toBeGreaterThan(2048);
    expect(run.stdout).toContain('came too fast');
  });

  test.each([
    ['--duration soon', '--duration: "soon" is not a duration'],
    ['--width 2s', '--width: 2 s does not fit in the window'],
    ['--max-latency 5', '--max-latency: is below the threshold'],
    ['--max-smi-count few', '--max-smi-count: must be a whole number'],
    ['--max-smi-count 0', 'SMIs cannot be counted here'],
    ['--tests wakeup --wakeup-percentile 99.9999:10us --duration 10m', 'at least 1000s'],
    ['--cpus 8000', 'CPU 8000: absent or offline'],
    ['--cpus isolated', 'no isolated CPUs'],
    ['--engine hwlat', 'hwlat cannot run, since this kernel has no tracefs'],
    ['--html /nonexistent/scan.html', 'no such folder'],
    ['--state-dir /dev/null/state', 'give --state-dir a folder'],
  ])('refuses %s at once', (flags, message) => {
    const run = quietnode(['scan', ...simulatedHost().flags, ...flags.split(' ')]);
    expect(run).toMatchObject({ code: 2, stdout: '', stderr: expect.stringContaining(message) });
  });
});

describe('scan()', () => {
  test('does not pass when it is aborted before it begins', async () => {
    const { host, stateDir } = simulatedHost();
    const result = await scan({ host, stateDir, threshold: '400ms', signal: AbortSignal.abort() });
    expect(result.verdict).toBe('Inconclusive');
  });

  test("passes on a callback's error, and frees the node", async () => {
    const { host, stateDir } = simulatedHost();
    const onProgress = () => JSON.parse('{');
    await expect(scan({ host, stateDir, onProgress })).rejects.toThrow('JSON');
    expect((await scan({ host, stateDir, duration: '50ms' })).engine).toBe('tsc');
  });

  test('refuses an option that it would otherwise ignore', async () => {
    const { stateDir } = simulatedHost();
    await expect(scan({ stateDir, maxLatency: '5us' } as object)).rejects.toThrow(
      'did you mean "limits.maxLatency"?',
    );
    expect(existsSync(stateDir)).toBe(false);
  });
});

test("the doctor's checks give a remedy for all that is amiss", async () => {
  const machine = simulatedHost();
  machine.setSmiCount(CPU, 0);
  const checks = await scanChecks(machine.host);
  const statuses = Object.fromEntries(checks.map(({ name, status }) => [name, status]));
  expect(statuses).toMatchObject({
    'tsc engine': 'ok',
    'hwlat engine': 'warning',
    'SMI counter': 'ok',
    'idle states': 'warning',
  });
  for (const { status, remedy } of checks) expect(remedy === undefined).toBe(status === 'ok');
});
