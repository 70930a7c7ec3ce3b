// cpufreq's shared policies, governors, energy preference and boost. Its limits are in cpufreq-limits.ts.
import { CPU_FOLDER } from '../../hardware/machine.ts';
import { fileBeside } from '../routes/sysfs.ts';
import {
  type Driver,
  type DriverView,
  type File,
  fileAt,
  type FileWrite,
  invalid,
  isChanged,
  type Rules,
  sibling,
  STAGE,
} from './driver.ts';
import { hasLimits } from './cpufreq-limits.ts';
import {
  AMD_STATUS,
  BOOST,
  exactly,
  GOVERNOR,
  inPolicy,
  INTEL_STATUS,
  isModeChanged,
  MAX,
  MIN,
  numbersIn,
  policyFiles,
  PREFERENCE,
  shownBeside,
  willModeChange,
} from './cpufreq-policy.ts';
import { boostsUnseen } from './turbo.ts';

/** The governors that have a folder of tunables, which the kernel drops when the last policy leaves them. */
const TUNABLE = /^(schedutil|ondemand|conservative)$/;
const SPEED = 'scaling_setspeed';

function copies(view: DriverView, file: File): File[] {
  const related = file.cpu === undefined ? [] : numbersIn(shownBeside(view, file, 'related_cpus'));
  return related.length > 1
    ? related.map((cpu) => (cpu === file.cpu ? file : fileAt(file.path, { cpu })))
    : [file];
}

/** In active mode the processor chooses its own frequency, and the `performance` governor pins the preference at 0. */
function isActive(view: DriverView, file: File): boolean {
  if (willModeChange(view)) return [INTEL_STATUS, AMD_STATUS].some((path) => view.read(path) === 'active');
  return /^(intel_pstate|amd[-_]pstate[-_]epp)$/.test(shownBeside(view, file, 'scaling_driver') ?? '');
}

export function isPinned(view: DriverView, file: File): boolean {
  const governor = fileBeside(file.key, GOVERNOR);
  return (
    (willModeChange(view) ? view.planned(governor) : view.read(governor)) === 'performance' &&
    isActive(view, file)
  );
}

export const leavePerformance = (view: DriverView, file: File): FileWrite | undefined =>
  isPinned(view, file) ? { file: sibling(file, GOVERNOR), text: 'powersave' } : undefined;

export const isPerformance = (preference: string): boolean =>
  preference === 'performance' || preference === '0';

/** The settings of the governor that a policy has now. */
function tunablesOf(view: DriverView, governor: File): File[] {
  const name = view.shown(governor.key) ?? '';
  if (name === 'userspace') return [sibling(governor, SPEED)];
  if (!TUNABLE.test(name)) return [];
  const shared = `${CPU_FOLDER}/cpufreq/${name}`;
  return [
    ...view.machine.listFolder(shared).map((file) => fileAt(`${shared}/${file}`)),
    ...view.machine
      .listFolder(fileBeside(governor.key, name))
      .map((file) => sibling(governor, `${name}/${file}`)),
  ];
}

/** The rules of a P-state driver's mode. Changing the mode recreates every policy and resets the files in `others`. */
export function modeRules(others: readonly string[]): Rules {
  return {
    stage: () => STAGE.mode,
    overwrites: (view) => [
      ...others.map((path) => fileAt(path)),
      ...policyFiles(view, [GOVERNOR, PREFERENCE, MAX, MIN, 'boost']),
      ...policyFiles(view, [GOVERNOR]).flatMap((file) => tunablesOf(view, file)),
    ],
    guess: (view) =>
      policyFiles(view, [GOVERNOR]).some(({ key }) => view.shown(key) === undefined)
        ? {
            doubt:
              "the governor, limits and preference of offline CPUs could not be read, so they return to the kernel's own",
          }
        : undefined,
  };
}

