// Follows drivers/cpufreq/amd-pstate.c.
import { isPerformance, leavePerformance, modeRules } from './cpufreq.ts';
import { type Driver, invalid, orderedPair, type Rules } from './driver.ts';
import {
  AMD_STATUS,
  BOOST,
  exactly,
  inPolicy,
  isAmd,
  MIN,
  PREFERENCE,
  shownBeside,
} from './cpufreq-policy.ts';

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

/** Kernels differ in the minimum that applies without a request, so ask for the lowest frequency by number. */
const minimum: Rules = {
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
