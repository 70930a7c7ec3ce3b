// One CPU's count of SMIs, from the first source that works.
import { closeSync, openSync, readSync } from 'node:fs';
import { join } from 'node:path';
import type { HostPaths } from './host.ts';
import { readIfPresent } from './kernel-files.ts';
import { openPerfCounter } from './scheduler.ts';
import type { Processor } from './cpu-sets.ts';

const MSR_SMI_COUNT = 0x34;
const AMD_SMIS_RECEIVED = 0x2b;

export type SmiSource = 'MSR 0x34' | 'perf event msr/smi' | 'perf event 0x2b';

export class SmiCounter {
  readonly descriptor: number;
  readonly source: SmiSource;

  constructor(descriptor: number, source: SmiSource) {
    this.descriptor = descriptor;
    this.source = source;
  }

  /** The MSR counts from reset; a perf event from when it was opened. */
  get isMsr(): boolean {
    return this.source === 'MSR 0x34';
  }

  /** The low 32 bits, or undefined if the read fails. It interrupts the counter's CPU. */
  read(): number | undefined {
    const value = Buffer.alloc(8);
    try {
      const length = readSync(this.descriptor, value, 0, 8, this.isMsr ? MSR_SMI_COUNT : null);
      return length === 8 ? value.readUInt32LE() : undefined;
    } catch {
      return undefined;
    }
  }

  close(): void {
    closeSync(this.descriptor);
  }
}

/** How far a 32-bit counter has moved, across a wrap. */
export function risenBy(before: number, after: number): number {
  return (after - before) >>> 0;
}

export interface PerfEvent {
  type: number;
  config: number;
  source: SmiSource;
}

/** Zen 1 shares family 0x17 with Zen 2, but has no event for SMIs and would count 0 for ever. */
function countsSmis({ vendor, family, model }: Processor): boolean {
  return vendor === 'AuthenticAMD' && (family >= 0x19 || (family === 0x17 && model >= 0x30));
}

export function findPerfEvent(host: HostPaths, processor: Processor): PerfEvent | undefined {
  const read = (path: string): string | undefined =>
    readIfPresent(join(host.sys, 'bus/event_source/devices', path));
  const config = /event=(\w+)/.exec(read('msr/events/smi') ?? '')?.[1];
  if (config !== undefined)
    return { type: Number(read('msr/type')), config: Number(config), source: 'perf event msr/smi' };
  const type = countsSmis(processor) ? read('cpu/type') : undefined;
  if (type === undefined) return undefined;
  return { type: Number(type), config: AMD_SMIS_RECEIVED, source: 'perf event 0x2b' };
}

/** Opens a counter without a test read, which would interrupt its CPU. */
export function openUntested(
  host: HostPaths,
  processor: Processor,
  cpu: number,
  source: SmiSource,
): SmiCounter | undefined {
  if (source !== 'MSR 0x34') {
    const event = findPerfEvent(host, processor);
    const descriptor = event && openPerfCounter(event.type, event.config, cpu);
    return descriptor === undefined ? undefined : new SmiCounter(descriptor, source);
  }
  try {
    return new SmiCounter(openSync(join(host.dev, `cpu/${cpu}/msr`), 'r'), source);
  } catch {
    return undefined;
  }
}

function ifReadable(counter: SmiCounter | undefined): SmiCounter | undefined {
  if (counter?.read() !== undefined) return counter;
  counter?.close();
  return undefined;
}

export function openMsrCounter(host: HostPaths, processor: Processor, cpu: number): SmiCounter | undefined {
  if (processor.vendor !== 'GenuineIntel') return undefined;
  return ifReadable(openUntested(host, processor, cpu, 'MSR 0x34'));
}

/** Undefined where SMIs cannot be counted: no driver, no privilege or no such counter. */
export function openSmiCounter(host: HostPaths, processor: Processor, cpu: number): SmiCounter | undefined {
  const msr = openMsrCounter(host, processor, cpu);
  const event = msr ? undefined : findPerfEvent(host, processor);
  return event ? ifReadable(openUntested(host, processor, cpu, event.source)) : msr;
}

/** A hypervisor that emulates no SMIs answers 0 for ever, which says nothing of the host. */
export function isMeaningful(reading: number, processor: Processor): boolean {
  return reading > 0 || !processor.virtual;
}
