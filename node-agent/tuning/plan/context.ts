// The inputs of one reconcile, and the rules that spare isolated CPUs its reads.
import type { Failure } from '../../hardware/failure.ts';
import { isShielded } from '../../hardware/topology.ts';
import { rulesAt } from '../../knobs/drivers/rules.ts';
import { overlay } from '../journal/bit-table.ts';
import type { Manager } from '../journal/journal.ts';
import type { Session, State } from '../journal/session.ts';
import type { Claim, ResolvedProfile } from './claims.ts';

/** The state and options of one attempt to bring the machine to what a manager wants. */
export interface ReconcileContext extends State {
  manager: Manager;
  /** When to retry a write that the hardware refused. */
  retry: 'never' | 'when due' | 'now';
  /** Isolated CPUs are read only where something must be written. */
  skipsIsolated: boolean;
  inBackoff: (key: string) => Failure | undefined;
  /** Whether a profile is not part of this command, and takes part only to keep the bits that it holds. */
  isUntouched: (profile: ResolvedProfile) => boolean;
}

/** The context of a command, which reads every CPU and retries with no backoff. */
export const commandContext = (state: State, manager: Manager): ReconcileContext => ({
  ...state,
  manager,
  retry: 'now',
  skipsIsolated: false,
  inBackoff: () => undefined,
  isUntouched: () => false,
});

/** Whether an access may interrupt an isolated or allocatable CPU. For a package's file, the kernel uses its first CPU. */
export function disturbsIsolated({ topology }: Session, { location, target }: Claim): boolean {
  if (location.cpu !== undefined) return isShielded(topology.cpu(location.cpu));
  if (location.kind !== 'file' || location.package === undefined) return false;
  return isShielded(target.cpus.find((cpu) => cpu.online));
}

/**
 * The files whose show() prints a variable of the kernel, or reads memory-mapped registers. Any other may call
 * rdmsr_on_cpu(), as those of the energy bias and preference, of RAPL and of the uncore without TPMI do.
 */
const QUIET_FILE =
  /\/(cpufreq\/(scaling_(governor|min_freq|max_freq)|boost)|cpuidle\/state\d+\/disable|pm_qos_resume_latency_us|intel_uncore_frequency\/uncore\d+\/\w+)$/;

const isQuiet = ({ location }: Claim): boolean => location.kind === 'file' && QUIET_FILE.test(location.key);

export const skipsRead = (ctx: ReconcileContext, claim: Claim): boolean =>
  ctx.skipsIsolated && disturbsIsolated(ctx.session, claim) && !isQuiet(claim);

/** A claim's bits, and those that decide whether they may be written. */
export const checkedMask = ({ mask, lock, location }: Claim): bigint =>
  mask | lock | (rulesAt(location).checkedBits ?? 0n);

/** A location's value. If reading would interrupt an isolated CPU, the value in the journal, or else undefined. */
export function lastKnown(ctx: ReconcileContext, claim: Claim, mask = claim.mask): bigint | undefined {
  const { session, journal } = ctx;
  if (session.hasRead(claim.location) || !skipsRead(ctx, claim)) return session.read(claim.location);
  const held = journal.holds.bitsAt(claim.location);
  const seen = journal.sightings.bitsAt(claim.location);
  return mask & ~(held.mask | seen.mask) ? undefined : overlay(held.value, seen);
}
