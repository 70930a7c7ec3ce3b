// Follows drivers/cpufreq/amd-pstate.c.
import { attempt } from '../../hardware/failure.ts';
import { CPU_FOLDER } from '../../hardware/machine.ts';
import { accessCpu } from '../../hardware/topology.ts';
import { isPerformance, isPinned, leavePerformance, modeRules } from './cpufreq.ts';
import { type Driver, type DriverView, invalid, orderedPair, type Rules } from './driver.ts';
import {
  AMD_STATUS,
  BOOST,
  exactly,
  GOVERNOR,
  inPolicy,
  isAmd,
  mhz,
  MIN,
  PREFERENCE,
  shownBeside,
} from './cpufreq-policy.ts';
import { baseOf } from './turbo.ts';

const CPPC_CAPABILITIES = 0xc00102b0;
const CPPC_REQUEST = 0xc00102b3;

/** The `performance` governor sets the preference to 0 and saves no earlier value, so there is none to uncover. */
const preference: Rules = {
  check: (view, file, text) =>
    /^\d+$/.test(text) && isAmd(view, file)
      ? invalid('amd-pstate takes no number', 'use performance, balance-performance, balance-power or power')
      : undefined,
  detour: (view, file, text = 'performance') =>
    !isPerformance(text) && isAmd(view, file) ? leavePerformance(view, file) : undefined,
};

/** Under `performance`, older kernels ask for the maximum. Stable series have the change too, so only the register tells. */
function runsAboveNominal(view: DriverView): boolean {
  const { machine, topology } = view;
  const cpu = accessCpu(topology.online)?.id ?? 0;
  if (view.shown(`${CPU_FOLDER}/cpu${cpu}/cpufreq/${GOVERNOR}`) !== 'performance') return false;
  const byte = (register: number, shift: bigint): bigint => (machine.readMsr(cpu, register) >> shift) & 0xffn;
  return attempt(() => byte(CPPC_REQUEST, 8n) > byte(CPPC_CAPABILITIES, 16n)) === true;
}

const minimum: Rules = {
  // amd_pstate_epp_update_limit puts the nominal frequency in the minimum's place, and the file does not show it.
  check(view, file, text) {
    const nominal = isAmd(view, file) && isPinned(view, file) ? baseOf(view, file) : NaN;
    if (!(Number(text) > nominal) || runsAboveNominal(view)) return undefined;
    return {
      reason: 'WriteIgnored',
      cause: `under the performance governor, amd-pstate ignores a minimum above the nominal ${mhz(nominal)} of CPU ${file.cpu}`,
      remedy: 'set governor to powersave and energy-perf-preference to performance, or choose at most that',
    };
  },
  // Kernels differ in the minimum that applies without a request, so ask for the lowest frequency by number.
  unset(view, file) {
    const floor = isAmd(view, file) ? shownBeside(view, file, 'cpuinfo_min_freq') : undefined;
    return floor === undefined ? undefined : { text: floor, shows: floor };
  },
};

export const amdPstate: Driver = {
  files: [
    [exactly(AMD_STATUS), modeRules([BOOST])],
    [inPolicy(PREFERENCE), preference],
    [inPolicy(MIN), minimum],
  ],
  msrs: [[CPPC_REQUEST, orderedPair(8n, 0n, 8n)]],
};
