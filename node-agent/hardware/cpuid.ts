// What CPUID says of a processor, for snapshots, which have no /proc/cpuinfo.
import type { CpuidResult, Identity } from './machine.ts';
import type { CoreType } from './topology.ts';

export type Leaves = (leaf: number, subleaf?: number) => CpuidResult | undefined;

const [EAX, EBX, ECX, EDX] = [0, 1, 2, 3] as const;

/** The kernel's name for each bit: [leaf, register, {flag: bit}]. */
const FLAG_BITS: [number, 0 | 1 | 2 | 3, Record<string, number>][] = [
  [1, EDX, { fpu: 0, tsc: 4, msr: 5, mce: 7, apic: 9, mtrr: 12, mca: 14, pat: 16, acpi: 22, mmx: 23 }],
  [1, EDX, { sse: 25, sse2: 26, ht: 28, tm: 29 }],
  [1, ECX, { pni: 0, monitor: 3, vmx: 5, smx: 6, est: 7, tm2: 8, ssse3: 9, fma: 12, pdcm: 15, dca: 18 }],
  [1, ECX, { sse4_1: 19, sse4_2: 20, x2apic: 21, aes: 25, xsave: 26, avx: 28, hypervisor: 31 }],
  [6, EAX, { dtherm: 0, ida: 1, arat: 2, pln: 4, pts: 6, hwp: 7, hwp_notify: 8, hwp_epp: 10 }],
  [6, EAX, { hwp_act_window: 9, hwp_pkg_req: 11, hfi: 19 }],
  [6, ECX, { aperfmperf: 0, epb: 3 }],
  [7, EBX, { hle: 4, avx2: 5, rtm: 11, cqm: 12, rdt_a: 15, avx512f: 16 }],
  [7, EDX, { hybrid_cpu: 15, amx_tile: 24, arch_capabilities: 29 }],
  [0x80000001, ECX, { svm: 2, ibs: 10, topoext: 22, perfctr_core: 23, perfctr_nb: 24 }],
  [0x80000001, EDX, { nx: 20, rdtscp: 27, lm: 29 }],
  [0x80000007, EDX, { hw_pstate: 7, constant_tsc: 8, nonstop_tsc: 8, cpb: 9, rapl: 14 }],
  [0x80000008, EBX, { cppc: 27 }],
];

export function identityOf(leaves: Leaves, listedFlags?: readonly string[]): Identity {
  const [, ebx, ecx, edx] = leaves(0) ?? [0, 0, 0, 0];
  const vendor = Buffer.from(new Uint32Array([ebx, edx, ecx]).buffer).toString('latin1');
  const signature = leaves(1)?.[EAX] ?? 0;
  const base = (signature >> 8) & 0xf;
  const family = base === 0xf ? base + ((signature >> 20) & 0xff) : base;
  const model = ((signature >> 4) & 0xf) | (family >= 6 ? (signature >> 12) & 0xf0 : 0);
  const flags = FLAG_BITS.flatMap(([leaf, register, bits]) =>
    Object.entries(bits).flatMap(([flag, bit]) =>
      ((leaves(leaf)?.[register] ?? 0) >>> bit) & 1 ? [flag] : [],
    ),
  );
  return { vendor: vendor.replaceAll('\0', ''), family, model, flags: new Set(listedFlags ?? flags) };
}

/** Rebuilds leaves 0 and 1 from vendor, family and model, for a machine whose CPUID cannot be read. */
export function leavesOf({ vendor, family, model }: Identity): [CpuidResult, CpuidResult] {
  const name = Buffer.from(vendor.padEnd(12, '\0'), 'latin1');
  const signature =
    (Math.max(family - 0xf, 0) << 20) |
    ((model >> 4) << 16) |
    (Math.min(family, 0xf) << 8) |
    ((model & 0xf) << 4);
  return [
    [1, name.readUInt32LE(0), name.readUInt32LE(8), name.readUInt32LE(4)],
    [signature, 0, 0, 0],
  ];
}

export function coreTypeOf(leaves: Leaves): CoreType {
  return (leaves(0x1a)?.[EAX] ?? 0) >>> 24 === 0x20 ? 'efficiency' : 'performance';
}

/** An id for the L2 cache: the APIC id, without the low bits that number the CPUs sharing the cache. */
export function moduleOf(leaves: Leaves): number | undefined {
  const apicId = leaves(0xb)?.[EDX];
  const cache = leaves(4, 2)?.[EAX];
  if (apicId === undefined || cache === undefined || ((cache >> 5) & 7) !== 2) return undefined;
  return apicId >>> Math.ceil(Math.log2(((cache >> 14) & 0xfff) + 1));
}
