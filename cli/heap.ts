import { setFlagsFromString } from 'node:v8';

/**
 * Where memory seems plentiful, V8 lets the heap grow to four times what is live, and on Node 24 takes 128 MiB more for
 * young objects. These flags make it collect sooner and set no limit. Unlike the sizes, they are read while it runs.
 */
export function keepHeapSmall(): void {
  setFlagsFromString('--heap-growing-percent=50');
  setFlagsFromString('--semi-space-growth-factor=1');
}
