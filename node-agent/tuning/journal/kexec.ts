// A kexec starts a new kernel and leaves the hardware as it is, so some defaults of the last boot are still owed.
import { attempt, KnobError } from '../../hardware/failure.ts';
import type { Machine } from '../../hardware/machine.ts';
import { bitsToText } from '../../knobs/knob.ts';
import { type Location, readLocation } from '../../knobs/location.ts';
import { agrees, BitTable, narrow } from './bit-table.ts';
import { afterReboot, type Default, type Journal } from './journal.ts';

/**
 * The files that show a register, which a new kernel reads instead of setting. All others show the kernel's own state.
 * A PCIe link's states are left out: the kernel takes those that it finds as the most that it may allow.
 */
const SHOWS_HARDWARE =
  /\/(energy_perf_bias|energy_performance_preference|boost|power1_cap)$|\/(powercap|intel_uncore_frequency)\//;

const outlastsKernel = (location: Location): boolean =>
  location.kind !== 'file' || SHOWS_HARDWARE.test(location.key);

/**
 * Each value is checked, because a driver may have set it again, and because some firmware ends every cold boot with
 * a kexec. What cannot be read yet, as on an offline CPU, keeps its default.
 */
function isStillChanged(machine: Machine, { holds }: Journal, entry: Default): boolean {
  const { location, mask } = entry;
  if (!outlastsKernel(location) || entry.transient) return false;
  const found = attempt(() => readLocation(machine, location));
  if (found instanceof KnobError) return true;
  const held = narrow(holds.bitsAt(location), mask);
  if (held.mask === 0n) return !agrees(found, entry);
  return agrees(found, held) || holds.at(location).some(({ shows }) => shows === bitsToText(found));
}

/** As after a reboot, but bits that still have our value keep their default and their holder. */
export function afterKexec(journal: Journal, machine: Machine): Journal {
  const defaults = new BitTable(
    journal.defaults.all().filter((one) => isStillChanged(machine, journal, one)),
  );
  const holds = journal.holds
    .all()
    .map((hold) => narrow(hold, defaults.bitsAt(hold.location).mask))
    .filter(({ mask }) => mask !== 0n);
  const applied = journal.profiles.filter(
    ({ owner, wanted }) =>
      owner === 'cli' && holds.some((hold) => hold.owner === owner && hold.profile === wanted.name),
  );
  const fresh = afterReboot(journal, machine.bootId());
  return { ...fresh, defaults, holds: new BitTable(holds), profiles: [...fresh.profiles, ...applied] };
}
