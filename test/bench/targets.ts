/** Prints a figure beside its target. A miss makes the benchmark exit 1. */
export function atMost(what: string, measured: number, target: number, unit = '') {
  judge(what, measured, `at most ${target}${unit}`, measured <= target, unit);
}

export function atLeast(what: string, measured: number, target: number, unit = '') {
  judge(what, measured, `at least ${target}${unit}`, measured >= target, unit);
}

function judge(what: string, measured: number, target: string, met: boolean, unit: string) {
  console.log(`${met ? 'met   ' : 'MISSED'} ${what}: ${Number(measured.toPrecision(3))}${unit} (${target})`);
  if (!met) process.exitCode = 1;
}

export const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1];
