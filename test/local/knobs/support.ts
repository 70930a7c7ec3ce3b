// Made-up machines, and tuners on them, for the tests and the benchmark.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { leavesOf } from '../../../node-agent/hardware/cpuid.ts';
import { KnobError } from '../../../node-agent/hardware/failure.ts';
import { hex } from '../../../node-agent/hardware/machine.ts';
import { SnapshotMachine } from '../../../node-agent/hardware/snapshot-machine.ts';
import { parseSnapshot } from '../../../node-agent/hardware/snapshot.ts';
import { LOCAL_HOST } from '../../../node-agent/hardware/host.ts';
import { Catalogue } from '../../../node-agent/knobs/catalogue.ts';
import { loadDefinitions } from '../../../node-agent/knobs/definitions/load.ts';
import { ManualTuner } from '../../../node-agent/tuning/manual.ts';
import { MemoryJournalStore } from '../../../node-agent/tuning/journal/store.ts';
import { openTuner } from '../../../node-agent/tuning/tuner.ts';
import { ROOT, scratch } from '../../support/cli.ts';

export const BUILT_IN = loadDefinitions();
export const EXAMPLE_MACHINE = join(ROOT, 'examples/machines/xeon.json');
export const TURBO_OFF = 1n << 38n;

const INTEL_MSRS = {
  '0x34': '0x0',
  '0x6d': '0x0',
  '0xe2': '0x14000402',
  '0x19a': '0x0',
  '0x1a0': '0x850089',
  '0x1a4': '0x20',
  '0x1b0': '0x6',
  '0x1fc': '0x2c005b',
  '0x606': '0xa0e03',
  '0x610': '0x85a0000084b0',
  '0x620': '0x819',
  '0x774': '0x80002408',
  '0x1320': '0x0',
};
const AMD_MSRS = { '0xc0000108': '0x0', '0xc0010015': '0x89006011', '0xc00102b3': '0x800000ff' };

/** By default a Sapphire Rapids with CPUs 0-3 in package 0 and 4-7 in package 1, and siblings side by side. */
export function makeSnapshot(shape: any = {}) {
  const {
    amd = false,
    family = 6,
    model = 0x8f,
    packages = 2,
    cores = 2,
    threads = 2,
    isolated = [],
    offline = [],
    msr = {},
    cpuid = {},
    each = () => ({}),
    ...rest
  } = shape;
  const [vendor, signature] = leavesOf({
    vendor: amd ? 'AuthenticAMD' : 'GenuineIntel',
    family,
    model,
    flags: new Set(),
  });
  const leaves = {
    '0x0': vendor.map(hex),
    '0x1': signature.map(hex),
    '0x80000021': [amd ? '0x2000' : '0x0', '0x0', '0x0', '0x0'],
    ...cpuid,
  };
  const cpus = Array.from({ length: packages * cores * threads }, (_, id) => ({
    id,
    online: !offline.includes(id),
    isolated: isolated.includes(id),
    package: Math.floor(id / (cores * threads)),
    core: Math.floor(id / threads) % cores,
    cpuid: id === 0 ? leaves : {},
    msr: { ...(amd ? AMD_MSRS : INTEL_MSRS), ...msr },
    ...each(id),
  }));
  return parseSnapshot({
    format: 'quietnode-machine/1',
    flags: amd ? ['cppc'] : ['epb', 'hwp_epp', 'acpi'],
    cpus,
    ...rest,
  });
}

/** A PCIe device whose capability is second in the list, at `at`. */
export function pcieDevice(address: string, at = 0x70, config = {}) {
  const own = { [hex(at)]: '0x20010', [hex(at + 8)]: '0x92830', [hex(at + 0x10)]: '0x11040042' };
  return {
    address,
    config: {
      '0x0': '0x159b8086',
      '0x4': '0x100406',
      '0x34': '0x40',
      '0x40': hex((at << 8) | 1),
      ...own,
      ...config,
    },
  };
}

/** Which CPUs share which bits in the hardware, whatever the definitions say: [register, mask, shared by]. */
const SHARING: [number, bigint, 'core' | 'package'][] = [
  [0x1a4, -1n, 'core'],
  [0xe2, -1n, 'core'],
  [0x1fc, -1n, 'package'],
  [0x610, -1n, 'package'],
  [0x620, -1n, 'package'],
];

export interface Access {
  cpu?: number;
  register?: number;
  path?: string;
  device?: string;
  length?: number;
}

/** Behaves like hardware under Linux: it knows its own sharing, hides where offline CPUs are, and can fail. */
export class TestMachine extends SnapshotMachine {
  reads: Access[] = [];
  writes: Access[] = [];
  sharing = SHARING;
  /** Throws to fail a write, or gives 'ignore' to drop it. */
  onWrite: (access: Access) => 'ignore' | void = () => {};

