// Follows drivers/cpufreq/intel_pstate.c.
import { fileBeside } from '../routes/sysfs.ts';
import { isPerformance, leavePerformance, modeRules } from './cpufreq.ts';
import {
  type Deferral,
  type Driver,
  type DriverView,
  type File,
  fileAt,
  isChanged,
  orderedPair,
  packageMsr,
  type Rules,
  STAGE,
} from './driver.ts';
import { hasLimits } from './cpufreq-limits.ts';
import {
  exactly,
  inPolicy,
  INTEL_STATUS,
  isModeChanged,
  MIN,
  NO_TURBO,
  PREFERENCE,
  PSTATE_KHZ,
  shownBeside,
} from './cpufreq-policy.ts';
import { baseOf, highestFileOf } from './turbo.ts';

const MIN_PERCENT = fileBeside(NO_TURBO, 'min_perf_pct');
const MAX_PERCENT = fileBeside(NO_TURBO, 'max_perf_pct');
const ROUNDING_PERCENT = 5;
const HWP_REQUEST = 0x774;
const HWP_PACKAGE_REQUEST = 0x772;
const [FOLLOWS, MAX_VALID, MIN_VALID] = [1n << 42n, 1n << 62n, 1n << 63n];

const isIntel = (view: DriverView, file: File): boolean =>
  shownBeside(view, file, 'scaling_driver') === 'intel_pstate';

const carried = (view: DriverView): Deferral | undefined => (isModeChanged(view) ? 'carry' : undefined);

/** Turbo off cuts min_perf_pct to CPU 0's base/turbo ratio. The driver divides P-states, which round unlike kHz. */
function mayCutMinimum(view: DriverView): boolean {
  const ceiling = highestFileOf(0);
  const percent = (100 * baseOf(view, ceiling)) / Number(view.shown(ceiling.key));
  return !(Number(view.shown(MIN_PERCENT)) < percent - ROUNDING_PERCENT);
}

/** Turning turbo off lowers what a policy's limits read, and cuts min_perf_pct permanently. */
const noTurbo: Rules = {
  stage: () => STAGE.turbo,
  overwrites: (view, _file, text) => (text === '1' && mayCutMinimum(view) ? [fileAt(MIN_PERCENT)] : []),
  hides: (view, _file, text) => text === '1' && hasLimits(view),
  deferral: carried,
};

/** The driver clamps min_perf_pct to max_perf_pct, so the maximum is written first. */
const minPercent: Rules = {
  stage: () => STAGE.narrow,
  deferral(view) {
    const isCut =
      view.original(MIN_PERCENT) !== undefined && isChanged(view, NO_TURBO) && view.read(NO_TURBO) === '1';
    return carried(view) ?? (isCut ? 'wait' : undefined);
  },
};

/** Under the `performance` governor the preference reads 0; the driver restores the owner's on leaving that governor. */
const preference: Rules = {
  detour: (view, file) => (isIntel(view, file) ? leavePerformance(view, file) : undefined),
  // The preference outlives a change of mode. So a CPU that first shows up in our passive mode still has the owner's.
  guess: (view, file, text) =>
    shownBeside(view, file, 'scaling_driver') === 'intel_cpufreq' ? { text } : undefined,
  // On a model whose `performance` preference is not 0, the governor's 0 has no name and reads as "default".
  isAlias: (text, shown) => isPerformance(text) && shown === 'default',
  // Which numbers have names differs by model.
  readsAs: (text, shown) => /^\d+$/.test(text) && !/^\d+$/.test(shown),
};

/** In active mode max_perf_pct limits the frequency without showing in a policy's files. A higher minimum would break it. */
const minimum: Rules = {
  check(view, file, text) {
    const percent = Number(view.read(MAX_PERCENT));
    if (!(percent < 100) || view.shown(NO_TURBO) === '1' || !isIntel(view, file)) return undefined;
    const khz = (Number(shownBeside(view, file, 'cpuinfo_max_freq')) * percent) / 100;
    if (!(Number(text) > Math.ceil(khz / PSTATE_KHZ) * PSTATE_KHZ)) return undefined;
    return {
      reason: 'WriteIgnored',
      cause: `/sys/${MAX_PERCENT} holds CPU ${file.cpu} to ${percent}% of its highest frequency`,
      remedy: 'raise that, or choose less',
    };
  },
};

const ownRequest = orderedPair(0n, 8n, 8n);

/** A CPU that follows its package takes each limit from there, unless that limit's valid bit is set. */
const request: Rules = {
  checkedBits: (ownRequest.checkedBits ?? 0n) | FOLLOWS | MIN_VALID | MAX_VALID,
  checkWrite(view, location, { value, mask }) {
    const id = view.topology.cpu(location.cpu ?? -1)?.position?.package;
    const theirs = (value & FOLLOWS ? packageMsr(view, id, HWP_PACKAGE_REQUEST) : undefined) ?? value;
    const taken = (value & MIN_VALID ? 0n : 0xffn) | (value & MAX_VALID ? 0n : 0xff00n);
    return ownRequest.checkWrite?.(view, location, { value: (value & ~taken) | (theirs & taken), mask });
  },
};

export const intelPstate: Driver = {
  files: [
    [exactly(INTEL_STATUS), modeRules([NO_TURBO, MAX_PERCENT, MIN_PERCENT])],
    [exactly(NO_TURBO), noTurbo],
    [exactly(MAX_PERCENT), { stage: () => STAGE.widen, deferral: carried }],
    [exactly(MIN_PERCENT), minPercent],
    [inPolicy(PREFERENCE), preference],
    [inPolicy(MIN), minimum],
  ],
  msrs: [[HWP_REQUEST, request]],
};
