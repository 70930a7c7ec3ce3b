// Fields that take a write and have no effect, as firmware has set the processor up. That holds for every route.
import { KnobError } from '../../hardware/failure.ts';
import type { Identity } from '../../hardware/machine.ts';
import { accessCpu, type Topology } from '../../hardware/topology.ts';
import type { Catalogue } from '../catalogue.ts';
import type { Field, Knob } from '../knob.ts';
import type { Target } from '../target.ts';
import { decodeValue, rawToField } from '../values.ts';
import { peekFile } from './shielded.ts';
import { fileBeside } from './sysfs.ts';

interface View {
  catalogue: Catalogue;
  topology: Topology;
}

const ENERGY_BIAS = 0x1b0;
const POWER_CONTROL = 0x1fc;
const BIOS_HAS_BIAS = 1n << 34n;
const BIOS_BIAS = 0xa01;
/** The bit is from Intel's PerfSpect, a tool for Xeons from Haswell on. What it means on other processors is not known. */
const XEONS = [0x3f, 0x4f, 0x56, 0x55, 0x6a, 0x6c, 0x8f, 0xcf, 0xad, 0xae, 0xaf, 0xdd];
const DIAMOND_RAPIDS = 0x13;

export const POWER_LIMIT = 0x610;
export const POWER_LOCK = 1n << 63n;
const LONG_LIMIT = 0x7fffn;
/** The enable bit of each limit. */
const POWER_SWITCHES = new Map([
  [LONG_LIMIT, 1n << 15n],
  [LONG_LIMIT << 32n, 1n << 47n],
]);

const bitsOf = ({ route }: Knob): Field | undefined =>
  route.kind === 'file' ? route.behind : route.kind === 'msr' ? route : undefined;

const isXeon = ({ vendor, family, model }: Identity): boolean =>
  vendor === 'GenuineIntel' && (family === DIAMOND_RAPIDS || (family === 6 && XEONS.includes(model)));

const mayBeBiosBias = (catalogue: Catalogue, knob: Knob): boolean =>
  bitsOf(knob)?.register === ENERGY_BIAS && isXeon(catalogue.machine.identity());

/** The registers that this module may read for a knob. */
export const firmwareRegisters = (catalogue: Catalogue, knob: Knob): number[] =>
  mayBeBiosBias(catalogue, knob) ? [POWER_CONTROL, BIOS_BIAS] : [];

/** Firmware decides at boot and for all packages alike, so one housekeeping CPU is asked once. */
const isBiosBias = new WeakMap<Catalogue, boolean>();

/** Undefined unless the BIOS has the energy bias. `field` is the BIOS's value, if that can be read. */
export function heldByBios({ catalogue, topology }: View, knob: Knob): { field?: bigint } | undefined {
  if (!mayBeBiosBias(catalogue, knob)) return undefined;
  const peek = (register: number): bigint | undefined =>
    catalogue.peekMsr(accessCpu(topology.online), register);
  if (!isBiosBias.has(catalogue))
    isBiosBias.set(catalogue, ((peek(POWER_CONTROL) ?? 0n) & BIOS_HAS_BIAS) !== 0n);
  if (!isBiosBias.get(catalogue)) return undefined;
  const bias = peek(BIOS_BIAS);
  return bias === undefined ? {} : { field: rawToField(knob, (bias >> 3n) & 0xfn) };
}

function checkBias(view: View, { knob, scale }: Target, wanted: bigint): void {
  const held = heldByBios(view, knob);
  if (!held || held.field === wanted) return;
  const value = held.field === undefined ? '' : `, at ${decodeValue(knob, held.field, scale)}`;
  throw new KnobError(
    'Unsupported',
    `the BIOS controls the energy bias${value}, and the processor ignores the OS's`,
    'set it in the BIOS setup, give it to the OS there ("Power Performance Tuning"), or mark the setting optional',
  );
}

/** Whether a zone's `enabled` reads 0. It shows only the long limit's switch, and reads 0 under a lock too. */
function readsOff({ machine }: Catalogue, { knob, cpus, parts }: Target): boolean {
  if (knob.route.kind !== 'file') return false;
  const lead = cpus.find(({ online }) => online);
  return peekFile(machine, lead, fileBeside(parts[0]?.location.key ?? '', 'enabled')) === '0';
}

/** Whether a power limit is switched off. `unsure` if it may be locked instead. */
function powerSwitchOf(catalogue: Catalogue, target: Target, { mask }: Field): 'on' | 'off' | 'unsure' {
  const enable = POWER_SWITCHES.get(mask);
  if (enable === undefined) return 'on';
  const register = catalogue.peekMsr(accessCpu(target.cpus), POWER_LIMIT);
  // A hypervisor may answer 0 for any register.
  if (register === undefined || (register === 0n && target.knob.route.kind === 'file'))
    return readsOff(catalogue, target) ? 'unsure' : 'on';
  const fileCounts = mask === LONG_LIMIT && !(register & POWER_LOCK);
  return !(register & enable) || (fileCounts && readsOff(catalogue, target)) ? 'off' : 'on';
}

/** We do not switch a limit on: powercap's one switch moves all of a zone's limits, so the owner's could not be put back. */
function checkPowerSwitch({ catalogue }: View, target: Target): void {
  const bits = bitsOf(target.knob);
  // Other definitions, such as x86_adapt's, have a knob for the switch, which may be set next.
  if (target.knob.layer !== 0 || bits?.register !== POWER_LIMIT) return;
  const state = powerSwitchOf(catalogue, target, bits);
  if (state === 'on') return;
  const which = `the limit of package ${target.cpus[0]?.position?.package}`;
  const remedy =
    'switch it on in the BIOS setup, or with the file "enabled" of its zone in /sys/class/powercap';
  throw state === 'unsure'
    ? new KnobError(
        'LockedByFirmware',
        `${which} is locked by firmware or switched off`,
        `unlock it or ${remedy}`,
      )
    : new KnobError(
        'Unsupported',
        `${which} is switched off, so it would not bind`,
        `${remedy}, or mark the setting optional`,
      );
}

/** Throws if the processor would ignore `wanted` in the target's field. */
export function checkFirmware(view: View, target: Target, wanted: bigint): void {
  checkBias(view, target, wanted);
  checkPowerSwitch(view, target);
}
