// Finds a knob's bits in PCI config space.
import { firstFew } from '../../../common/wording.ts';
import { attempt, KnobError } from '../../hardware/failure.ts';
import type { Machine, PciDevice } from '../../hardware/machine.ts';
import { findCapability, normalizeDevice } from '../../hardware/pci.ts';
import { type Knob, lowestBit, type PciRoute } from '../knob.ts';
import { locationAt } from '../location.ts';
import type { Part, Target } from '../target.ts';

const DWORD = 0xffffffffn;

/** The target on one device, or none if it lacks the capability or has left the bus. */
export function pciTargets(
  machine: Machine,
  knob: Knob,
  route: PciRoute,
  device: PciDevice & { package?: number },
): Target[] {
  const { capability } = route;
  const base = capability ? attempt(() => findCapability(machine, device.address, capability)) : 0;
  if (base instanceof KnobError && base.reason !== 'Unsupported' && base.reason !== 'Absent') throw base;
  if (typeof base !== 'number') return [];
  const offset = base + route.register;
  const parts = [0, 4, 8].flatMap((step): Part[] => {
    const move = BigInt(8 * ((offset & 3) - step));
    const mask = (route.mask << move) & DWORD;
    if (mask === 0n) return [];
    const location = locationAt({
      kind: 'pci',
      device: device.address,
      id: device.id,
      package: device.package,
      register: (offset & ~3) + step,
      // x86_adapt writes whole dwords, and its definitions were written for that.
      wholeDword: knob.device !== 'PCI',
    });
    return [
      {
        location,
        copies: [location],
        mask,
        shift: lowestBit(route.mask) + move,
        lock: (route.lock << move) & DWORD,
      },
    ];
  });
  return [{ knob, parts, cpus: [], device: device.address, scale: knob.scale }];
}

/** The devices that the selectors name. With `lenient`, it is enough that one selector matches. */
export function selectDevices<T extends PciDevice>(
  devices: readonly T[],
  selectors: readonly string[],
  lenient: boolean,
): T[] {
  const wanted = selectors.map(normalizeDevice);
  const missing = wanted.filter(
    (text) => !devices.some(({ address, id }) => text === address || text === id),
  );
  if (missing.length > 0 && (!lenient || missing.length === wanted.length))
    throw new KnobError(
      'NoSuchTarget',
      `no PCI device that can have it matches ${firstFew(missing)}`,
      '"lspci -Dnn" lists the devices',
    );
  return devices.filter(({ address, id }) => wanted.includes(address) || wanted.includes(id));
}
