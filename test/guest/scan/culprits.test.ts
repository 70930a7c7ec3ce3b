// Culprits and load on a real kernel, with CPU 3 watched.
import { afterEach, expect } from '@jest/globals';
import { eventually } from '../../support/eventually.ts';
import { sharedGuest } from '../../testbeds/shared-guest.ts';
import { planted, withDevice } from '../../testbeds/guest/planted.ts';
import { expectNothingLeft, idsOf, withPoller } from '../sampler/support.ts';
import { QUIETNODE } from '../../support/cli.ts';
import { scanResult } from '../../../crds/scan-result.ts';
import { QUIET, startScan, stopUnfinishedScans, TRACING, tracefsState } from './support.ts';

afterEach(stopUnfinishedScans);

// The poller gets an isolated CPU, as in the field: elsewhere it starves the interrupt threads that reach the guest.
const { test } = sharedGuest(withDevice({ kernelArgs: ['isolcpus=2,3', 'irqaffinity=0,1'] }));
const WAKEUP = `--tests wakeup --cpus 3 ${QUIET}`;

test("a killed scan's load ends, and the next scan removes its instance and names a device", async (guest) => {
  const before = await tracefsState(guest);
  const running = await startScan(guest, `${WAKEUP} --duration 1h --load all`);
  const workers = await idsOf(guest, 'quietnode-load');
  const allowed = await guest.run(
    `grep -h Cpus_allowed_list ${workers.map((id) => `/proc/${id}/status`).join(' ')} | cut -f2 | sort`,
  );
  expect(allowed.stdout).toBe('0\n0\n1\n1\n2\n2\n');
  const [scanner] = await idsOf(guest, 'quietnode-scan');
  await guest.run(`kill -STOP ${running.process.pid}; kill -KILL ${scanner} ${running.process.pid}`);
  await expectNothingLeft(guest);
  expect((await guest.run(`cat ${TRACING}/instances/quietnode_culprits_v1_*/tracing_cpumask`)).stdout).toBe(
    '8\n',
  );

  const disturbance = { kind: 'device', lengthNs: 300e6, periodNs: 1e9, cpu: 3 } as const;
  const command = await planted(disturbance, `node ${QUIETNODE} scan -o json ${WAKEUP} --duration 3`);
  const { tests } = scanResult.parse(JSON.parse((await guest.run(command, { allowFailure: true })).stdout));
  expect(tests[0].verdict).toBe('Failed');
  expect(tests[0].culprits).toContainEqual(
    expect.objectContaining({
      cause: 'interrupt',
      name: expect.stringMatching(/^planted-device \(IRQ \d+\)$/),
    }),
  );
  expect(await tracefsState(guest)).toBe(before);
});

test('the load leaves a CPU that a poller takes, and the instance goes in spite of it', async (guest) => {
  const before = await tracefsState(guest);
  const running = await startScan(guest, `${WAKEUP} --duration 1h --load cpu`);
  await withPoller(guest, { cpu: 2 }, async () => {
    await eventually(async () => expect(await idsOf(guest, 'quietnode-load')).toHaveLength(2), 30_000);
    expect((await running.stop()).reason).toContain('stopped');
    await expectNothingLeft(guest);
    expect(await tracefsState(guest)).toBe(before);
  });
});
