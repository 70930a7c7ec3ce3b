import { nameCpus } from '../hardware/cpu-sets.ts';

/** One line of an audit, as `quietnode audit -o json` prints it. */
export interface AuditFinding {
  check: string;
  status: 'ok' | 'problem' | 'unknown';
  /** The CPUs that have the problem; otherwise all that were audited. */
  cpus: number[];
  message: string;
  /** Empty where the status is `ok`. */
  remedy: string;
}

/** What one check finds. Without `cpus`, it applies to all audited CPUs. */
export type Result = Omit<AuditFinding, 'check' | 'cpus'> & { cpus?: number[] };

export const ok = (message: string): Result => ({ status: 'ok', message, remedy: '' });

export const unknown = (message: string, remedy: string): Result => ({ status: 'unknown', message, remedy });

export const problem = (message: string, remedy: string): Result => ({ status: 'problem', message, remedy });

/** A problem on some CPUs, whose names `describe` puts into the message. Undefined if `cpus` is empty. */
export function problemOn(
  cpus: number[],
  describe: (names: string) => string,
  remedy: string,
): Result | undefined {
  return cpus.length === 0 ? undefined : { ...problem(describe(nameCpus(cpus)), remedy), cpus };
}
