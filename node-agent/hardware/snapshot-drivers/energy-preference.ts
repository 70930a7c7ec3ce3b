// The energy preference (EPP) of intel_pstate and amd-pstate, and what the performance governor does to it.
import { accessCpu } from '../topology.ts';
import { type Errno, type Kernel, numberUpTo, recall } from './driver.ts';
import { driverOf, EPP, folderOf, isAutonomous, type Policy, showAll } from './cpufreq-policy.ts';

const NAMES = ['performance', 'balance_performance', 'balance_power', 'power'];
const NUMBERS = [0, 128, 192, 255];
const HWP_REQUEST = 0x774;
/** intel_epp_default, by model. */
const INTEL_NUMBERS: Partial<Record<number, number[]>> = {
  0x9a: [0, 102, 192, 255],
  0x8f: [0, 32, 192, 255],
  0xcf: [0, 32, 192, 255],
  0xaa: [16, 64, 179, 255],
  0xc6: [16, 64, 179, 255],
};

export const ALL_PREFERENCES = ['default', ...NAMES].join(' ');

/** Firmware may choose the number behind balance_performance, so read it from a CPU that has that preference. */
function intelNumbers(kernel: Kernel, policy: Policy): number[] {
  const noted = recall(kernel, `${EPP}#numbers`, () => {
    const numbers = INTEL_NUMBERS[kernel.identity().model] ?? NUMBERS;
    const cpu = accessCpu([...kernel.cpus().values()])?.id ?? policy.cpu;
    const isBalanced = kernel.read(`${folderOf(cpu)}/${EPP}`) === NAMES[1];
    const found = Number(((isBalanced ? (kernel.msr(cpu, HWP_REQUEST) ?? 0n) : 0n) >> 24n) & 0xffn);
    return (found > 0 && found <= 128 ? numbers.with(1, found) : numbers).join(' ');
  });
  return noted.split(' ').map(Number);
}

const numbersOf = (kernel: Kernel, policy: Policy, driver: string): number[] =>
  driver.startsWith('intel') ? intelNumbers(kernel, policy) : NUMBERS;

/** A number that has a name reads as the name. Intel's 0 reads "default" on a model that has no name for it. */
const textOf = (numbers: readonly number[], epp: number): string =>
  NAMES[numbers.indexOf(epp)] ?? (epp === 0 ? 'default' : String(epp));

const isPinned = (kernel: Kernel, policy: Policy, driver: string): boolean =>
  isAutonomous(driver) && kernel.read(`${policy.folder}/scaling_governor`) === 'performance';

/** The preference when the driver started, as far as the snapshot shows. */
function initialPreference(kernel: Kernel, policy: Policy, driver: string): string {
  const file = `${policy.folder}/${EPP}`;
  return recall(kernel, `${file}#default`, () =>
    driver === 'intel_pstate' && isPinned(kernel, policy, driver)
      ? 'balance_performance'
      : (kernel.read(file) ?? 'balance_performance'),
  );
}

export function storePreference(kernel: Kernel, policy: Policy, text: string): Errno {
  const driver = driverOf(kernel, policy);
  const numbers = numbersOf(kernel, policy, driver);
  const first = initialPreference(kernel, policy, driver);
  const wanted = text === 'default' ? first : text;
  const epp =
    numbers[NAMES.indexOf(wanted)] ?? (driver.startsWith('intel') ? numberUpTo(wanted, 255) : undefined);
  if (epp === undefined) return 'EINVAL';
  if (epp > 0 && isPinned(kernel, policy, driver)) return 'EBUSY';
  kernel.memory.set(`${policy.folder}/${EPP}#written`, textOf(numbers, epp));
  showAll(kernel, policy, EPP, textOf(numbers, epp));
  return undefined;
}

/** Call it before scaling_governor shows the new governor. */
export function followGovernor(kernel: Kernel, policy: Policy, governor: string): void {
  const driver = driverOf(kernel, policy);
  const pins = governor === 'performance';
  if (!isAutonomous(driver) || pins === isPinned(kernel, policy, driver)) return;
  const file = `${policy.folder}/${EPP}`;
  const now = kernel.read(file);
  if (now === undefined) return;
  const zero = textOf(numbersOf(kernel, policy, driver), 0);
  const first = initialPreference(kernel, policy, driver);
  if (driver === 'amd-pstate-epp')
    showAll(kernel, policy, 'energy_performance_available_preferences', pins ? zero : ALL_PREFERENCES);
  if (pins) {
    kernel.memory.set(`${file}#saved`, now);
    showAll(kernel, policy, EPP, zero);
  } else if (driver === 'intel_pstate' && now === zero)
    showAll(kernel, policy, EPP, kernel.memory.get(`${file}#saved`) ?? first);
}

/** When intel_pstate releases a policy, the preference that was last written comes back. */
export function releasePreference(kernel: Kernel, policy: Policy): void {
  const driver = driverOf(kernel, policy);
  if (!isPinned(kernel, policy, driver)) return;
  const written = kernel.memory.get(`${policy.folder}/${EPP}#written`);
  showAll(kernel, policy, EPP, written ?? initialPreference(kernel, policy, driver));
}
