// Completes, on load, a journal that an earlier release wrote.
import { attempt } from '../../hardware/failure.ts';
import { CPU_FOLDER, type Machine } from '../../hardware/machine.ts';
import { fileAt } from '../../knobs/drivers/driver.ts';
import { BOOST } from '../../knobs/drivers/cpufreq-policy.ts';
import { readLocation } from '../../knobs/location.ts';
import { draftOf, type Journal } from './journal.ts';

/**
 * The first release journalled only the global boost switch, although a write to it overwrites each policy's own. While
 * the switch is changed, the policies show that write and not the owner's value, so they take the switch's default.
 */
export function migrate(stored: Journal, machine: Machine): Journal {
  const [global] = stored.defaults.at({ key: BOOST });
  if (!global || attempt(() => readLocation(machine, global.location)) === global.value) return stored;
  const policies = stored.cpus.map(({ id }) => fileAt(`${CPU_FOLDER}/cpu{cpu}/cpufreq/boost`, { cpu: id }));
  if (policies.some((file) => stored.defaults.at(file).length > 0)) return stored;
  const journal = draftOf(stored);
  const { knob, storedPer, order, mask, value } = global;
  for (const location of policies) {
    // Older kernels have no such file. An offline policy has one that is listed, and cannot be read.
    if (machine.listFolder(`${CPU_FOLDER}/cpu${location.cpu}/cpufreq`).includes('boost'))
      journal.defaults.put({ location, knob, storedPer, order, mask, value });
  }
  return journal;
}
