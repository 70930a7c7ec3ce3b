// Follows drivers/cpuidle/sysfs.c and governor.c.
import { CPU_FOLDER } from '../../hardware/machine.ts';
import { type Driver, STAGE } from './driver.ts';
import { exactly } from './cpufreq-policy.ts';

export const cpuidle: Driver = {
  files: [
    // A new governor removes and recreates each CPU's state files. Their `disable` values survive.
    [exactly(`${CPU_FOLDER}/cpuidle/current_governor`), { stage: () => STAGE.mode }],
    // Disable states before enabling others, so that in between no CPU sleeps deeper than either setting allows.
    [
      /\/cpuidle\/state\d+\/disable$/,
      { stage: (_view, _file, text) => (text === '0' ? STAGE.narrow : STAGE.widen) },
    ],
  ],
};
