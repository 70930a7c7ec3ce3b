// Finds things in PCI config space.
import type { Machine } from './machine.ts';

export interface Capability {
  id: number;
  extended: boolean;
}

const HAS_CAPABILITIES = 1 << 20;

/** The offset of a capability, which differs from device to device. A list that loops ends the walk. */
export function findCapability(
  machine: Machine,
  address: string,
  { id, extended }: Capability,
): number | undefined {
  if (!(machine.readPci(address, 4) & HAS_CAPABILITIES)) return undefined;
  const floor = extended ? 0x100 : 0x40;
  const visited = new Set<number>();
  let offset = extended ? floor : machine.readPci(address, 0x34) & 0xfc;
  while (offset >= floor && !visited.has(offset)) {
    visited.add(offset);
    const header = machine.readPci(address, offset);
    if (header === 0xffffffff) break;
    if ((header & (extended ? 0xffff : 0xff)) === id) return offset;
    offset = extended ? (header >>> 20) & 0xffc : (header >>> 8) & 0xfc;
  }
  return undefined;
}

/**
 * The narrowest aligned access that covers `mask` in a dword. A wider write would clear the write-1-to-clear
 * status bits that lie beside many control registers.
 */
export function narrowestAccess(mask: number): { start: number; length: number } {
  for (const length of [1, 2]) {
    for (let start = 0; start < 4; start += length) {
      if ((mask & ~((2 ** (8 * length) - 1) << (8 * start))) === 0) return { start, length };
    }
  }
  return { start: 0, length: 4 };
}

/** Puts a device selector in lower case, and adds the PCI domain if the address lacks one. */
export function normalizeDevice(selector: string): string {
  const text = selector.trim().toLowerCase();
  return /^[0-9a-f]{2}:[0-9a-f]{2}\.\d$/.test(text) ? `0000:${text}` : text;
}
