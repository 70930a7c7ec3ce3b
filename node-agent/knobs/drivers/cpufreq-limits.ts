// cpufreq's minimum and maximum. A write makes a request, which cannot be read back: a read gives, a moment later,
// the lowest of all maximums (the user's, thermal, the hardware's), with the minimum clamped to that.
import type { Failure } from '../../hardware/failure.ts';
import { CPU_FOLDER } from '../../hardware/machine.ts';
import { isShielded } from '../../hardware/topology.ts';
import { bitsToText } from '../knob.ts';
import { fileBeside } from '../routes/sysfs.ts';
import {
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
import { baseOf, hardwareLimitOf, isOffForGood, isOffInPolicy, isOffUnseen, isTurboOff } from './turbo.ts';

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
    return (
      isOffInPolicy(view, file) ||
      ownersLimit(MAX) !== ceilingOf(view, file) ||
      ownersLimit(MIN) !== floorOf(view, file)
    );
  });

/** Whether turbo is off in a way that may hide a higher request behind what the file shows. */
function mayTurboHide(view: DriverView, file: File): boolean {
  const shown = Number(view.shown(file.key));
  const table = tableOf(view, file, true);
  if (shown !== ceilingOf(view, file) || (table.length > 0 && shown >= Math.max(...table))) return false;
  if (!isTurboOff(view)) return isOffInPolicy(view, file);
  const { key } = turboOn(view).file;
  return isChanged(view, key) ? view.hidesOthers(key) : !isOffForGood(view, file);
}

/** Turns turbo on briefly to read a hidden limit. */
function turboDetour(view: DriverView, file: File): FileWrite | undefined {
  if (!mayTurboHide(view, file)) return undefined;
  if (!isTurboOff(view)) return { file: sibling(file, 'boost'), text: '1' };
  const on = turboOn(view);
  // The switch reaches every CPU, so the owner's stays off for a setting that leaves the isolated ones alone.
  const sparesIsolated =
    !isShielded(view.topology.cpu(file.cpu ?? -1)) && view.topology.online.some(isShielded);
  return sparesIsolated && !isChanged(view, on.file.key) ? undefined : on;
}

/** Withdraws the maximum's request. What limits it then is a cap. */
const liftDetour = (view: DriverView, file: File): FileWrite | undefined =>
  bindingMaximum(view, file) === undefined ? undefined : { file: sibling(file, MAX), text: NO_MAXIMUM };

/** A limit that read the same as the lifted maximum may have hidden a higher request. What it read is then its default. */
const guessFor =
  (name: string): NonNullable<Rules['guess']> =>
  (view, file, shown) => {
    if (shownBeside(view, file, MAX) !== shown) return undefined;
    const isCapped = bindingMaximum(view, file) !== undefined;
    if (!isCapped && !mayTurboHide(view, file)) return undefined;
    const both = name === 'minimum' && view.original(fileBeside(file.key, MAX)) === shown;
    return {
      text: shown,
      doubt: `${isCapped ? 'a thermal or firmware cap' : 'turbo being off'} hid any earlier ${name} above ${mhz(shown)}, so a reset leaves that${both ? ' as both limits' : ''}, until you write another or reboot`,
    };
  };

/** What is known to keep a maximum below `khz`, besides the owner's request. */
function knownCap(view: DriverView, file: File, khz: number): string | undefined {
  const cooling = `${CPU_FOLDER}/cpu${file.cpu}/firmware_node/thermal_cooling/cur_state`;
  if (khz > numberBeside(view, file, 'bios_limit')) return 'firmware';
  return Number(view.shown(cooling)) > 0 ? 'thermal throttling' : undefined;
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
  // A write that fails under a cap would still destroy the request behind it.
  checkWrite(view, file, { value }) {
    if (file.kind !== 'file' || view.original(file.key) !== undefined) return undefined;
    const [khz, now] = [Number(bitsToText(value)), Number(bindingMaximum(view, file))];
    const cap = khz > now && knownCap(view, file, khz);
    if (!cap) return undefined;
    return {
      reason: 'WriteIgnored',
      cause: `${cap} caps CPU ${file.cpu}, which now ends at ${mhz(now)}`,
      remedy: 'try again once the cap has gone, or choose at most that',
    };
  },
  detour(view, file, text) {
    if (text !== undefined) return undefined;
    return view.original(file.key) === undefined ? turboDetour(view, file) : liftDetour(view, file);
  },
  guess: guessFor('maximum'),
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
    // Under a cap, lifting the maximum would show nothing and destroy its request.
    const isCapped = knownCap(view, file, numberBeside(view, file, MAX) + 1) !== undefined;
    return (isCapped ? undefined : liftDetour(view, file)) ?? turboDetour(view, file);
  },
  guess: guessFor('minimum'),
};

export const limits: Driver = {
  files: [
    [inPolicy(MAX), maximum],
    [inPolicy(MIN), minimum],
  ],
};
