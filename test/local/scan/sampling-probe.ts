// Runs sampling-probe.c, which is the native sampler's own code, on a ring.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { C_MACROS } from '../../../node-agent/scan/sampler/native/layout.ts';
import type { Ring } from '../../../node-agent/scan/sampler/native/ring.ts';
import { ROOT, scratch } from '../../support/cli.ts';

export function buildProbe() {
  const program = join(scratch(), 'probe');
  const macros = Object.entries(C_MACROS).map(([name, value]) => `-D${name}=${value}`);
  const [native, source] = ['node-agent/scan/sampler/native', 'test/local/scan/sampling-probe.c'];
  execFileSync(process.env.CC ?? 'cc', [...macros, `-I${native}`, '-o', program, source], { cwd: ROOT });
  return (ring: Ring, words: (string | number)[]) =>
    String(execFileSync(program, words.map(String), { stdio: ['ignore', 'pipe', 'pipe', ring.descriptor] }));
}
