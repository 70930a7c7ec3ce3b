// The error for a sysfs write that a driver refuses, worded alike for the real machine and a snapshot.
import { KnobError } from './failure.ts';

const REMEDIES: Partial<Record<string, string>> = {
  EBUSY: 'another setting pins it, as the performance governor pins the energy preference; change that first',
  EINVAL: 'check that the value is in the range of this machine',
  ERANGE: 'check that the value is in the range of this machine',
};

/** For a file that exists. One that has disappeared with its CPU or device is `Absent` instead. */
export function refusal(path: string, text: string, errno: string): KnobError {
  if (errno === 'EACCES' || errno === 'EPERM')
    return new KnobError(
      'LockedByFirmware',
      `the driver behind ${path} says that firmware forbids the change`,
      'allow it in the BIOS setup',
      errno,
    );
  const remedy = REMEDIES[errno] ?? 'see the kernel log';
  return new KnobError('WriteFailed', `the kernel refused "${text}" for ${path} (${errno})`, remedy, errno);
}
