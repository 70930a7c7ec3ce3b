// cpufreq's minimum and maximum. A write makes a request, which cannot be read back: a read gives, a moment later,
// the lowest of all maximums (the user's, thermal, the hardware's), with the minimum clamped to that.
import type { Failure } from '../../hardware/failure.ts';
import { fileBeside } from '../routes/sysfs.ts';
import {
  defaultUnknown,
  type Driver,
  type DriverView,
  type File,
  type FileWrite,
  invalid,
  isChanged,
  type Rules,
  sibling,
  STAGE,
  willChange,
} from './driver.ts';
import {
  BOOST,
  inPolicy,
  isModeChanged,
  MAX,
  mhz,
  MIN,
  NO_TURBO,
  numberBeside,
  numbersIn,
  policyFiles,
  shownBeside,
  turboOn,
  willModeChange,
} from './cpufreq-policy.ts';
import { baseOf, hardwareLimitOf, isOffUnseen, isTurboOff } from './turbo.ts';

const NO_MAXIMUM = '2147483647';
const NO_MINIMUM = '0';

const floorOf = (view: DriverView, file: File): number => numberBeside(view, file, 'cpuinfo_min_freq');

/** The frequencies of a driver that has a table; none for one that takes any. */
function tableOf(view: DriverView, file: File, withBoost: boolean): number[] {
  const table = numbersIn(shownBeside(view, file, 'scaling_available_frequencies'));
  return table.length > 0 && withBoost
    ? [...table, ...numbersIn(shownBeside(view, file, 'scaling_boost_frequencies'))]
    : table;
}

/** What the maximum shows now if nothing limits it. */
function ceilingOf(view: DriverView, file: File): number {
  const table = tableOf(view, file, view.shown(BOOST) !== '0');
  return Math.min(hardwareLimitOf(view, file), table.length > 0 ? Math.max(...table) : Infinity);
}

/** The ceiling once turbo is as planned. If no file predicts it, the read-back after the write is the only check. */
function plannedCeiling(view: DriverView, file: File): number {
  if (isOffUnseen(view, file)) return baseOf(view, file) || ceilingOf(view, file);
  const boost = fileBeside(file.key, 'boost');
  if (![NO_TURBO, BOOST, boost].some((path) => willChange(view, path))) return ceilingOf(view, file);
  const table = tableOf(view, file, !isTurboOff(view));
  if (table.length > 0) return Math.max(...table);
  if (!isTurboOff(view)) return numberBeside(view, file, 'amd_pstate_max_freq') || Infinity;
  return baseOf(view, file) || ceilingOf(view, file);
}

function checkRange(view: DriverView, file: File, text: string): Failure | undefined {
  if (willModeChange(view)) return undefined;
  const [khz, floor, ceiling] = [Number(text), floorOf(view, file), plannedCeiling(view, file)];
  if (khz > ceiling && (isTurboOff(view) || isOffUnseen(view, file)))
    return {
      reason: 'WriteIgnored',
      cause: `with turbo off, CPU ${file.cpu} ends at ${mhz(ceiling)}`,
      remedy: 'choose at most that, or enable turbo',
    };
  const table = tableOf(view, file, true);
  if (table.length > 0 && !table.includes(khz))
    return invalid(`CPU ${file.cpu} offers only ${table.map(mhz).join(', ')}`, 'use one of those');
  if (khz < floor) return invalid(`CPU ${file.cpu} starts at ${mhz(floor)}`, 'choose at least that');
  return khz > ceiling
    ? invalid(`CPU ${file.cpu} ends at ${mhz(ceiling)}`, 'choose at most that')
    : undefined;
}

/** What the maximum shows, if a request or a cap keeps it below the ceiling. */
function bindingMaximum(view: DriverView, file: File): string | undefined {
  const shown = shownBeside(view, file, MAX);
  return Number(shown) < ceilingOf(view, file) ? shown : undefined;
}

function checkBelowMaximum(view: DriverView, file: File, text: string): Failure | undefined {
  const max = view.planned(fileBeside(file.key, MAX)) ?? bindingMaximum(view, file);
  if (max === undefined || Number(text) <= Number(max)) return undefined;
  return {
    reason: 'WriteIgnored',
    cause: `the maximum of CPU ${file.cpu}, ${mhz(max)}, would cut it`,
    remedy: 'raise that too, or choose at most that',
  };
}

