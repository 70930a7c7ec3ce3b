// Whether an uninstall is really wanted.
import { createInterface } from 'node:readline';
import { isatty } from 'node:tty';
import { InputError } from '../../common/errors.ts';

async function readAnswer(): Promise<string> {
  for await (const line of createInterface({ input: process.stdin })) {
    process.stdin.pause();
    return line.trim();
  }
  return '';
}

/** Throws on anything but a yes, the end of input included. */
export async function confirm(question: string): Promise<void> {
  if (!isatty(0) || !isatty(2))
    throw new InputError('nothing was deleted, as there is no terminal to ask on; pass --yes');
  process.stderr.write(`${question} [y/N] `);
  if (!/^y(es)?$/i.test(await readAnswer()))
    throw new InputError('nothing was deleted; answer "yes", or pass --yes');
}
