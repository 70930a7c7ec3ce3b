// Real registers under a real kernel, judged by rdmsr, setpci and /proc/interrupts.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect } from '@jest/globals';
import { definitionsFolder, off, profile } from '../../local/knobs/support.ts';
import { QUIETNODE, removeScratch } from '../../support/cli.ts';
import { eventually } from '../../support/eventually.ts';
import { type Guest, quote } from '../../testbeds/guest.ts';
import { sharedGuest } from '../../testbeds/shared-guest.ts';
import { bundleTuner, setOnline, startTuner } from './support.ts';

// QEMU keeps only a few registers, so these stand in for a per-CPU knob and a PCIe one.
const DEFINITIONS = definitionsFolder({
  'per-cpu': { register_index: '0x1a0', bit_mask: '(3ULL << 40)' },
  'error-reporting': { device: 'PCI', capability: '0x10', register_index: '0x08', bit_mask: '0x6' },
});
const NEVER = { driftIntervalMs: 3_600_000, definitions: [DEFINITIONS] };
const [PLAIN, TURBO_OFF] = ['1801', '4000001801'];

beforeAll(bundleTuner);
afterAll(removeScratch);

const quietnode = (guest: Guest, line: string) =>
  guest.run(`node ${quote(QUIETNODE)} ${line} --definitions ${quote(DEFINITIONS)}`, { allowFailure: true });
const words = async (guest: Guest, command: string) => (await guest.run(command)).stdout.trim().split(/\s+/);
const miscEnable = (guest: Guest, cpus = '0 1 2 3') =>
  words(guest, `for cpu in ${cpus}; do rdmsr -p $cpu 0x1a0; done`);
const all = (value: string) => Array(4).fill(value);
const perCpu = (value: number, rest = {}) => ({ knob: 'per-cpu', value, ...rest });

/** Runs a test with a tuner, and then leaves the guest as it was. */
const withTuner =
  (options, body: (guest: Guest, tuner: Awaited<ReturnType<typeof startTuner>>) => Promise<void>) =>
  async (guest: Guest) => {
    const tuner = await startTuner(guest, options);
    try {
      await body(guest, tuner);
    } finally {
      await tuner.stop('SIGKILL');
      await guest.run(
        `${setOnline(1, true)}; ${setOnline(2, true)}; ${setOnline(3, true)}; rm -f /var/lib/quietnode/*`,
      );
      // Lockdown refuses this, and there nothing has changed.
      await guest.run(`wrmsr -a 0x1a0 0x${PLAIN}`, { allowFailure: true });
    }
  };