/** Whether any policy has a limit, or may have one, that turning turbo off would hide. */
export const hasLimits = (view: DriverView): boolean =>
  policyFiles(view, [MAX]).some((file) => {
    const ownersLimit = (name: string): number =>
      Number(view.original(fileBeside(file.key, name)) ?? shownBeside(view, file, name));
    return ownersLimit(MAX) !== ceilingOf(view, file) || ownersLimit(MIN) !== floorOf(view, file);
  });

/** Turns turbo on briefly to read a hidden limit, but only if quietnode turned turbo off while a limit was set. */
function turboDetour(view: DriverView): FileWrite | undefined {
  const on = turboOn(view);
  return isTurboOff(view) && view.hidesOthers(on.file.key) ? on : undefined;
}

/** What may have masked a higher request, for a limit that read the same as the maximum. */
function whatHides(view: DriverView, file: File, shown: string): string | undefined {
  if (shownBeside(view, file, MAX) !== shown) return undefined;
  if (bindingMaximum(view, file) !== undefined) return 'a thermal or firmware cap';
  const { key } = turboOn(view).file;
  if (isTurboOff(view) && isChanged(view, key) && !view.hidesOthers(key)) return undefined;
  const isOff = isTurboOff(view) || shownBeside(view, file, 'boost') === '0';
  const turboMatters =
    tableOf(view, file, false).length === 0 || tableOf(view, file, true).some((khz) => khz > Number(shown));
  return isOff && turboMatters ? 'turbo being off' : undefined;
}

const limit: Rules = {
  stage: () => STAGE.limit,
  // The kernel applies a request later, from a work queue.
  settleMs: [1, 4, 15, 60, 200, 500],
  isRequest: true,
  mayBeHidden: () => true,
  highest(view, file) {
    const ceiling = plannedCeiling(view, file);
    return Number.isFinite(ceiling) ? String(ceiling) : undefined;
  },
  deferral: (view) => (isModeChanged(view) ? 'carry' : undefined),
};

const maximum: Rules = {
  ...limit,
  check: checkRange,
  outcome: (view, file, text) => String(Math.min(Number(text), ceilingOf(view, file) || Infinity)),
  unset(view, file) {
    const ceiling = ceilingOf(view, file);
    return ceiling ? { text: NO_MAXIMUM, shows: String(ceiling) } : undefined;
  },
  detour: (view, _file, text) => (text === undefined ? turboDetour(view) : undefined),
  caveat(view, file, shown) {
    const cause = whatHides(view, file, shown);
    return cause === undefined
      ? undefined
      : defaultUnknown(
          `${cause} hid any earlier maximum above ${mhz(shown)}, so the default is taken to be no limit`,
        );
  },
};

const minimum: Rules = {
  ...limit,
  check: (view, file, text) => checkRange(view, file, text) ?? checkBelowMaximum(view, file, text),
  outcome: (view, file, text) =>
    String(
      Math.min(Math.max(Number(text), floorOf(view, file) || 0), numberBeside(view, file, MAX) || Infinity),
    ),
  unset(view, file) {
    const floor = floorOf(view, file);
    return floor ? { text: NO_MINIMUM, shows: String(floor) } : undefined;
  },
  detour(view, file, text) {
    if (text !== undefined || view.shown(file.key) !== shownBeside(view, file, MAX)) return undefined;
    const lift =
      bindingMaximum(view, file) === undefined ? undefined : { file: sibling(file, MAX), text: NO_MAXIMUM };
    return turboDetour(view) ?? lift;
  },
  caveat(view, file, shown) {
    const cause = whatHides(view, file, shown);
    return cause === undefined
      ? undefined
      : defaultUnknown(
          `${cause} hid any earlier minimum above ${mhz(shown)}, so that is taken for the default`,
        );
  },
};

export const limits: Driver = {
  files: [
    [inPolicy(MAX), maximum],
    [inPolicy(MIN), minimum],
  ],
};
