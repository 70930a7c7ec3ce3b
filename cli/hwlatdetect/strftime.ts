// --time-format, by the C library's strftime, which is what the original ends up calling.
import koffi from 'koffi';
import type { Sample } from './samples.ts';

const libc = koffi.load(null);
const localtime = libc.func('void *localtime(const int64_t *)') as (time: BigInt64Array) => unknown;
const strftime = libc.func('size_t strftime(void *, size_t, const char *, void *)') as (
  ...args: [text: Buffer, size: number, format: string, time: unknown]
) => number;

export function formatTime(format: string, { seconds, nanoseconds }: Sample): string {
  const fractions: Partial<Record<string, string>> = { '%n': nanoseconds, '%f': nanoseconds.slice(0, 6) };
  const whole = format.replace(/%./g, (directive) => fractions[directive] ?? directive);
  const text = Buffer.alloc(256 + 32 * whole.length);
  return text.toString(
    'utf8',
    0,
    strftime(text, text.length, whole, localtime(BigInt64Array.of(BigInt(seconds)))),
  );
}
