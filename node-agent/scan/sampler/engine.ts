// An engine is a way of watching CPUs. To add one, implement `Engine` and list it in engines.ts.
import type { HostPaths } from '../../hardware/host.ts';
import type { Abilities, EngineName, ScanJob, ScanPaths, ScanRequest } from '../protocol.ts';
import type { Session } from './session.ts';

/** Calls `session.begin()`, samples until the scan is over or stopped, and cleans up. */
export type Run = (session: Session) => Promise<void>;

/** How to run the engine; or a string that says why this machine lacks it; or why using it now is `unsafe`. */
export type Claim = Run | string | { unsafe: string };

export interface Engine {
  name: EngineName;
  /** Locks what the engine needs until the process ends. Throws if someone else is using it. */
  claim(job: ScanJob, cpus: readonly number[]): Claim | Promise<Claim>;
  /** As `claim` would answer once the node's pods and other scans have gone. It locks and changes nothing. */
  check(job: ScanRequest): Claim | Promise<Claim>;
  /** This engine's share of the `Abilities`. It changes nothing on the machine. */
  inspect(host: HostPaths): Partial<Abilities> | Promise<Partial<Abilities>>;
  /** Undoes what a killed scan left behind. It leaves a running scan alone. */
  recover?(paths: ScanPaths): void | Promise<void>;
}
