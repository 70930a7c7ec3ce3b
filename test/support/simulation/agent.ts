// Connects the agent's real controllers to a simulated machine.
import type { ScanParameters } from '../../../crds/scan-parameters.ts';
import type { ScanResult } from '../../../crds/scan-result.ts';
import type { Profile } from '../../../crds/setting.ts';
import { sameJson } from '../../../kube/objects.ts';
import { startControllers } from '../../../node-agent/controllers/agent.ts';
import { Interlock } from '../../../node-agent/tuning/interlock.ts';
import { failureFolderOver } from '../failure-folder.ts';
import type { Machine } from './machine.ts';

export interface Models {
  machine: Machine;
  isAlive: () => boolean;
  /** The profiles that the tuner was last given, in any boot. */
  journal: () => Profile[];
  apply: (profiles: Profile[]) => unknown;
  scan: (
    parameters: ScanParameters,
    signal: AbortSignal,
    onInterim: (result: ScanResult) => void,
    onProgress: (progress: object) => void,
  ) => Promise<unknown>;
  /** Why the machine cannot run this scan, if it cannot. */
  check: (parameters: ScanParameters) => string | undefined;
}

const disks = new WeakMap<Machine, Map<string, string>>();

/** The failures on a machine's disk, by run. They outlast restarts and reboots. */
export function failuresOn(machine: Machine) {
  if (!disks.has(machine)) disks.set(machine, new Map());
  return disks.get(machine)!;
}

/** Whether the model would write. A profile that fails or is a dry run leaves its earlier settings, if it has any. */
function changesSettings({ machine, journal }: Models, profiles: Profile[]) {
  const contentOf = (one?: Profile) => one && [one.priority, one.mode, one.settings];
  const changes = (wanted: Profile) => {
    const now = machine.inForce.get(wanted.name);
    if (wanted.mode !== 'DryRun' && wanted.settings[0]?.value !== 'unknown')
      return !sameJson(now?.settings, wanted.settings);
    const old = journal().find(({ name }) => name === wanted.name);
    return now !== undefined && old?.uid !== wanted.uid && !sameJson(contentOf(old), contentOf(wanted));
  };
  const isDropped = (name: string) => !profiles.some((profile) => profile.name === name);
  return profiles.some(changes) || [...machine.inForce.keys()].some(isDropped);
}

export function runAgent(program: object, models: Models) {
  const { machine, isAlive, journal, apply, scan, check } = models;
  const context: any = { ...program, node: machine.name, bootId: machine.bootId };
  // A killed agent's timers still fire, and must not reach the machine.
  const whileAlive =
    (work: (...args: any[]) => unknown) =>
    (...args: any[]) =>
      isAlive() ? Promise.resolve(work(...args)) : new Promise(() => undefined);
  const interlock = new Interlock();
  async function tune(profiles: Profile[]) {
    const release = interlock.hold();
    if (interlock.isScanning && changesSettings(models, profiles)) await interlock.stopScan();
    return whileAlive(apply)(profiles).finally(release);
  }
  const tuner: any = {
    interlock,
    apply: whileAlive(tune),
    resume: whileAlive(() => tune(journal())),
    inForce: whileAlive(() => (machine.inForce.size > 0 ? journal() : [])),
    watch() {},
  };
  const setVerdict = ({ verdict }: ScanResult) => isAlive() && (machine.lastVerdict = verdict);
  const scanner: any = {
    run: whileAlive(scan),
    check: whileAlive(async (parameters) => {
      const problem = await check(parameters);
      if (problem !== undefined) throw new Error(problem);
    }),
    setRunning() {},
    record: setVerdict,
    restore: setVerdict,
  };
  const disk = failureFolderOver(failuresOn(machine));
  const failureFolder = {
    ...disk,
    write: (name: string, text: string) => isAlive() && disk.write(name, text),
    remove: (name: string) => isAlive() && disk.remove(name),
  };
  startControllers(context, { tuner, scanner, failureFolder });
}
