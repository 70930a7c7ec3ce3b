// Follows drivers/platform/x86/intel/uncore-frequency/. Driver and register both accept a minimum above the maximum.
import { KnobError } from '../../hardware/failure.ts';
import { CPU_FOLDER } from '../../hardware/machine.ts';
import { bitsToText } from '../knob.ts';
import { fileBeside } from '../routes/sysfs.ts';
import { type Driver, invalid, orderedPair, type Rules, STAGE } from './driver.ts';
import { exactly } from './cpufreq-policy.ts';

const FOLDER = `${CPU_FOLDER}/intel_uncore_frequency`;
const RATIO_LIMIT = 0x620;
const RATIO_KHZ = 100_000;

/** `sign` is the direction that widens the range: 1 for the maximum, -1 for the minimum. */
function bound(sign: 1 | -1, other: string): Rules {
  const crosses = (own: string | undefined, others: string | undefined): boolean =>
    sign * (Number(own) - Number(others)) < 0;
  return {
    stage: (view, { key }, text) => (crosses(text, view.shown(key)) ? STAGE.narrow : STAGE.widen),
    checkWrite(view, { key }, { value }) {
      // With TPMI a package's files overwrite those of its domains, and bound them until the next boot.
      if (
        key.includes('/package_') &&
        view.machine.listFolder(FOLDER).some((name) => name.startsWith('uncore'))
      )
        return {
          reason: 'Unsupported',
          cause: `a write to /sys/${key} cannot be undone`,
          remedy: 'use the files of the uncore domains',
        };
      const pair = [bitsToText(value), view.read(fileBeside(key, other))];
      if (!crosses(pair[0], pair[1])) return undefined;
      const [max, min] = pair.map((khz) => Number(khz) / RATIO_KHZ).sort((a, b) => a - b);
      return invalid(
        `the minimum of ${key.split('/').at(-2)}, ${min}, would be above its maximum, ${max}`,
        'set both',
      );
    },
    deferral: (view, { key }) =>
      crosses(view.original(key), view.held(fileBeside(key, other))) ? 'wait' : undefined,
    explain: (errno, { key }) =>
      errno === 'EINVAL' && key.includes('/uncore')
        ? new KnobError(
            'WriteFailed',
            `a limit that was written to its package bounds /sys/${key}`,
            `widen that in /sys/${FOLDER}/package_* first`,
          )
        : undefined,
  };
}

export const uncore: Driver = {
  files: [
    [exactly(`${FOLDER}/[^/]+/max_freq_khz`), bound(1, 'min_freq_khz')],
    [exactly(`${FOLDER}/[^/]+/min_freq_khz`), bound(-1, 'max_freq_khz')],
  ],
  msrs: [[RATIO_LIMIT, orderedPair(8n, 0n, 7n)]],
};
