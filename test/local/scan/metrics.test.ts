import { rmSync } from 'node:fs';
import { afterAll, describe, expect, test } from '@jest/globals';
import { Registry } from 'prom-client';
import { unmeasured } from '../../../crds/run-status.ts';
import { registerScanMetrics } from '../../../node-agent/metrics/scan.ts';
import { registerSmiMetrics } from '../../../node-agent/metrics/smi.ts';
import { readProcessor } from '../../../node-agent/hardware/cpu-sets.ts';
import { findPerfEvent } from '../../../node-agent/hardware/smi-counter.ts';
import { removeScratch } from '../../support/cli.ts';
import { acceptance, released, UNRUN, WAKEUP } from '../reports/support.ts';
import { INTEL, put, resultOf, simulatedHost } from './support.ts';

afterAll(removeScratch);

const series = async (registry: Registry) =>
  (await registry.metrics()).split('\n').filter((line) => /^\w/.test(line));

describe('scan metrics', () => {
  const result = resultOf([
    { durationNs: 20_000 },
    { durationNs: 400_000 },
    { cause: 'preemption', durationNs: 3e9 },
  ]);

  test('say nothing of a last scan before there is one', async () => {
    const registry = new Registry();
    registerScanMetrics(registry).setRunning(true);
    expect(await series(registry)).toEqual(['quietnode_scan_running 1']);
  });

  test('give no longest gap for a scan that watched nothing', async () => {
    const registry = new Registry();
    const metrics = registerScanMetrics(registry);
    metrics.record(result);
    metrics.record(unmeasured(undefined, 'The node rebooted.'));
    expect(await series(registry)).toContain('quietnode_scan_last_verdict{verdict="Inconclusive"} 1');
    expect((await series(registry)).join()).not.toContain('last_max_latency');
  });

  test('give each test, with no label for a CPU or a task, and keep nothing of the scan before', async () => {
    const registry = new Registry();
    const metrics = registerScanMetrics(registry);
    const second = { cause: 'preemption', name: 'sshd', count: 1, maxNs: 30_000 } as const;
    metrics.record(acceptance({ ...WAKEUP, culprits: [...WAKEUP.culprits, second] }));
    expect(await series(registry)).toEqual(
      expect.arrayContaining([
        'quietnode_scan_last_test_verdict{test="noise",verdict="Passed"} 1',
        'quietnode_scan_last_test_verdict{test="wakeup",verdict="Failed"} 1',
        'quietnode_scan_last_test_max_seconds{test="firmware"} 0',
        'quietnode_scan_last_test_max_seconds{test="wakeup"} 0.0000412',
        'quietnode_scan_last_culprit_max_seconds{test="wakeup",cause="preemption"} 0.0000412',
        expect.stringMatching(/^quietnode_scan_last_machine_info\{.*bios_version="1.0".*\} 1$/),
      ]),
    );
    expect((await series(registry)).join()).not.toMatch(/cpu=|kworker/);
    metrics.record({ ...acceptance(UNRUN), machine: { kernel: '7.0' } });
    expect((await series(registry)).join()).not.toMatch(/culprit|max_seconds\{test="wakeup|Acme/);
  });

  test('add up gaps by cause, and count none again after a restart', async () => {
    const registry = new Registry();
    const metrics = registerScanMetrics(registry);
    metrics.restore(released(result));
    expect(await series(registry)).toEqual([
      'quietnode_scan_running 0',
      'quietnode_scan_last_max_latency_seconds 0.0004',
      'quietnode_scan_last_verdict{verdict="Passed"} 0',
      'quietnode_scan_last_verdict{verdict="Failed"} 1',
      'quietnode_scan_last_verdict{verdict="Inconclusive"} 0',
      `quietnode_scan_last_timestamp_seconds ${Date.parse(result.endTime!) / 1000}`,
      'quietnode_scan_last_test_verdict{test="firmware",verdict="Passed"} 0',
      'quietnode_scan_last_test_verdict{test="firmware",verdict="Failed"} 1',
      'quietnode_scan_last_test_verdict{test="firmware",verdict="Inconclusive"} 0',
      'quietnode_scan_last_test_max_seconds{test="firmware"} 0.0004',
      'quietnode_scan_last_test_limit_seconds{test="firmware"} 0.00001',
      'quietnode_scan_last_culprit_max_seconds{test="firmware",cause="smi"} 0.0004',
    ]);
    metrics.record(result);
    metrics.record(result);
    const lines = [
      'bucket{le="0.00001",cause="smi"} 0',
      'bucket{le="0.00002",cause="smi"} 2',
      'bucket{le="0.0005",cause="smi"} 4',
      'sum{cause="smi"} 0.00084',
      'count{cause="smi"} 4',
      'bucket{le="1",cause="preemption"} 0',
      'bucket{le="+Inf",cause="preemption"} 2',
    ];
    expect(await series(registry)).toEqual(
      expect.arrayContaining(lines.map((line) => `quietnode_scan_gap_duration_seconds_${line}`)),
    );
  });
});

describe('SMI metrics, on simulated registers', () => {
  const ABSENT = ['quietnode_smi_counter_available 0'];
  const counting = (total: number) => [`quietnode_smi_total ${total}`, 'quietnode_smi_counter_available 1'];
  function watch(options: Parameters<typeof simulatedHost>[0]) {
    const machine = simulatedHost(options);
    const registry = new Registry();
    registerSmiMetrics(registry, machine.host);
    return { ...machine, scrape: () => series(registry) };
  }

  test('come from one housekeeping CPU, and only rise through a wrap and a change of CPU', async () => {
    const { scrape, setSmiCount, setCpus } = watch({ online: '0-2', isolated: '0' });
    setSmiCount(0, 5);
    expect(await scrape()).toEqual(ABSENT);
    setSmiCount(1, 2 ** 32 - 2);
    setSmiCount(2, 1000);
    expect(await scrape()).toEqual(counting(2 ** 32 - 2));
    setSmiCount(1, 5);
    expect(await scrape()).toEqual(counting(2 ** 32 + 5));
    setCpus('online', '0,2');
    expect(await scrape()).toEqual(counting(2 ** 32 + 5));
    setSmiCount(2, 1003);
    expect(await scrape()).toEqual(counting(2 ** 32 + 8));
  });

  test.each([
    ['bare metal', INTEL, counting(0)],
    ['a virtual machine', INTEL.replace('fpu', 'hypervisor'), ABSENT],
    ['AMD, which has no such register', INTEL.replace('GenuineIntel', 'AuthenticAMD'), ABSENT],
  ])('take a reading of 0 on %s for what it is', async (_, cpuinfo, expected) => {
    const { scrape, setSmiCount } = watch({ cpuinfo, online: '0' });
    setSmiCount(0, 0);
    expect(await scrape()).toEqual(expected);
  });

  test('do not break the scrape when sysfs is gone', async () => {
    const { scrape, host } = watch({});
    rmSync(host.sys, { recursive: true });
    expect(await scrape()).toEqual(ABSENT);
  });

  test.each([
    [23, 1, undefined],
    [23, 49, 0x2b],
    [25, 17, 0x2b],
  ])("use AMD's event on family %d model %d only if it has one", (family, model, config) => {
    const { host } = simulatedHost({
      cpuinfo: `vendor_id\t: AuthenticAMD\ncpu family\t: ${family}\nmodel\t\t: ${model}\n`,
    });
    put(`${host.sys}/bus/event_source/devices/cpu/type`, '4\n');
    expect(findPerfEvent(host, readProcessor(host))?.config).toBe(config);
  });
});
