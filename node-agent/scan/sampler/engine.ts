// An engine is a way of watching CPUs. To add one, implement `Engine` and list it in engines.ts.
import type { MonitoredHost } from '../pollers/monitor.ts';
import type { Abilities, EngineName, ScanRequest } from '../protocol.ts';
import type { Session } from './session.ts';

/** Calls `session.begin()`, samples until the scan is over or stopped, and cleans up. */
export type Run = (session: Session) => Promise<void>;

/** How to run the engine; or a string that says why this machine lacks it; or why using it now is `unsafe`. */
export type Claim = Run | string | { unsafe: string };

export interface Engine {
  name: EngineName;
  /** Throws if someone else is using what the engine needs. */
  claim(job: ScanRequest & MonitoredHost, cpus: readonly number[]): Claim | Promise<Claim>;
  /** As `claim` would answer once the node's pods and other scans have gone. It locks and changes nothing. */
  check(job: ScanRequest & MonitoredHost): Claim | Promise<Claim>;
  /** This engine's share of the `Abilities`. It changes nothing on the machine. */
  inspect(machine: MonitoredHost): Partial<Abilities> | Promise<Partial<Abilities>>;
}
