import { InputError } from '../../common/errors.ts';

/** The registers, the native programs and the numbers of system calls are those of Linux on x86-64. */
export function requireX86Linux(): void {
  const { platform, arch } = process;
  if (platform === 'linux' && arch === 'x64') return;
  throw new InputError(
    `this is ${platform} on ${arch}, and quietnode tunes and scans only Linux on x86-64; run it on such a machine`,
  );
}
