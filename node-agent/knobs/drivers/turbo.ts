// Whether turbo is off, and the frequency at which a CPU then ends. Which file tells depends on driver and release.
import { attempt } from '../../hardware/failure.ts';
import { CPU_FOLDER } from '../../hardware/machine.ts';
import { accessCpu, type Cpu, isShielded } from '../../hardware/topology.ts';
import { msrLocation } from '../location.ts';
import { peekFile } from '../routes/shielded.ts';
import { fileBeside } from '../routes/sysfs.ts';
import { type DriverView, type File, fileAt } from './driver.ts';
import { BOOST, isAmd, NO_TURBO, numberBeside, PSTATE_KHZ, shownBeside } from './cpufreq-policy.ts';

const AMD_SWITCH = { register: 0xc0010015, off: 1n << 25n };
const INTEL_SWITCH = { register: 0x1a0, off: 1n << 38n };

export const isTurboOff = (view: DriverView): boolean =>
  view.read(NO_TURBO) === '1' || view.read(BOOST) === '0';

/** Whether the processor's own switch is off. An isolated CPU is taken to have begun as a housekeeping one did. */
function isOffInProcessor(view: DriverView, { cpu = -1 }: File): boolean {
  const { register, off } = view.machine.identity().vendor === 'GenuineIntel' ? INTEL_SWITCH : AMD_SWITCH;
  const bits = attempt(() => {
    const other = isShielded(view.topology.cpu(cpu)) ? accessCpu(view.topology.online) : undefined;
    return view.bits(msrLocation(cpu, register), other && view.originalBits(msrLocation(other.id, register)));
  });
  return typeof bits === 'bigint' && (bits & off) !== 0n;
}

/** intel_pstate never sets the processor's switch, so there it is firmware's, and turbo cannot come on. */
export const isOffForGood = (view: DriverView, file: File): boolean =>
  view.shown(NO_TURBO) === '1' && isOffInProcessor(view, file);

/** Before Linux 6.11 amd-pstate has no `boost` in active mode. Turbo then goes through the register, unseen by it. */
export const isOffUnseen = (view: DriverView, file: File): boolean =>
  view.shown(BOOST) === undefined && isAmd(view, file) && isOffInProcessor(view, file);

/** The highest frequency without turbo; NaN if the driver does not show it. */
export function baseOf(view: DriverView, file: File): number {
  const cpu = view.topology.cpu(file.cpu ?? -1);
  if (view.shown(NO_TURBO) === undefined) {
    const id = isShielded(cpu) ? accessCpu(view.topology.online)?.id : file.cpu;
    return Number(view.shown(`${CPU_FOLDER}/cpu${id}/acpi_cppc/nominal_freq`)) * 1000 || NaN;
  }
  // Intel's cores differ in it, also on a Xeon with Speed Select.
  const path = fileBeside(file.key, 'base_frequency');
  const base = Number(isShielded(cpu) ? attempt(() => peekFile(view.machine, cpu, path)) : view.shown(path));
  // Without HWP, intel_pstate says only how many steps there are, and which share of them is turbo, rounded up.
  const [steps = NaN, share = NaN] = ['num_pstates', 'turbo_pct'].map((name) =>
    Number(view.shown(fileBeside(NO_TURBO, name))),
  );
  const counted = (Math.ceil((steps * (100 - share)) / 100) - 1) * PSTATE_KHZ;
  return base || numberBeside(view, file, 'cpuinfo_min_freq') + counted;
}

export const highestFileOf = (cpu: number): File =>
  fileAt(`${CPU_FOLDER}/cpu{cpu}/cpufreq/cpuinfo_max_freq`, { cpu });

/** Whether cpuinfo_max_freq includes turbo. */
const showsTurbo = (view: DriverView, file: File): boolean =>
  numberBeside(view, file, 'cpuinfo_max_freq') > baseOf(view, file);

/** From Linux 6.6 to 6.9, a policy's `boost` reads 0 until it is first written, although the CPU boosts. */
export function boostsUnseen(view: DriverView, file: File): boolean {
  if (shownBeside(view, file, 'boost') !== '0' || view.shown(BOOST) !== '1') return false;
  if (isAmd(view, file)) return showsTurbo(view, file);
  const readsOn = ({ id }: Cpu): boolean => view.shown(`${CPU_FOLDER}/cpu${id}/cpufreq/boost`) === '1';
  return !view.topology.online.some(readsOn) && !isOffInProcessor(view, file);
}

export const isOffInPolicy = (view: DriverView, file: File): boolean =>
  shownBeside(view, file, 'boost') === '0' && !boostsUnseen(view, file);

const keepsCeiling = new WeakMap<DriverView, boolean>();

/** The hardware's limit now. Before Linux 6.10, no_turbo cuts the limits and leaves cpuinfo_max_freq as it is. */
export function hardwareLimitOf(view: DriverView, file: File): number {
  const highest = numberBeside(view, file, 'cpuinfo_max_freq');
  if (view.shown(NO_TURBO) !== '1') return highest;
  // A housekeeping CPU tells which kernel it is, so that a newer one has no isolated CPU interrupted.
  if (!keepsCeiling.has(view))
    keepsCeiling.set(view, showsTurbo(view, highestFileOf(accessCpu(view.topology.online)?.id ?? 0)));
  return keepsCeiling.get(view) ? Math.min(highest, baseOf(view, file) || Infinity) : highest;
}
