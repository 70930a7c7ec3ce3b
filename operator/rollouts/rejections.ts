// Settings that a node failed its verification with.
import { digest } from '../../crds/names.ts';
import type { NodeTuningSpec } from '../../crds/node-tuning.ts';
import type { Rejection } from '../../crds/node-tuning-state.ts';
import type { FleetView } from '../fleet/caches.ts';
import type { StateObject } from '../fleet/objects.ts';
import { retryCommand, type RunOutcome } from '../fleet/runs.ts';
import { graceEnd } from './backups.ts';

/** Of the keys in order and only those that are set, so that a field added in a later release changes no digest. */
export function settingsDigest({ settings }: NodeTuningSpec): string {
  return digest(settings.map((setting) => Object.entries(setting).sort(([a], [b]) => (a < b ? -1 : 1))));
}

/** A rejection stands until the settings change, or its run is deleted. */
export function stillRejects(
  fleet: FleetView,
  state: StateObject,
  rejection: Rejection,
  now: number,
): boolean {
  const tuning = fleet.tunings.get(rejection.name);
  const mayYetCome = now < graceEnd(state);
  if (!tuning) return mayYetCome;
  const { metadata, spec } = tuning;
  if (metadata.deletionTimestamp || !(mayYetCome || fleet.runs.get(rejection.run))) return false;
  if (!spec.value) return true;
  if (rejection.settingsDigest !== undefined) return rejection.settingsDigest === settingsDigest(spec.value);
  return metadata.uid === rejection.uid && metadata.generation === rejection.generation;
}

/** A verified change starts from settings that the agent has confirmed, which it cannot do if they stop the machine. */
export const UNVERIFIED_WAY_OUT =
  'If its earlier settings are what stops it, remove rollout.verifyWith until it is back.';

export function rejectionMessage(scan: string, run: string, { verdict, reason }: RunOutcome): string {
  return `rolled back, as the scan ${scan} was ${verdict}: ${reason} Correct the profile, or try again with: ${retryCommand(run)}`;
}