  #mayWrite(access: Access) {
    this.writes.push(access);
    return this.onWrite(access) !== 'ignore';
  }

  override cpus() {
    return super.cpus().map((cpu) => (cpu.online ? cpu : { ...cpu, position: undefined }));
  }

  override readMsr(cpu: number, register: number) {
    this.reads.push({ cpu, register });
    return super.readMsr(cpu, register);
  }

  override writeMsr(cpu: number, register: number, value: bigint) {
    if (this.#mayWrite({ cpu, register })) this.poke(cpu, register, value);
  }

  override writePci(device: string, register: number, bytes: Buffer) {
    if (this.#mayWrite({ device, register, length: bytes.length })) super.writePci(device, register, bytes);
  }

  override writeFile(path: string, text: string) {
    if (this.#mayWrite({ path })) super.writeFile(path, text);
  }

  /** A write by someone else. */
  poke(id: number, register: number, value: bigint) {
    const { cpus } = this.snapshot();
    const shared = this.sharing
      .filter(([shared]) => shared === register)
      .map(([, mask, by]) => ({
        mask,
        cpus: cpus
          .filter((cpu) => cpu.package === cpus[id].package && cpu[by] === cpus[id][by])
          .map((cpu) => cpu.id),
      }));
    super.writeMsr(id, register, value, shared);
  }

  /** A register on each CPU, online or not. */
  msrs(register: number) {
    return this.snapshot().cpus.map((cpu) => BigInt(cpu.msr[hex(register)]));
  }

  /** Every register and file. */
  state() {
    const { cpus, pci, sysfs } = this.snapshot();
    return structuredClone({ msrs: cpus.map((cpu) => cpu.msr), pci, sysfs });
  }
}

export const writeFault = () => new KnobError('WriteFailed', 'the test refuses the write', 'none');

export class TestStore extends MemoryJournalStore {
  isFull = false;
  onWrite = () => {};

  override write(text: string) {
    this.onWrite();
    if (this.isFull) throw new KnobError('JournalUnwritable', 'the disk is full', 'none');
    super.write(text);
  }
}

export function profile(name: string, settings: any[], rest = {}): any {
  return {
    name,
    uid: name,
    generation: 1,
    createdAt: '2026-01-01T00:00:00Z',
    priority: 0,
    mode: 'Enforce',
    settings,
    ...rest,
  };
}

export const off = (knob: string, rest = {}) => ({ knob, value: 'disabled', ...rest });
export const on = (knob: string, rest = {}) => ({ knob, value: 'enabled', ...rest });

/** A machine and its journal. Each call of `start` is a new process on them. */
export function makeNode(shape = {}, definitions = BUILT_IN, machine = new TestMachine(makeSnapshot(shape))) {
  const store = new TestStore();
  const start = (options = {}) =>
    openTuner({
      host: LOCAL_HOST,
      definitions: [],
      stateDir: '',
      machine: undefined,
      manager: 'agent',
      loadedDefinitions: definitions,
      hardware: machine,
      journalStore: store,
      ...options,
    });
  return {
    machine,
    store,
    start,
    hand: new ManualTuner(new Catalogue(machine, definitions), store),
    defaults: machine.state(),
  };
}

export function writeTree(files: Record<string, string | Buffer>, root = scratch()) {
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  }
  return root;
}

/** The text of a knob file: bits 3:0 of MSR 0x1b0 on any processor, unless `keys` say otherwise. */
export function knobFile(keys: Record<string, string | undefined> = {}) {
  const all = {
    description: 'For a test.',
    device: 'MSR',
    register_index: '0x1b0',
    bit_mask: '0xf',
    processor_groups: 'any',
    ...keys,
  };
  return Object.entries(all)
    .flatMap(([key, value]) => (value === undefined ? [] : `//#${key}\n${value}\n`))
    .join('');
}

export function definitionsFolder(knobs: Record<string, Record<string, string | undefined>>) {
  return writeTree(
    Object.fromEntries(Object.entries(knobs).map(([name, keys]) => [`knobs/${name}.txt`, knobFile(keys)])),
  );
}

export const withKnobs = (knobs: Parameters<typeof definitionsFolder>[0]) =>
  loadDefinitions([definitionsFolder(knobs)]);

export function copyOf(snapshot = EXAMPLE_MACHINE) {
  const file = join(scratch(), 'machine.json');

  writeFileSync(file, readFileSync(snapshot));
  return file;
}

export const readJson = (file: string) => JSON.parse(readFileSync(file, 'utf8'));
