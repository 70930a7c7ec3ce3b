// What the drivers do to plain writes, with no quietnode. A snapshot and the kernel must both do as listed.
import assert from 'node:assert/strict';
import { act, type FileName, type OpenRig, readFiles, type Shape } from './rig.ts';

/** A step is an action of `act`, with the errno that it must give after a space, or what files must then read. */
type Step = string | Partial<Record<FileName, string | number>>;

export interface RawCase {
  name: string;
  shape: Shape;
  steps: Step[];
  /** The guest has no stand-in for it. */
  snapshotOnly?: boolean;
}

const raw = (name: string, shape: Shape, ...steps: Step[]): RawCase => ({ name, shape, steps });
const simulated = (...args: Parameters<typeof raw>): RawCase => ({ ...raw(...args), snapshotOnly: true });
const ACPI = { driver: 'acpi' } as const;
const AMD = { driver: 'amd' } as const;

// prettier-ignore
export const RAW_CASES: RawCase[] = [
  raw('any number is taken as a limit, and the hardware bounds it', {},
    'max=9000000', 'min=1', { max: 3600000, min: 800000 }, 'max=1', { max: 800000 }, 'max=2345678', { max: 2345678 },
    'max=fast EINVAL', 'max=-1 EINVAL', 'max=2147483648 EINVAL', { max: 2345678 }, 'max=4294967295', { max: 3600000 }),
  raw('the maximum cuts the minimum, whose request stays', {},
    'min=1600000', 'max=1200000', { min: 1200000, max: 1200000 }, 'max=2147483647', { min: 1600000, max: 3600000 }),
  raw('a thermal cap hides both requests', {},
    'max.0=3000000', 'min=2000000', 'cap=1800000', { min: 1800000, max: 1800000 },
    'cap=0', { min: 2000000, max: '3000000 3600000 3600000 3600000' }),
  raw('writing back what a capped file reads makes a request of it', {},
    'cap=1800000', 'max.1=1800000', 'cap=0', { max: '3600000 1800000 3600000 3600000' }),
  raw('a table rounds the maximum down and the minimum up', ACPI,
    { max: 3600000, ceiling: 3800000 }, 'max=2900000', 'min=1300000', { max: 2400000, min: 1600000 },
    'min=2500000', { max: 2400000, min: 2400000 }, 'max=3700000', { max: 3600000, min: 3000000 }, 'max=1', { max: 800000 }),
  raw('the CPUs of a policy share every file', { shared: true },
    'min.1=1600000', 'governor.2=performance',
    { min: '1600000 1600000 800000 800000', epp: 'balance_performance balance_performance performance performance' }),
  raw('a policy with no CPU online does not answer, and keeps its requests', {},
    'max.3=3000000', 'offline=3', { max: '3600000 3600000 3600000 -' }, 'max.3=1000000 Absent', 'no_turbo=1',
    'online=3', { max: 2400000 }, 'no_turbo=0', { max: '3600000 3600000 3600000 3000000' }),
  raw('a shared policy answers through its offline CPU too', { shared: true },
    'offline=3', 'max.3=2000000', { max: '3600000 3600000 2000000 2000000' }, 'offline=2', { max: '3600000 3600000 - -' }),
  raw('the global boost overwrites each policy, and forbids its own while off', ACPI,
    'boost.1=0', { boost: '1 0 1 1', global_boost: 1 }, 'global_boost=1', { boost: 1 },
    'global_boost=0', { boost: 0, max: 3600000 }, 'boost.1=1 EINVAL', 'boost.1=0 EINVAL', 'global_boost=2 EINVAL'),
  raw("acpi-cpufreq forgets a policy's boost at hotplug", ACPI,
    'boost.3=0', 'governor.3=performance', 'offline=3', 'online=3',
    { boost: 1, governor: 'schedutil schedutil schedutil performance' }),
  raw("amd-pstate's boost moves the ceiling, and passes an offline policy by", AMD,
    'max=3000000', 'boost.0=0', { ceiling: '2400000 3600000 3600000 3600000', max: '2400000 3000000 3000000 3000000' },
    'global_boost=0', 'offline=3', 'global_boost=1', 'online=3', { boost: '1 1 1 0', max: '3000000 3000000 3000000 2400000' }),
  raw('no_turbo lowers the ceiling, and cuts min_perf_pct for good', {},
    'max=3000000', 'min=2800000', 'min_perf_pct=100', 'no_turbo=1', { ceiling: 2400000, max: 2400000, min: 2400000, min_perf_pct: 66 },
    'no_turbo=0', { ceiling: 3600000, max: 3000000, min: 2800000, min_perf_pct: 66 }),
  raw('before Linux 6.10 no_turbo cuts the limits, and leaves the ceiling', { kernelRelease: '6.8' },
    'max.0=3000000', 'min=2800000', 'no_turbo=1', { ceiling: 3600000, max: 2400000, min: 2400000 },
    'max.1=2147483647', { max: 2400000 }, 'no_turbo=0', { ceiling: 3600000, max: '3000000 3600000 3600000 3600000', min: 2800000 }),
  raw('the percentages bound each other', {},
    'min_perf_pct=0', { min_perf_pct: 22 }, 'max_perf_pct=50', 'min_perf_pct=80', { min_perf_pct: 50, max: 3600000 },
    'max_perf_pct=10', { max_perf_pct: 50 }),
  raw('in passive mode the percentages are requests too', {},
    'status=passive', 'min_perf_pct=75', 'max_perf_pct=90', { min: 2700000, max: 3240000 },
    'no_turbo=1', 'no_turbo=0', { min_perf_pct: 66, min: 2700000 }),
  raw("Intel's performance governor pins the preference, and gives it back", {},
    'epp=power', 'governor=performance', { epp: 'performance' }, 'epp=power EBUSY', 'epp=1 EBUSY', 'epp=performance',
    'governor=powersave', { epp: 'power' }, 'governor=schedutil EINVAL'),
  raw('a preference that has a name reads as the name', {},
    'epp=128', { epp: 'balance_performance' }, 'epp=77', { epp: 77 }, 'epp=256 EINVAL', 'epp=default', { epp: 'balance_performance' }),
  raw('amd-pstate takes names only, and leaves the preference at performance', AMD,
    'epp=128 EINVAL', 'epp=power', 'governor=performance', 'epp=power EBUSY', 'governor=powersave', { epp: 'performance' }),
  raw('a change of mode makes every policy anew', {},
    'max=3000000', 'epp=power', 'governor=performance', 'no_turbo=1', 'max_perf_pct=80', 'status=off EBUSY', 'status=passive',
    { driver: 'intel_cpufreq', governor: 'schedutil', max: 3600000, no_turbo: 0, max_perf_pct: 100, epp: 'power' },
    'governor=performance', 'epp=balance_power', 'status=active', { governor: 'powersave', epp: 'balance_power' }),
  raw("a driver's ENODEV is a refusal", {}, 'refuse=ENODEV', 'epp=power ENODEV', 'refuse=', 'epp=power'),
  raw('each idle state has its own switch', {},
    'c6.1=7', { c6: '0 1 0 0', c8: 0, c10: 0 }, 'c6=off EINVAL', 'idle_governor=teo EINVAL', 'idle_governor=ladder',
    { idle_governor: 'ladder' }, 'latency=n/a', 'latency=-1 EINVAL', { latency: 'n/a' }),
  raw('a power limit is rounded down to its unit, and is apart from the one in MMIO', { mmio: true },
    'power.0=120200000', { power: '120125000 150000000', short_power: 180000000, mmio_power: 100000000 }, 'power=1W EINVAL'),
  raw('a locked power limit gives ENODATA', { locked: true, mmio: true },
    'power=120000000 ENODATA', 'short_power=120000000 ENODATA', 'mmio_power=90000000', { power: 150000000 }),
  raw("a package's zone leaves with its last CPU", {},
    'power.1=90000000', 'offline=2', 'offline=3', { power: '150000000 -' }, 'online=3', { power: '150000000 90000000' }),
  raw('the functions of a link share it, and L1 takes its substates along', {},
    'l1.0=0', { l1: 0, l1_1: 0, l1_2: 0 }, 'l1.1=1', { l1: 1, l1_1: 0 }, 'l1.0=0', 'l1_2.1=1', { l1: 1, l1_1: 0, l1_2: 1 }),
  simulated('the ASPM policy decides among the states that are not forbidden', {},
    'l1_1=0', 'aspm_policy=performance', { aspm_policy: 'default [performance] powersave powersupersave', l1: 0, l1_2: 0 },
    'l1=1', { l1: 0 }, 'aspm_policy=powersave', { l1: 1, l1_2: 0 }, 'aspm_policy=default', { l1_1: 0, l1_2: 1 }, 'aspm_policy=off EINVAL'),
  simulated('the uncore takes any ratio from 1 to 127, while its die has a CPU', { uncore: 'die' },
    'die_min=12799999', 'die_max.0=100000', { die_min: 12700000, die_max: '100000 2500000' }, 'die_max=99999 EINVAL',
    'die_max=12800000 EINVAL', 'offline=2', 'offline=3', 'die_max.1=2000000 Absent'),
  simulated("with TPMI a package's limit writes through, and then bounds its clusters", { uncore: 'tpmi' },
    'cluster_max.1=2000000', { die_max: '2200000 2500000' }, 'die_max.0=1800000', { cluster_max: '1800000 1800000 2200000 2500000' },
    'cluster_max.0=1900000 EINVAL', 'cluster_max.0=1500000', 'die_min.0=1000000', 'cluster_min.1=900000 EINVAL'),
];

export function runRawCase(open: OpenRig, { shape, steps }: RawCase): void {
  const rig = open(shape);
  steps.forEach((step, index) => {
    const [action, errno] = typeof step === 'string' ? step.split(' ') : [];
    const expected = action
      ? { errno }
      : Object.fromEntries(Object.entries(step).map(([name, text]) => [name, String(text)]));
    const found = action
      ? { errno: act(rig, action) }
      : Object.fromEntries(Object.keys(step).map((name: FileName) => [name, readFiles(rig, name)]));
    assert.deepEqual({ step: index, ...found }, { step: index, ...expected });
    rig.rest();
  });
}
