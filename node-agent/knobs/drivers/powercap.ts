// Follows drivers/powercap/intel_rapl_common.c and powercap_sys.c.
import { KnobError } from '../../hardware/failure.ts';
import { POWER_LIMIT, POWER_LOCK } from '../routes/firmware.ts';
import { fileBeside } from '../routes/sysfs.ts';
import { type Driver, fileAt, packageMsr, type Rules } from './driver.ts';
import { exactly, shownBeside } from './cpufreq-policy.ts';

const FOLDER = 'class/powercap';
const LIMIT = 'constraint_\\d_power_limit_uw';
const MICROWATTS = 1_000_000;

const locked = (path: string): KnobError =>
  new KnobError(
    'LockedByFirmware',
    `firmware has locked /sys/${path} until the next boot`,
    'unlock or set it in the BIOS setup',
  );

const anyZone: Rules = {
  // A limit is rounded down to the processor's unit, as a rule an eighth of a watt or less.
  readsAs: (text, shown) => Number(shown) <= Number(text) && Number(text) - Number(shown) < MICROWATTS / 8,
  // The driver's EACCES for a locked limit reaches us as ENODATA.
  explain: (errno, { key }) => (errno === 'ENODATA' ? locked(key) : undefined),
};

const packageZone: Rules = {
  /** A package may have a second pair of limits in MMIO, and the lower limit applies. */
  companions(view, file, text) {
    const name = file.key.slice(file.key.lastIndexOf('/') + 1);
    return view.machine.listFolder(FOLDER).flatMap((zone) => {
      const mmioLimit = fileAt(`${FOLDER}/${zone}/${name}`, file);
      if (
        !/^intel-rapl-mmio:\d+$/.test(zone) ||
        shownBeside(view, mmioLimit, 'name') !== shownBeside(view, file, 'name')
      )
        return [];
      const limit = Number(view.original(mmioLimit.key) ?? view.shown(mmioLimit.key));
      return limit > 0 && limit < Number(text) ? { file: mmioLimit, text } : [];
    });
  },
  /** Only the MSR shows firmware's lock. If the MSR cannot be read, the write itself will fail. */
  checkWrite(view, location) {
    if (!/^package-\d+$/.test(view.shown(fileBeside(location.key, 'name')) ?? '')) return undefined;
    return (packageMsr(view, location.package, POWER_LIMIT) ?? 0n) & POWER_LOCK
      ? locked(location.key)
      : undefined;
  },
};

export const powercap: Driver = {
  files: [
    [exactly(`${FOLDER}/intel-rapl[^/]*/${LIMIT}`), anyZone],
    [exactly(`${FOLDER}/intel-rapl:\\d+/${LIMIT}`), packageZone],
  ],
};
