import { accessSync, closeSync, constants, openSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { codeOf, InputError, messageOf } from '../../common/errors.ts';

function refusal(flag: string, path: string, cause: string): InputError {
  return new InputError(
    `${flag} ${path}: cannot be written (${cause}); name a file in a folder that you can write`,
  );
}

/** Refuses now what could not be written after a scan of hours. It changes nothing. */
export function checkWritable(flag: string, path: string): void {
  if (path === '-') throw new InputError(`${flag} -: standard output carries the result; name a file`);
  let isFolder: boolean;
  try {
    const existing = statSync(path, { throwIfNoEntry: false });
    isFolder = path === '' || path.endsWith('/') || existing?.isDirectory() === true;
    accessSync(existing ? path : `${dirname(path)}/`, constants.W_OK);
  } catch (error) {
    throw refusal(
      flag,
      path,
      codeOf(error) === 'ENOENT' ? 'no such folder' : (codeOf(error) ?? messageOf(error)),
    );
  }
  if (isFolder) throw refusal(flag, path, 'it is a folder');
}

/** Takes the text whole, or in parts that are made as they are written. */
export function writeOutput(flag: string, path: string, text: string | Iterable<string>): void {
  try {
    const file = openSync(path, 'w');
    try {
      for (const part of typeof text === 'string' ? [text] : text) writeFileSync(file, part);
    } finally {
      closeSync(file);
    }
  } catch (error) {
    throw refusal(flag, path, codeOf(error) ?? messageOf(error));
  }
}
