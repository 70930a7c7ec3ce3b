// The one place that turns a person's file into text.
import { closeSync, openSync, readSync } from 'node:fs';
import { getBOMEncoding, TextDecoder } from '@exodus/bytes/encoding-lite.js';
import { codeOf, InputError, messageOf } from './errors.ts';

/** UTF-8, unless a byte-order mark says UTF-16. The library's `legacyHookDecode` would replace bad bytes silently. */
function decode(bytes: Buffer, name: string): string {
  const encoding = getBOMEncoding(bytes) ?? 'utf-8';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const [valid = ''] = new TextDecoder(encoding).decode(bytes).split('\ufffd', 1);
    const line = valid.split('\n').length;
    throw new InputError(`${name}: is not valid ${encoding.toUpperCase()} in line ${line}; save it as UTF-8`);
  }
}

function readAtMost(descriptor: number, limit: number): Buffer {
  const chunks: Buffer[] = [];
  for (let total = 0; total <= limit;) {
    const chunk = Buffer.allocUnsafe(65536);
    const length = readSync(descriptor, chunk);
    if (length === 0) break;
    chunks.push(chunk.subarray(0, length));
    total += length;
  }
  return Buffer.concat(chunks);
}

const READ_PROBLEMS: Partial<Record<string, string>> = {
  ENOENT: 'no such file; check the path',
  EACCES: 'permission denied; make it readable, or run as its owner',
  EISDIR: 'is a folder; name a file',
};

/** Reads a file, or standard input for "-", with plain line ends and spaces. Stops as soon as it is past `maxBytes`. */
export function readTextFile(path: string, maxBytes: number): string {
  const name = path === '-' ? 'standard input' : path;
  let bytes: Buffer;
  let descriptor = 0;
  try {
    if (path !== '-') descriptor = openSync(path, 'r');
    bytes = readAtMost(descriptor, maxBytes);
  } catch (error) {
    throw new InputError(`${name}: ${READ_PROBLEMS[codeOf(error) ?? ''] ?? messageOf(error)}`);
  } finally {
    if (descriptor !== 0) closeSync(descriptor);
  }
  if (bytes.length > maxBytes) {
    const limit = maxBytes < 1 << 20 ? `${maxBytes >> 10} KiB` : `${maxBytes >> 20} MiB`;
    throw new InputError(
      `${name}: is larger than the limit of ${limit}; check that it is the right file, or split it`,
    );
  }
  const text = decode(bytes, name);
  // Such UTF-16 can be valid UTF-8 too, with a NUL beside each letter.
  if (text.includes('\0'))
    throw new InputError(
      `${name}: has NUL bytes, as UTF-16 without a byte-order mark does; save it as UTF-8`,
    );
  if (/^\s*(```|~~~)/.test(text))
    throw new InputError(`${name}: starts with a Markdown fence; remove the opening and closing lines`);
  // Files joined with cat have a byte-order mark in the middle.
  return text.replaceAll('\ufeff', '').replace(/\r\n?/g, '\n').replaceAll('\u00a0', ' ');
}
