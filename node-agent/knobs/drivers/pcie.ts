// The rules that the kernel follows when it writes a PCIe capability. A direct write to config space must too.
// Follows pcie_config_aspm_link in drivers/pci/pcie/aspm.c, and pcie_set_readrq in drivers/pci/pci.c.
import { firstFew } from '../../../common/wording.ts';
import { attempt, type Failure } from '../../hardware/failure.ts';
import type { PciDevice } from '../../hardware/machine.ts';
import { findCapability } from '../../hardware/pci.ts';
import { type Location, locationAt } from '../location.ts';
import { busOf, linkFile } from './aspm.ts';
import { type Driver, type DriverView, invalid, STAGE } from './driver.ts';

const BUS_NUMBERS = 0x18;
const DEVICE_CONTROL = 0x08;
const LINK_CONTROL = 0x10;
const READ_REQUEST = 0x7000n;
const ASPM = 0x3n;
const ASPM_FILES = ['l0s_aspm', 'l1_aspm'];
/** A root port, a switch's downstream port, and a bridge from PCI. */
const PORT_TYPES = [4, 6, 8];

function capabilityOf({ machine }: DriverView, device: string): number | undefined {
  const found = attempt(() => findCapability(machine, device, { id: 0x10, extended: false }));
  return typeof found === 'number' ? found : undefined;
}

const isAt = (view: DriverView, location: Location, offset: number): boolean =>
  location.kind === 'pci' && capabilityOf(view, location.device) === location.register - offset;

/** The bus at the far end of a port's link. */
function busBelow(view: DriverView, device: string): string | undefined {
  const capability = capabilityOf(view, device);
  if (
    capability === undefined ||
    !PORT_TYPES.includes((view.machine.readPci(device, capability) >> 20) & 0xf)
  )
    return undefined;
  const bus = (view.machine.readPci(device, BUS_NUMBERS) >> 8) & 0xff;
  return bus === 0 ? undefined : `${device.split(':')[0]}:${bus.toString(16).padStart(2, '0')}`;
}

function linkControlOf(view: DriverView, { address, id }: PciDevice): Location[] {
  const capability = capabilityOf(view, address);
  if (capability === undefined) return [];
  return [
    locationAt({ kind: 'pci', device: address, id, register: capability + LINK_CONTROL, wholeDword: false }),
  ];
}

/** The ASPM states that a device will have on, counting planned writes to its link files, which switch them off too. */
function statesOn(view: DriverView, control: Location): bigint {
  return ASPM_FILES.reduce(
    (on, name, bit) =>
      view.planned(linkFile(control.device ?? '', name).key) === '0' ? on & ~(1n << BigInt(bit)) : on,
    view.bits(control) & ASPM,
  );
}

function checkPort(view: DriverView, port: string, value: bigint): Failure | undefined {
  const bus = busBelow(view, port);
  const below = view.machine.pciDevices().filter(({ address }) => busOf(address) === bus);
  const left = below
    .flatMap((device) => linkControlOf(view, device))
    .filter((control) => statesOn(view, control) & ~value);
  if (left.length === 0) return undefined;
  return {
    reason: 'InvalidTarget',
    cause: `the port ${port} must not leave ASPM before the devices below it`,
    remedy: `add ${firstFew(left.map(({ device = '' }) => device))} to devices`,
  };
}

function checkReadRequest({ machine }: DriverView, device: string, control: bigint): Failure | undefined {
  const [request, payload] = [(control & READ_REQUEST) >> 12n, (control >> 5n) & 0x7n];
  const isTuned = machine.kernelArguments().some((word) => /^pci=(.*,)?pcie_bus_perf(,|$)/.test(word));
  if (!isTuned || request <= payload) return undefined;
  return invalid(
    `under pci=pcie_bus_perf a larger answer than its MaxPayload would be an error for ${device}`,
    `choose at most ${128n << payload}`,
  );
}

export const pcie: Driver = {
  pci: {
    // Devices leave ASPM before their port, and the port enters it first.
    stage(view, location) {
      if (!isAt(view, location, LINK_CONTROL) || !busBelow(view, location.device ?? '')) return STAGE.narrow;
      return view.bits(location) & ASPM ? STAGE.turbo : STAGE.limit;
    },
    checkWrite(view, location, { value, mask }) {
      const device = location.device ?? '';
      if (mask & ASPM && isAt(view, location, LINK_CONTROL)) return checkPort(view, device, value);
      return mask & READ_REQUEST && isAt(view, location, DEVICE_CONTROL)
        ? checkReadRequest(view, device, value)
        : undefined;
    },
    deferral(view, location) {
      if (!isAt(view, location, LINK_CONTROL)) return undefined;
      const ports = view.machine
        .pciDevices()
        .filter(({ address }) => busBelow(view, address) === busOf(location.device ?? ''));
      const isBlocked = (port: Location): boolean =>
        (view.originalBits(location) & view.originalBits(port) & ~view.bits(port) & ASPM) !== 0n;
      return ports.flatMap((port) => linkControlOf(view, port)).some(isBlocked) ? 'wait' : undefined;
    },
  },
};
