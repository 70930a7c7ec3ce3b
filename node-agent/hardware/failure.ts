import { explain, type Explanation } from '../../common/errors.ts';

/** Why a knob cannot be read or written, as one word for programs. docs/concepts/tuning.md explains each. */
export const REASONS = [
  'UnknownKnob',
  'InvalidValue',
  'InvalidTarget',
  'ReadOnly',
  'Spill',
  'Contradiction',
  'Unsupported',
  'NoSuchTarget',
  'Absent',
  'LockedByFirmware',
  'KernelLockdown',
  'MsrWritesDisabled',
  'NoMsrDriver',
  'NoCpuidDriver',
  'PermissionDenied',
  'ReadFailed',
  'WriteFailed',
  'WriteIgnored',
  'RivalWriter',
  'OtherRoute',
  'HeldByAgent',
  'JournalDamaged',
  'JournalUnwritable',
  'JournalBusy',
] as const;

export type Reason = (typeof REASONS)[number];

/** Never includes a register's address, which may be confidential. */
export interface Failure extends Explanation {
  reason: Reason;
}

/** A failure as reports and JSON show it. */
export const toReported = (failure: Failure): { reason: Reason; message: string } => ({
  reason: failure.reason,
  message: explain(failure),
});

/** A knob cannot be read or written. */
export class KnobError extends Error implements Failure {
  override name = 'KnobError';
  readonly reason: Reason;
  override readonly cause: string;
  readonly remedy: string | undefined;
  /** The errno with which the kernel refused, such as EBUSY. Its meaning depends on the driver. */
  readonly code: string | undefined;

  constructor(reason: Reason, cause: string, remedy?: string, code?: string) {
    super(explain({ cause, remedy }));
    this.cause = cause;
    this.remedy = remedy;
    this.reason = reason;
    this.code = code;
  }
}

/** Returns a KnobError instead of throwing it. Any other error is a bug, and is thrown on. */
export function attempt<T>(action: () => T): T | KnobError {
  try {
    return action();
  } catch (error) {
    if (error instanceof KnobError) return error;
    throw error;
  }
}

/** Returns the KnobError that the action throws, if any. */
export function errorOf(action: () => unknown): KnobError | undefined {
  const result = attempt(action);
  return result instanceof KnobError ? result : undefined;
}

export const errorAbout = (knob: string, { reason, cause, remedy }: Failure): KnobError =>
  new KnobError(reason, `${knob}: ${cause}`, remedy);

/** Prefixes the cause of any KnobError with the knob's name. */
export function namingKnob<T>(knob: string, action: () => T): T {
  const result = attempt(action);
  if (result instanceof KnobError) throw errorAbout(knob, result);
  return result;
}

export const offline = (cpu: number): KnobError => new KnobError('Absent', `CPU ${cpu} is offline`);

export const gone = (what: string): KnobError => new KnobError('Absent', `${what} is absent`);

export const noSuchRegister = (cpu: number): KnobError =>
  new KnobError(
    'Unsupported',
    `CPU ${cpu} faults when the register is read, so the processor, its firmware or the hypervisor does not offer it`,
    'remove the setting or mark it optional',
  );

export const lockedDown = (): KnobError =>
  new KnobError(
    'KernelLockdown',
    'kernel lockdown forbids writes to MSRs and PCI config space',
    'boot without lockdown (Secure Boot often turns it on), or use knobs that go through sysfs',
  );
