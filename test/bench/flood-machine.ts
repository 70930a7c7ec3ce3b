// A made-up machine with hundreds of CPUs, and a copy of the built package whose samplers are stand-ins.
import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { C_MACROS } from '../../node-agent/scan/sampler/native/layout.ts';
import { put, simulatedHost } from '../local/scan/support.ts';
import { ROOT, scratch } from '../support/cli.ts';

/** The scan's own process gets these, which are real. */
const HOUSEKEEPING = 2;
/** A queue of a disk and one of a network card for each CPU. */
const IRQS_PER_CPU = 2;

/** The flags that scan `count` isolated CPUs, each with an SMI counter. */
export function floodedMachine(count: number): string[] {
  const cpus = Array.from({ length: HOUSEKEEPING + count }, (_, cpu) => cpu);
  const [online, isolated] = [0, HOUSEKEEPING].map((first) => `${first}-${cpus.at(-1)}`);
  const { host, flags, setSmiCount } = simulatedHost({ online, isolated });
  for (const cpu of cpus) setSmiCount(cpu, 1);
  const counts = '         0 '.repeat(cpus.length);
  const irqs = Array.from({ length: IRQS_PER_CPU * count }, (_, irq) => `${irq}: ${counts} PCI-MSIX queue`);
  const files = {
    interrupts: [cpus.map((cpu) => `CPU${cpu}`).join(' '), ...irqs, `NMI: ${counts} Non-maskable`],
    stat: ['', ...cpus].map((cpu) => `cpu${cpu} 1 0 1 1 0 0 0 0 0 0`),
  };
  for (const [name, lines] of Object.entries(files)) {
    rmSync(join(host.proc, name));
    put(join(host.proc, name), `${lines.join('\n')}\n`);
  }
  return [...flags, '--cpus', 'isolated'];
}

export interface Stall {
  cpu: number;
  atNs: number;
  durationNs: number;
}

const NO_STALL: Stall = { cpu: -1, atNs: 0, durationNs: 0 };
/** Holds the scan's process for 4 s at a time, which is twice what a ring holds. */
const STARVE = `(function hold() {
  setTimeout(() => (Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 4000), hold()), 300);
})();`;

/** The command of a package whose samplers report `stall`, if any, in a flood of ticks. */
export function withStandIns({ stall = NO_STALL, isStarved = false }): string {
  const { cpu, atNs, durationNs } = stall;
  const root = scratch();
  for (const name of ['dist', 'package.json'])
    cpSync(join(ROOT, name), join(root, name), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(root, 'node_modules'));
  const scanProcess = join(root, 'dist/sampler.js');
  if (isStarved) writeFileSync(scanProcess, `${readFileSync(scanProcess, 'utf8')}\n${STARVE}`);
  const native = join(ROOT, 'node-agent/scan/sampler/native');
  const macros = { ...C_MACROS, STALLED_CPU: cpu, STALLED_AT: atNs, STALL_NS: durationNs };
  execFileSync(process.env.CC ?? 'cc', [
    ...['-O2', '-static', '-nostdlib', '-ffreestanding', '-fno-stack-protector', '-fno-pie', `-I${native}`],
    ...Object.entries(macros).map(([name, value]) => `-D${name}=${value}`),
    ...['-o', join(root, 'dist/quietnode-sampler'), join(native, 'main.c')],
    join(import.meta.dirname, 'flood-stand-in.c'),
  ]);
  return join(root, 'dist/quietnode.js');
}