describe('an Intel guest with CPUs 2 and 3 isolated', () => {
  const { test } = sharedGuest({
    kernelArgs: ['isolcpus=2,3', 'nohz_full=2,3'],
    setup: (guest) => guest.run(`wrmsr -a 0x1a0 0x${PLAIN}`),
  });

  test(
    'a profile changes MSR, PCI and sysfs bits and not their neighbours, and its removal restores them',
    withTuner(NEVER, async (guest, tuner) => {
      const others = () =>
        words(
          guest,
          'setpci -s 00:1c.0 CAP_EXP+8.l; cat /sys/devices/system/cpu/cpu[12]/power/pm_qos_resume_latency_us',
        );
      await guest.run('setpci -s 00:1c.0 CAP_EXP+8.w=000b');
      const settings = [
        off('turbo'),
        { knob: 'error-reporting', value: 2, devices: ['00:1c.0'] },
        { knob: 'idle-latency-limit-us', value: 'poll', cpus: 'isolated' },
      ];
      expect(await tuner.apply([profile('p', settings)])).toMatchObject({
        virtualMachine: true,
        simulated: false,
        profiles: [{ phase: 'Applied' }],
      });
      expect([await miscEnable(guest), await others()]).toEqual([all(TURBO_OFF), ['0000000d', '0', 'n/a']]);
      await tuner.apply([]);
      expect([await miscEnable(guest), await others()]).toEqual([all(PLAIN), ['0000000b', '0', '0']]);
    }),
  );

  test(
    'writes that the hardware ignores are told apart, and undo the rest',
    withTuner(NEVER, async (guest, tuner) => {
      const { profiles } = await tuner.apply([
        profile('msr', [off('turbo'), off('prefetch-l2')]),
        profile('pci', [perCpu(1), { knob: 'pcie-max-read-request', value: 4096, devices: ['00:1c.0'] }]),
        profile('typo', [off('turbo'), off('prefech-l2')]),
      ]);
      expect(profiles).toMatchObject([
        { reason: 'WriteIgnored', message: expect.stringMatching(/^prefetch-l2: .*virtual machine/) },
        {
          reason: 'WriteIgnored',
          message: expect.stringMatching(/^pcie-max-read-request: device 0000:00:1c.0/),
        },
        { reason: 'UnknownKnob', message: expect.stringMatching(/did you mean "prefetch-l2"/) },
      ]);
      expect(await miscEnable(guest)).toEqual(all(PLAIN));
    }),
  );

  test(
    'CPUs that come online, or are cycled, get their settings, and owed reverts are paid',
    withTuner(NEVER, async (guest, tuner) => {
      const expectOn = (cpus, ...values) =>
        eventually(async () => expect(await miscEnable(guest, cpus)).toEqual(values));
      await guest.run(`wrmsr -p 3 0x1a0 0x20000001801; ${setOnline(3, false)}`);
      expect((await tuner.apply([profile('p', [perCpu(1)])])).profiles[0]).toMatchObject({
        phase: 'Applied',
        settings: [{ state: 'Waiting' }],
      });
      await guest.run(setOnline(3, true));
      await expectOn('3', '10000001801');
      // The tuner is stopped meanwhile, so it never sees the CPU offline.
      await guest.run(
        `kill -STOP ${tuner.pid}; wrmsr -p 2 0x1a0 0x${PLAIN}; ${setOnline(2, false)}; ${setOnline(2, true)}; kill -CONT ${tuner.pid}`,
      );
      await expectOn('2', '10000001801');
      // Again, with the events lost in a flood that overflows the tuner's socket.
      const flood = 'for n in $(seq 1000); do echo change > /sys/class/mem/null/uevent; done';
      await guest.run(
        `kill -STOP ${tuner.pid}; ${flood}; wrmsr -p 2 0x1a0 0x${PLAIN}; ${setOnline(2, false)}; ${setOnline(2, true)}`,
      );
      expect(
        (await words(guest, `awk '$2 == 15 { drops += $9 } END { print drops }' /proc/net/netlink`))[0],
      ).not.toBe('0');
      await guest.run(`kill -CONT ${tuner.pid}`);
      await expectOn('2', '10000001801');
      await guest.run(setOnline(3, false));
      expect((await tuner.apply([])).owed).toMatchObject([{ knob: 'per-cpu', cpus: '3', state: 'Waiting' }]);
      await guest.run(setOnline(3, true));
      await expectOn('0 1 2 3', PLAIN, PLAIN, PLAIN, '20000001801');
      await eventually(() => expect(tuner.last().owed).toEqual([]));
    }),
  );

  test('a package that has never been seen online waits', async (guest) => {
    await guest.run(`${setOnline(2, false)}; ${setOnline(3, false)}`);
    await withTuner(NEVER, async (_, tuner) => {
      const { profiles } = await tuner.apply([profile('p', [off('turbo', { packages: 1 })])]);
      expect(profiles[0]).toMatchObject({
        phase: 'Applied',
        settings: [{ message: 'waits for package 1 to come online' }],
      });
      await guest.run(setOnline(2, true));
      await eventually(async () =>
        expect(await miscEnable(guest, '0 1 2')).toEqual([PLAIN, PLAIN, TURBO_OFF]),
      );
    })(guest);
  });

  test(
    'drift is repaired with no interrupt to an isolated CPU, by a restarted agent too, unless that is opted in to',
    withTuner({ driftIntervalMs: 100 }, async (guest, first) => {
      const calls = async () => (await words(guest, 'grep CAL: /proc/interrupts')).slice(3, 5).map(Number);
      const profiles = [profile('p', [off('turbo')])];
      await first.apply(profiles);
      await guest.run(`wrmsr -p 1 0x1a0 0x${PLAIN}; wrmsr -p 3 0x1a0 0x${PLAIN}`);
      const before = await calls();
      await sleep(3000);
      expect(await first.stop()).toBe(0);
      const second = await startTuner(guest, { driftIntervalMs: 100 });
      await second.apply(profiles);
      await sleep(1000);
      await second.stop();
      expect(await calls()).toEqual(before);
      expect(await miscEnable(guest)).toEqual([TURBO_OFF, TURBO_OFF, TURBO_OFF, PLAIN]);
      const third = await startTuner(guest, { driftIntervalMs: 100, checkIsolatedCpus: true });
      await eventually(async () => expect((await calls())[0]).toBeGreaterThan(before[0] + 10)).finally(() =>
        third.stop(),
      );
      expect(await miscEnable(guest)).toEqual(all(TURBO_OFF));
    }),
  );

  test('set loads the msr module, get agrees with rdmsr, and a snapshot gives the same', async (guest) => {
    await guest.run('rmmod msr cpuid');
    expect((await quietnode(guest, 'set turbo=disabled --packages 1')).code).toBe(0);
    expect(await miscEnable(guest)).toEqual([PLAIN, PLAIN, TURBO_OFF, TURBO_OFF]);
    await quietnode(guest, 'snapshot > /run/snapshot.json');
    for (const machine of ['', '--machine /run/snapshot.json']) {
      const { stdout } = await quietnode(guest, `get turbo -o json ${machine}`);
      expect(JSON.parse(stdout)).toMatchObject([
        { package: 0, value: 'enabled' },
        { package: 1, value: 'disabled', raw: '0x1' },
      ]);
    }
    expect(await words(guest, 'ls /dev/cpu/0')).toEqual(['cpuid', 'msr']);
    await quietnode(guest, 'reset');
    expect(await miscEnable(guest)).toEqual(all(PLAIN));
  });

  test('on a full disk nothing is written', async (guest) => {
    await guest.run(
      'mkdir /run/full && mount -t tmpfs -o size=4k tmpfs /run/full && head -c 4096 /dev/zero > /run/full/filler',
    );
    expect(await quietnode(guest, 'set turbo=disabled --state-dir /run/full')).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/ENOSPC/),
    });
    expect([await miscEnable(guest), await words(guest, 'ls /run/full')]).toEqual([all(PLAIN), ['filler']]);
  });

  test('after a power cut the agent applies its last settings by itself', async (guest) => {
    const tuner = await startTuner(guest, NEVER);
    await tuner.apply([profile('p', [perCpu(3)], { mode: 'Monitor' })]);
    await guest.reboot();
    await guest.run('wrmsr -a 0x1a0 0x10000001801');
    const rebooted = await startTuner(guest, NEVER);
    expect(await miscEnable(guest)).toEqual(all('30000001801'));
    await rebooted.apply([]);
    expect(await miscEnable(guest)).toEqual(all('10000001801'));
  });
});