const governor: Rules = {
  stage: (_view, _file, text) => (text === 'performance' ? STAGE.narrow : STAGE.governor),
  check(view, file, text) {
    const inMode = isActive(view, file) ? 'performance powersave' : undefined;
    const offered = willModeChange(view) ? inMode : shownBeside(view, file, 'scaling_available_governors');
    if (offered?.split(' ').includes(text) ?? true) return undefined;
    return invalid(
      `in this mode of its driver, CPU ${file.cpu} offers only ${offered?.replaceAll(' ', ', ')}`,
      'use one of those',
    );
  },
  overwrites(view, file, text) {
    const preference = sibling(file, PREFERENCE);
    const isAffected = text === 'performance' || view.original(preference.key) !== undefined;
    return [...(isAffected && isActive(view, file) ? [preference] : []), ...tunablesOf(view, file)];
  },
  // A governor cannot be carried across modes: `powersave` follows the load in active mode, else stays at the minimum.
  deferral: (view) => (isModeChanged(view) ? 'interim' : undefined),
};

const preference: Rules = {
  stage: () => STAGE.preference,
  check(view, file, text) {
    if (isPerformance(text) || !isPinned(view, file)) return undefined;
    return {
      reason: 'WriteFailed',
      cause: `the performance governor of CPU ${file.cpu} pins it to performance`,
      remedy: 'set governor to powersave too',
    };
  },
  deferral(view, file) {
    const pinnedByUs =
      file.kind === 'file' && isChanged(view, fileBeside(file.key, GOVERNOR)) && isPinned(view, file);
    if (pinnedByUs) return 'wait';
    return isModeChanged(view) ? 'interim' : undefined;
  },
};

const tunable: Rules = {
  stage: () => STAGE.limit,
  deferral(view, { key, cpu }) {
    const name = key.endsWith(SPEED) ? 'userspace' : key.split('/').at(-2);
    const cpus = cpu === undefined ? view.topology.cpus.map(({ id }) => id) : [cpu];
    const governors = cpus.map((id) => `${CPU_FOLDER}/cpu${id}/cpufreq/${GOVERNOR}`);
    const isSwitchedTo = (path: string): boolean => isChanged(view, path) && view.read(path) === name;
    const isSwitchedFrom = (path: string): boolean => isChanged(view, path) && view.original(path) === name;
    if (isModeChanged(view) || governors.some(isSwitchedTo)) return 'interim';
    return governors.some(isSwitchedFrom) ? 'wait' : undefined;
  },
};

/** The global switch overwrites each policy's, and a policy's own cannot be written while the global one is off. */
const globalBoost: Rules = {
  stage: () => STAGE.turbo,
  companions: (view, _file, text) => policyFiles(view, ['boost']).map((file) => ({ file, text })),
  overwrites: (view) => policyFiles(view, ['boost']),
  hides: (view, _file, text) => text === '0' && hasLimits(view),
  deferral: (view) => (isModeChanged(view) ? 'carry' : undefined),
};

const policyBoost: Rules = {
  stage: () => STAGE.widen,
  guess: (view, file) => (!isChanged(view, BOOST) && boostsUnseen(view, file) ? { text: '1' } : undefined),
  // A policy that was offline missed the write to the global switch. Writing that switch again reaches the policy.
  detour: (view, { key }, text) =>
    text === '0' && view.shown(key) === '1' && view.shown(BOOST) === '0'
      ? { file: fileAt(BOOST), text }
      : undefined,
  deferral(view) {
    if (isChanged(view, BOOST)) return 'wait';
    return isModeChanged(view) ? 'carry' : undefined;
  },
};

export const cpufreq: Driver = {
  files: [
    [inPolicy('.+'), { copies }],
    [inPolicy(GOVERNOR), governor],
    [inPolicy(PREFERENCE), preference],
    [/\/cpufreq\/((schedutil|ondemand|conservative)\/\w+|scaling_setspeed)$/, tunable],
    [inPolicy('boost'), policyBoost],
    [exactly(BOOST), globalBoost],
  ],
};
