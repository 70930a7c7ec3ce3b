import { closeSync, openSync, readFileSync, readSync, constants, writeSync } from 'node:fs';
import { codeOf } from '../../common/errors.ts';

const ABSENT = ['ENOENT', 'ENOTDIR', 'ENODEV'];
const CHUNK_BYTES = 2 ** 16;

/** A kernel file's text, trimmed; undefined if this kernel has no such file. */
export function readIfPresent(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8').trim();
  } catch (error) {
    if (ABSENT.includes(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}

/** Reads only the start of a file that is expensive for the kernel to produce whole. */
export function readHead(path: string, bytes: number): string {
  const descriptor = openSync(path, 'r');
  try {
    const buffer = Buffer.alloc(bytes);
    return buffer.toString('utf8', 0, readSync(descriptor, buffer));
  } finally {
    closeSync(descriptor);
  }
}

/** The lines of a kernel file that may be too large to hold whole. */
export function* readLines(path: string): Generator<string> {
  const descriptor = openSync(path, 'r');
  try {
    const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
    let rest = '';
    for (let length; (length = readSync(descriptor, buffer)) > 0;) {
      const lines = (rest + buffer.toString('latin1', 0, length)).split('\n');
      rest = lines.pop() ?? '';
      yield* lines;
    }
    if (rest !== '') yield rest;
  } finally {
    closeSync(descriptor);
  }
}

/** Writes to a kernel file, and never creates one. */
export function writeSetting(path: string, value: string | number): void {
  const descriptor = openSync(path, constants.O_WRONLY);
  try {
    writeSync(descriptor, String(value));
  } finally {
    closeSync(descriptor);
  }
}