describe('an AMD guest under lockdown', () => {
  const { test } = sharedGuest({ cpu: 'EPYC-Milan', kernelArgs: ['lockdown=integrity'] });

  test(
    'register writes are refused with the remedy, whether or not securityfs says so beforehand, and sysfs still works',
    withTuner(NEVER, async (guest, tuner) => {
      const settings = [
        off('turbo'),
        { knob: 'error-reporting', value: 2, devices: ['00:1c.0'] },
        { knob: 'idle-latency-limit-us', value: 5 },
      ];
      for (const generation of [1, 2]) {
        const { profiles, owed } = await tuner.apply(
          settings.map((setting) => profile(setting.knob, [setting], { generation })),
        );
        expect([profiles.map(({ reason }) => reason), owed]).toEqual([
          ['KernelLockdown', 'KernelLockdown', 'Applied'],
          [],
        ]);
        await guest.run(
          'mountpoint -q /sys/kernel/security || mount -t securityfs securityfs /sys/kernel/security',
        );
      }
      expect(await words(guest, 'cat /sys/devices/system/cpu/cpu3/power/pm_qos_resume_latency_us')).toEqual([
        '5',
      ]);
      const checks = JSON.parse((await quietnode(guest, 'doctor -o json')).stdout);
      expect(checks).toContainEqual(expect.objectContaining({ name: 'MSR reads', status: 'ok' }));
      expect(checks).toContainEqual(
        expect.objectContaining({
          name: 'register writes',
          status: 'warning',
          remedy: expect.stringMatching(/Secure Boot/),
        }),
      );
    }),
  );
});
