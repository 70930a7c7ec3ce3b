// The global files of drivers/cpufreq/intel_pstate.c.
import { accessCpu } from '../topology.ts';
import { type Errno, clamp, type Driver, type Kernel, parseNumber, readNumber, recall } from './driver.ts';
import { changeBounds, intelFrequencies, switchCeiling } from './cpufreq-limits.ts';
import { register, unregister } from './pstate-mode.ts';
import { allPolicies, EPP, INTEL_PSTATE, type Policy } from './cpufreq-policy.ts';
import { releasePreference } from './energy-preference.ts';

const STATUS = `${INTEL_PSTATE}/status`;
const NO_TURBO = `${INTEL_PSTATE}/no_turbo`;
const MIN_PERCENT = `${INTEL_PSTATE}/min_perf_pct`;
const MAX_PERCENT = `${INTEL_PSTATE}/max_perf_pct`;
const DYNAMIC_BOOST = `${INTEL_PSTATE}/hwp_dynamic_boost`;
const MISC_ENABLE = 0x1a0;
const TURBO_DISABLED = 1n << 38n;

function firmwareForbidsTurbo(kernel: Kernel): boolean {
  const cpu = accessCpu([...kernel.cpus().values()])?.id ?? 0;
  return ((kernel.msr(cpu, MISC_ENABLE) ?? 0n) & TURBO_DISABLED) !== 0n;
}

/** The kernel calculates in P-states, which on a hybrid processor are not quite proportional to frequencies. */
function lowestPercent(kernel: Kernel, first: Policy | undefined): number {
  const floor = (first && readNumber(kernel, `${first.folder}/cpuinfo_min_freq`)) ?? 0;
  const percent = first ? Math.floor((100 * floor) / intelFrequencies(kernel, first).turbo) : 0;
  const found = readNumber(kernel, MIN_PERCENT) ?? percent;
  return Number(recall(kernel, `${MIN_PERCENT}#lowest`, () => (found <= percent + 2 ? found : percent)));
}

function setTurbo(kernel: Kernel, turbo: boolean): void {
  if (kernel.read(NO_TURBO) === (turbo ? '0' : '1')) return;
  const policies = allPolicies(kernel);
  const frequencies = policies.map((policy) => intelFrequencies(kernel, policy));
  changeBounds(kernel, policies, () => {
    kernel.show(NO_TURBO, turbo ? 0 : 1);
    // Before Linux 6.10 the ceiling stays, and the driver only cuts the limits to the base frequency.
    const ceiling = turbo || kernel.isBefore(6, 10) ? 'turbo' : 'base';
    policies.forEach((policy, at) => switchCeiling(kernel, policy, turbo, frequencies[at]?.[ceiling]));
    const [first] = frequencies;
    // The kernel never undoes this cut. It is no sysfs write, so in passive mode policies keep their request.
    if (!turbo && first)
      kernel.show(
        MIN_PERCENT,
        Math.min(readNumber(kernel, MIN_PERCENT) ?? 0, Math.floor((100 * first.base) / first.turbo)),
      );
  });
}

function storeNoTurbo(kernel: Kernel, text: string): Errno {
  const value = parseNumber(text);
  if (value === undefined) return 'EINVAL';
  if (value === 0 && kernel.read(NO_TURBO) === '1' && firmwareForbidsTurbo(kernel)) return 'EPERM';
  recall(kernel, `${MIN_PERCENT}#request`, () => kernel.read(MIN_PERCENT) ?? 0);
  setTurbo(kernel, value === 0);
  return undefined;
}

function storePercent(kernel: Kernel, path: string, text: string): Errno {
  const value = parseNumber(text);
  if (value === undefined) return 'EINVAL';
  const policies = allPolicies(kernel);
  const lowest = lowestPercent(kernel, policies[0]);
  const percent =
    path === MIN_PERCENT
      ? clamp(value, lowest, readNumber(kernel, MAX_PERCENT) ?? 100)
      : clamp(value, readNumber(kernel, MIN_PERCENT) ?? lowest, 100);
  changeBounds(kernel, policies, () => {
    kernel.show(path, percent);
    kernel.memory.delete(`${path}#request`);
  });
  return undefined;
}

function storeStatus(kernel: Kernel, mode: string): Errno {
  const before = kernel.read(STATUS);
  if (!['active', 'passive', 'off'].includes(mode)) return 'EINVAL';
  if (mode === before) return mode === 'off' ? 'EINVAL' : undefined;
  const policies = allPolicies(kernel);
  if (mode === 'off' && policies.some(({ folder }) => kernel.list(folder).includes(EPP))) return 'EBUSY';
  if (before !== 'off') {
    for (const policy of policies) releasePreference(kernel, policy);
    setTurbo(kernel, !firmwareForbidsTurbo(kernel));
    storePercent(kernel, MAX_PERCENT, '100');
    storePercent(kernel, MIN_PERCENT, '0');
  }
  kernel.show(STATUS, mode);
  if (mode === 'off') unregister(kernel);
  else if (mode === 'active') register(kernel, 'intel_pstate', 'powersave');
  else register(kernel, 'intel_cpufreq', 'schedutil');
  if (mode === 'active') kernel.reveal(DYNAMIC_BOOST);
  else kernel.hide(DYNAMIC_BOOST);
  return undefined;
}

const whileOn = (kernel: Kernel, store: () => Errno): Errno =>
  kernel.read(STATUS) === 'off' ? 'EAGAIN' : store();

export const intelPstate: Driver = {
  rules: [
    { files: new RegExp(`^${STATUS}$`), store: (kernel, { text }) => storeStatus(kernel, text) },
    {
      files: new RegExp(`^${NO_TURBO}$`),
      store: (kernel, { text }) => whileOn(kernel, () => storeNoTurbo(kernel, text)),
    },
    {
      files: new RegExp(`^(${MAX_PERCENT}|${MIN_PERCENT})$`),
      store: (kernel, { path, text }) => whileOn(kernel, () => storePercent(kernel, path, text)),
    },
  ],

  probes: [['no_turbo', '0']],

  completeEdits(kernel) {
    if (kernel.read(NO_TURBO) !== '1') return;
    const isAboveBase = (policy: Policy): boolean =>
      (readNumber(kernel, `${policy.folder}/scaling_max_freq`) ?? 0) > intelFrequencies(kernel, policy).base;
    if (!allPolicies(kernel).some(isAboveBase)) return;
    kernel.show(NO_TURBO, 0);
    storeNoTurbo(kernel, '1');
  },
};
