// The files of drivers/cpufreq/cpufreq.c: limits, governors and boost.
import { CPU_FOLDER } from '../machine.ts';
import {
  type Errno,
  type Driver,
  type Kernel,
  parseNumber,
  parseSwitch,
  readNumber,
  type Rule,
  words,
} from './driver.ts';
import {
  changeBounds,
  hasRequests,
  type Limit,
  NO_REQUEST,
  request,
  showLimits,
  switchCeiling,
} from './cpufreq-limits.ts';
import {
  allPolicies,
  driverOf,
  EPP,
  folderOf,
  isActive,
  isAutonomous,
  type Policy,
  policyFiles,
  policyOf,
  showAll,
} from './cpufreq-policy.ts';
import { followGovernor, storePreference } from './energy-preference.ts';

const BOOST = `${CPU_FOLDER}/cpufreq/boost`;
const ANY_FILE = policyFiles('.*');

type Store = (kernel: Kernel, policy: Policy, text: string) => Errno;

function setGovernor(kernel: Kernel, policy: Policy, governor: string): void {
  followGovernor(kernel, policy, governor);
  showAll(kernel, policy, 'scaling_governor', governor);
}

const storeGovernor: Store = (kernel, policy, text) => {
  const hasOwn = isAutonomous(driverOf(kernel, policy));
  const governor = hasOwn ? text.toLowerCase() : text;
  const offered = hasOwn
    ? 'performance powersave'
    : kernel.read(`${policy.folder}/scaling_available_governors`);
  if (!words(offered ?? governor).includes(governor)) return 'EINVAL';
  setGovernor(kernel, policy, governor);
  return undefined;
};

const storeLimit =
  (limit: Limit): Store =>
  (kernel, policy, text) => {
    // The kernel keeps 32 bits with a sign, and takes -1 for "no request".
    const khz = (parseNumber(text) ?? -2) | 0;
    if (khz < -1) return 'EINVAL';
    request(kernel, policy, limit, khz === -1 ? NO_REQUEST[limit] : khz);
    return undefined;
  };

/** acpi-cpufreq only flips a bit in the processor. amd-pstate also moves the ceiling. */
function setBoost(kernel: Kernel, policy: Policy, state: 0 | 1): void {
  const { cpu, folder } = policy;
  const before = kernel.read(`${folder}/boost`) ?? kernel.read(BOOST);
  showAll(kernel, policy, 'boost', state);
  if (before === String(state) || !driverOf(kernel, policy).startsWith('amd-pstate')) return;
  const nominalMhz = readNumber(kernel, `${CPU_FOLDER}/cpu${cpu}/acpi_cppc/nominal_freq`) ?? 0;
  const khz = state ? readNumber(kernel, `${folder}/amd_pstate_max_freq`) : nominalMhz * 1000 || undefined;
  changeBounds(kernel, [policy], () => switchCeiling(kernel, policy, state === 1, khz));
}

const storeLocalBoost: Store = (kernel, policy, text) => {
  const state = parseSwitch(text);
  if (state === undefined || kernel.read(BOOST) === '0') return 'EINVAL';
  setBoost(kernel, policy, state);
  return undefined;
};

export function storeBoost(kernel: Kernel, text: string): Errno {
  const state = parseSwitch(text);
  if (state === undefined) return 'EINVAL';
  for (const policy of allPolicies(kernel)) {
    if (isActive(kernel, policy)) setBoost(kernel, policy, state);
    showAll(kernel, policy, 'cpb', state);
  }
  kernel.show(BOOST, state);
  return undefined;
}

const STORES: Record<string, Store> = {
  scaling_governor: storeGovernor,
  [EPP]: storePreference,
  boost: storeLocalBoost,
  scaling_max_freq: storeLimit('max'),
  scaling_min_freq: storeLimit('min'),
};

/** If the copies of a policy's file disagree, the text that is rarest on the machine is taken for the edit. */
function completeCopyEdits(kernel: Kernel, policy: Policy, file: string, store: Store): void {
  const textsOf = (cpus: Iterable<number>): string[] =>
    [...cpus].flatMap((cpu) => kernel.read(`${folderOf(cpu)}/${file}`) ?? []);
  const texts = [...new Set(textsOf(policy.cpus))];
  if (texts.length < 2) return;
  const all = textsOf(kernel.cpus().keys());
  const count = (text: string): number => all.filter((one) => one === text).length;
  const [written = '', before = ''] = texts.sort((a, b) => count(a) - count(b));
  showAll(kernel, policy, file, before);
  if (store(kernel, policy, written)) showAll(kernel, policy, file, written);
}

function completeLimitEdits(kernel: Kernel, policy: Policy): void {
  const [min, max] = ['min', 'max'].map((limit) =>
    readNumber(kernel, `${policy.folder}/scaling_${limit}_freq`),
  );
  const isCapped = policy.cpus.some((cpu) => kernel.cap(cpu) < Infinity);
  if (isCapped || hasRequests(kernel, policy) || (min ?? 0) > (max ?? Infinity)) showLimits(kernel, policy);
}

/** The performance governor pins the preference, so an unpinned one means that the governor was just edited. */
function completeGovernorEdit(kernel: Kernel, policy: Policy): void {
  const { folder } = policy;
  if (
    kernel.read(`${folder}/scaling_governor`) !== 'performance' ||
    kernel.memory.has(`${folder}/${EPP}#default`)
  )
    return;
  if (['performance', 'default', undefined].includes(kernel.read(`${folder}/${EPP}`))) return;
  showAll(kernel, policy, 'scaling_governor', 'powersave');
  setGovernor(kernel, policy, 'performance');
}

export const cpufreq: Driver = {
  rules: [
    { files: new RegExp(`^${BOOST}$`), store: (kernel, { text }) => storeBoost(kernel, text) },
    ...Object.entries(STORES).map(([file, store]): Rule => ({
      files: policyFiles(file),
      store: (kernel, { parts, text }) => store(kernel, policyOf(kernel, Number(parts[0])), text),
    })),
  ],

  probes: [
    [BOOST, '1'],
    ['scaling_max_freq', String(NO_REQUEST.max)],
    ['scaling_governor', 'powersave'],
  ],

  isOffline(kernel, path) {
    const cpu = ANY_FILE.exec(path)?.[1];
    return cpu !== undefined && !isActive(kernel, policyOf(kernel, Number(cpu)));
  },

  completeEdits(kernel) {
    const policies = allPolicies(kernel);
    for (const policy of policies) {
      if (policy.cpus.length > 1)
        for (const [file, store] of Object.entries(STORES)) completeCopyEdits(kernel, policy, file, store);
      completeLimitEdits(kernel, policy);
      completeGovernorEdit(kernel, policy);
    }
    const boosts = (policy: Policy): boolean => kernel.read(`${policy.folder}/boost`) === '1';
    if (kernel.read(BOOST) === '0' && policies.length > 0 && policies.every(boosts)) storeBoost(kernel, '0');
  },

  /** acpi-cpufreq reinitialises a policy, with the global boost, when its first CPU comes back online. */
  cameOnline(kernel, cpu) {
    const policy = policyOf(kernel, cpu);
    const isFirst = policy.cpus.every((id) => id === cpu || !kernel.cpus().get(id)?.online);
    const state = parseSwitch(kernel.read(BOOST) ?? '');
    if (isFirst && state !== undefined && driverOf(kernel, policy) === 'acpi-cpufreq')
      setBoost(kernel, policy, state);
  },
};
