// What rollouts, rounds and gates ask of the node controller, and how it answers.
import type { Wait } from '../fleet/conditions.ts';
import type { NodeObject, RunObject } from '../fleet/objects.ts';

/** A limit on the nodes that are out of service for the requests which share it. */
export interface Budget {
  slots: number;
}

export interface NodeRequest {
  node: NodeObject;
  /** `round`, `qualification` or `profile/NAME`. */
  purpose: string;
  /** The run that the node is wanted for. A drain that is given up is recorded under this name. */
  run: string;
  /**
   * For a profile. `next`: the node is to be emptied so that it can be changed. `made`: it has settings that have not
   * passed, so it stays reserved whatever else happens; `run` is empty until they are applied.
   */
  change?: 'next' | 'made';
  /** Besides the scan's `maxConcurrentNodes`. */
  budget?: Budget;
  /** Why the client itself cannot begin yet. */
  wait?: Wait;
}

/** The node has no work on it and can get none, or it cannot be had for this run, and `failed` says why. */
export interface Answer {
  failed?: string;
  /** The run that was under way there when its pods were listed, if one was. */
  run?: RunObject;
}
