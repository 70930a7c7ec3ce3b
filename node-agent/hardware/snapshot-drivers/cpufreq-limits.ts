// scaling_min_freq and scaling_max_freq. A write makes a request; a read gives the outcome of all requests.
// Follows cpufreq_set_policy in drivers/cpufreq/cpufreq.c.
import { clamp, type Kernel, readNumber, words } from './driver.ts';
import { driverOf, INTEL_PSTATE, type Policy, showAll } from './cpufreq-policy.ts';

export type Limit = 'min' | 'max';
type Limits = Record<Limit, number>;

const LIMITS = ['min', 'max'] as const;
const PSTATE_KHZ = 100_000;

export const NO_REQUEST: Readonly<Limits> = { min: 0, max: 2 ** 31 - 1 };

const fileOf = ({ folder }: Policy, limit: Limit): string => `${folder}/scaling_${limit}_freq`;

/** Without HWP there is no base_frequency, so the base is derived from intel_pstate's count of P-states. */
export function intelFrequencies(kernel: Kernel, { folder }: Policy): { base: number; turbo: number } {
  const ceiling = readNumber(kernel, `${folder}/cpuinfo_max_freq`) ?? NO_REQUEST.max;
  const floor = readNumber(kernel, `${folder}/cpuinfo_min_freq`);
  const states = readNumber(kernel, `${INTEL_PSTATE}/num_pstates`);
  const turboShare = (readNumber(kernel, `${INTEL_PSTATE}/turbo_pct`) ?? 0) / 100;
  const top = (share: number): number =>
    floor && states ? floor + (Math.round(states * share) - 1) * PSTATE_KHZ : ceiling;
  const turbo = Number(kernel.memory.get(`${folder}/cpuinfo_max_freq#on`) ?? top(1));
  return {
    base: readNumber(kernel, `${folder}/base_frequency`) ?? Math.min(top(1 - turboShare), ceiling),
    turbo: kernel.read(`${INTEL_PSTATE}/no_turbo`) === '1' ? Math.max(turbo, ceiling) : ceiling,
  };
}

/** The requests that are not the user's: cooling, firmware, and intel_pstate's percentages in passive mode. */
function otherRequests(kernel: Kernel, policy: Policy, driver: string): Limits {
  const firmware = readNumber(kernel, `${policy.folder}/bios_limit`) ?? Infinity;
  const max = Math.min(firmware, ...policy.cpus.map((cpu) => kernel.cap(cpu)));
  if (driver !== 'intel_cpufreq') return { min: 0, max };
  const { turbo } = intelFrequencies(kernel, policy);
  const share = (limit: Limit, otherwise: number): number => {
    const file = `${INTEL_PSTATE}/${limit}_perf_pct`;
    return Math.ceil(
      (turbo * Number(kernel.memory.get(`${file}#request`) ?? kernel.read(file) ?? otherwise)) / 100,
    );
  };
  return { min: share('min', 0), max: Math.min(max, share('max', 100)) };
}

/** Rounds both limits inwards to table entries. If no entry lies between them, both become the next entry below. */
function roundToTable(table: readonly number[], { min, max }: Limits): Limits {
  const top = Math.max(Math.min(...table), ...table.filter((khz) => khz <= max));
  return { min: Math.min(top, ...table.filter((khz) => khz >= min)), max: top };
}

/** Returns a function from the user's requests to the limits in force. */
function resolver(kernel: Kernel, policy: Policy): (requests: Limits) => Limits {
  const driver = driverOf(kernel, policy);
  const others = otherRequests(kernel, policy, driver);
  const floor = readNumber(kernel, `${policy.folder}/cpuinfo_min_freq`) ?? 0;
  const hasNoTurbo = driver.startsWith('intel') && kernel.read(`${INTEL_PSTATE}/no_turbo`) === '1';
  const ceiling = Math.min(
    readNumber(kernel, `${policy.folder}/cpuinfo_max_freq`) ?? NO_REQUEST.max,
    hasNoTurbo ? intelFrequencies(kernel, policy).base : Infinity,
  );
  const table = words(kernel.read(`${policy.folder}/scaling_available_frequencies`)).map(Number);
  return (requests) => {
    const max = clamp(Math.min(requests.max, others.max), floor, ceiling);
    const limits = { min: clamp(Math.max(requests.min, others.min), floor, max), max };
    return table.length > 0 ? roundToTable(table, limits) : limits;
  };
}

/**
 * Infers the user's requests from the files, unless they are known. Call it before changing their bounds.
 * A limit that reads as if there were no request is taken to have none.
 */
export function inferRequests(kernel: Kernel, policy: Policy): void {
  if (hasRequests(kernel, policy)) return;
  const unset = resolver(kernel, policy)(NO_REQUEST);
  for (const limit of LIMITS) {
    const file = fileOf(policy, limit);
    const found = readNumber(kernel, file) ?? unset[limit];
    const isUnbounded = unset[limit] === NO_REQUEST[limit];
    const isUnset = isUnbounded || (limit === 'min' ? found <= unset.min : found >= unset.max);
    kernel.memory.set(`${file}#request`, String(isUnset ? NO_REQUEST[limit] : found));
    // A snapshot may lack the hardware's bounds, or come from a kernel that rounds otherwise, so keep its value.
    const isCapped = policy.cpus.some((cpu) => kernel.cap(cpu) < found);
    if (isUnset && found !== unset[limit] && !isCapped)
      kernel.memory.set(`${file}#${unset[limit]}`, String(found));
  }
}

export const hasRequests = (kernel: Kernel, policy: Policy): boolean =>
  kernel.memory.has(`${fileOf(policy, 'max')}#request`);

export function showLimits(kernel: Kernel, policy: Policy): void {
  inferRequests(kernel, policy);
  const noted = (limit: Limit, name: string | number, otherwise: number): number =>
    Number(kernel.memory.get(`${fileOf(policy, limit)}#${name}`) ?? otherwise);
  const requests = { min: noted('min', 'request', 0), max: noted('max', 'request', NO_REQUEST.max) };
  const { min, max } = resolver(kernel, policy)(requests);
  const top = noted('max', max, max);
  showAll(kernel, policy, 'scaling_max_freq', top);
  showAll(kernel, policy, 'scaling_min_freq', Math.min(noted('min', min, min), top));
}

export function request(kernel: Kernel, policy: Policy, limit: Limit, khz: number): void {
  inferRequests(kernel, policy);
  kernel.memory.set(`${fileOf(policy, limit)}#request`, String(khz));
  showLimits(kernel, policy);
}

/** Runs a change that moves these policies' bounds, then updates their limit files. */
export function changeBounds(kernel: Kernel, policies: readonly Policy[], change: () => void): void {
  for (const policy of policies) inferRequests(kernel, policy);
  change();
  for (const policy of policies) showLimits(kernel, policy);
}

/** Moves cpuinfo_max_freq with turbo: to where it was the last time, or else to `khz`. */
export function switchCeiling(kernel: Kernel, policy: Policy, turbo: boolean, khz: number | undefined): void {
  const file = `${policy.folder}/cpuinfo_max_freq`;
  const now = kernel.read(file);
  if (now === undefined) return;
  kernel.memory.set(`${file}#${turbo ? 'off' : 'on'}`, now);
  showAll(
    kernel,
    policy,
    'cpuinfo_max_freq',
    kernel.memory.get(`${file}#${turbo ? 'on' : 'off'}`) ?? khz ?? now,
  );
}
