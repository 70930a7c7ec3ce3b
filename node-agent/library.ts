// The package's export: knobs and scans for other programs. docs/reference/library.md has examples.
import * as z from 'zod';
import { parseInput } from '../common/parse.ts';
import { setting } from '../crds/setting.ts';
import { errorAbout } from './hardware/failure.ts';
import type { CoreType } from './hardware/topology.ts';
import { type HostPaths, LOCAL_HOST, withKubelet } from './hardware/host.ts';
import { updateAllocatable } from './hardware/kubelet.ts';
import { requireX86Linux } from './hardware/platform.ts';
import type { KnobInfo } from './knobs/list.ts';
import type { Reading } from './knobs/read.ts';
import type { Selector } from './knobs/selection.ts';
import type { Value } from './knobs/values.ts';
import { defaultStateDir } from './hardware/state-dir.ts';
import { ManualTuner, type SetResult } from './tuning/manual.ts';
import type { ResetOptions, ResetResult } from './tuning/reset.ts';

export { InputError } from '../common/errors.ts';
export { KnobError, type Reason } from './hardware/failure.ts';
export * from './scan/library.ts';
export type { KnobInfo, Reading, ResetOptions, ResetResult, Selector, SetResult, Value };

export interface KnobsOptions {
  /** Folders with knobs/ and processors/, added to the built-in set. */
  definitions?: string[];
  /** Where the journal is kept. Default: that of the command line, so that `quietnode reset` undoes what you set. */
  stateDir?: string;
  /** A snapshot file that is read and changed instead of the hardware. */
  machine?: string;
  /** Where the host's /dev, /sys, /proc and modules are, from inside a container. */
  host?: Partial<Omit<HostPaths, 'kubelet'>>;
  /** The folder of the kubelet's pod-resources socket, for the CPU sets `allocatable` and `reserved`. */
  podResourcesDir?: string;
}

export interface CpuInfo {
  id: number;
  online: boolean;
  isolated: boolean;
  /** Whether the kubelet may give it to a pod exclusively. Absent until a kubelet has answered. */
  allocatable?: boolean;
  /** The rest are absent for an offline CPU whose position is unknown. `node` is the NUMA node. */
  package?: number;
  die?: number;
  node?: number;
  module?: number;
  core?: number;
  type?: CoreType;
}

/** Keeps no file open, so there is nothing to close. What is set stays set when the program ends. */
export interface Knobs {
  list(): KnobInfo[];
  /** Undefined if this machine lacks the knob. Letter case does not matter. */
  find(name: string): KnobInfo | undefined;
  cpus(): CpuInfo[];
  /** Throws a KnobError if the knob cannot be read. */
  get(name: string, where?: Selector): Reading[];
  /** Sets all the knobs or none, after journalling their defaults. Rejects with a KnobError on failure. */
  set(values: Readonly<Record<string, Value>>, where?: Selector): Promise<SetResult>;
  /** Restores defaults, going on past errors. */
  reset(options?: ResetOptions): Promise<ResetResult>;
}

// A mistyped option must not fall back to every CPU, or to the real machine.
const selector = setting.pick({ cpus: true, packages: true, devices: true });
const resetOptions = selector.extend({
  knobs: z.array(z.string()).min(1).optional(),
  force: z.boolean().optional(),
});
const path = z.string().min(1).optional();
const knobsOptions = z.strictObject({
  definitions: z.array(z.string()).default([]),
  stateDir: path,
  machine: path,
  podResourcesDir: path,
  host: z.strictObject({ dev: path, sys: path, proc: path, modules: path }).default({}),
});

async function setOrThrow(
  knobs: ManualTuner,
  values: Readonly<Record<string, Value>>,
  where: Selector,
): Promise<SetResult> {
  const targets = parseInput(selector, where);
  const result = await knobs.set(
    Object.entries(values).map(([knob, value]) => ({
      knob,
      value: typeof value === 'bigint' ? String(value) : value,
      ...targets,
    })),
  );
  if (result.refusal) throw errorAbout(result.refusal.knob, result.refusal);
  return result;
}

/** Throws an InputError if an option is bad, or a definitions folder or the snapshot cannot be read. */
export function openKnobs(options: KnobsOptions = {}): Knobs {
  requireX86Linux();
  const parsed = parseInput(knobsOptions, options);
  const { definitions, machine, stateDir = defaultStateDir(machine) } = parsed;
  const {
    dev = LOCAL_HOST.dev,
    sys = LOCAL_HOST.sys,
    proc = LOCAL_HOST.proc,
    modules = LOCAL_HOST.modules,
  } = parsed.host;
  const host = withKubelet({ dev, sys, proc, modules }, stateDir, parsed.podResourcesDir);
  const knobs = ManualTuner.open({ host, definitions, machine, stateDir });
  let lastCall: Promise<unknown> = Promise.resolve();
  /** Updates the kubelet's CPU sets before a call. Calls are queued, so a slow kubelet cannot reorder them. */
  const withCpuSets = <T>(call: () => Promise<T>): Promise<T> => {
    const result = lastCall
      .then(() => (machine === undefined ? updateAllocatable(host) : undefined))
      .then(call);
    lastCall = result.catch(() => undefined);
    return result;
  };
  return {
    list: () => knobs.list(),
    find: (name) => knobs.list().find((knob) => knob.name === knobs.catalogue.canonicalName(name)),
    cpus: () =>
      knobs.view().topology.cpus.map(({ id, online, isolated, allocatable, position }) => ({
        id,
        online,
        isolated,
        ...(allocatable !== undefined && { allocatable }),
        ...position,
      })),
    get: (name, where = {}) => knobs.get(name, parseInput(selector, where)),
    set: (values, where = {}) => withCpuSets(() => setOrThrow(knobs, values, where)),
    reset: (given = {}) => withCpuSets(() => knobs.reset(parseInput(resetOptions, given))),
  };
}
