import { join } from 'node:path';
import type { HostPaths } from './host.ts';
import { readLines } from './kernel-files.ts';

export interface Interrupts {
  all: number;
  nmi: number;
}

const [SPACE, ZERO, NINE] = [32, 48, 57];

/** A large machine has a million counts, and a string for each would take several times as long. */
function addRow(row: string, columns: readonly Interrupts[]): void {
  const isNmi = /^ *NMI:/.test(row);
  let at = row.indexOf(':') + 1;
  for (const column of columns) {
    while (row.charCodeAt(at) === SPACE) at++;
    let count = 0;
    for (let code; (code = row.charCodeAt(at)) >= ZERO && code <= NINE; at++)
      count = 10 * count + code - ZERO;
    column.all += count;
    if (isNmi) column.nmi = count;
  }
}

/** Reads the lines of /proc/interrupts, whose columns are the online CPUs. */
export function parseInterrupts(lines: Iterable<string>): Map<number, Interrupts> {
  let byCpu: Map<number, Interrupts> | undefined;
  for (const line of lines)
    if (!byCpu)
      byCpu = new Map([...line.matchAll(/CPU(\d+)/g)].map(([, cpu]) => [Number(cpu), { all: 0, nmi: 0 }]));
    // These two have one count for the whole machine.
    else if (!/^ *(ERR|MIS):/.test(line)) addRow(line, [...byCpu.values()]);
  return byCpu ?? new Map<number, Interrupts>();
}

export const interruptsPath = (host: HostPaths): string => join(host.proc, 'interrupts');

/** Empty where the file is masked or forbidden, as container runtimes do. */
export function readInterrupts(host: HostPaths): Map<number, Interrupts> {
  try {
    return parseInterrupts(readLines(interruptsPath(host)));
  } catch {
    return new Map();
  }
}
