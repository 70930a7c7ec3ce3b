import type { Failure } from '../../hardware/failure.ts';
import type { Grant } from './merge.ts';

export interface Diff {
  /** Without the bits that another manager holds. */
  grant: Grant;
  /** `write` takes bits that were not held; `repair` writes held ones again; `drifted` leaves them changed. */
  result: 'unchanged' | 'write' | 'repair' | 'drifted' | 'failed';
  /** The journal says that this manager holds these bits at this value. */
  wasHeld: boolean;
  /** Another writer has changed the bits since the profile was applied. */
  sawDrift?: boolean;
  failure?: Failure;
  /** The agent's profile that already holds the bits at the value that the command line asks for. */
  heldByAgent?: string | undefined;
}
