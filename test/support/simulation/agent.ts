// Connects the agent's real controllers to a simulated machine.
import type { ScanParameters } from '../../../crds/scan-parameters.ts';
import type { ScanResult } from '../../../crds/scan-result.ts';
import type { Profile } from '../../../crds/setting.ts';
import { startControllers } from '../../../node-agent/controllers/agent.ts';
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
  ) => Promise<unknown>;
  /** Why the machine cannot run this scan, if it cannot. */
  check: (parameters: ScanParameters) => string | undefined;
}

export function runAgent(program: object, { machine, isAlive, journal, apply, scan }: Models) {
  const context: any = { ...program, node: machine.name, bootId: machine.bootId };
  // A killed agent's timers still fire, and must not reach the machine.
  const whileAlive =
    (work: (...args: any[]) => unknown) =>
    (...args: any[]) =>
      isAlive() ? Promise.resolve(work(...args)) : new Promise(() => undefined);
  const tuner: any = {
    apply: whileAlive(apply),
    resume: whileAlive(() => apply(journal())),
    inForce: whileAlive(() => (machine.inForce.size > 0 ? journal() : [])),
    watch() {},
  };
  const setVerdict = ({ verdict }: ScanResult) => (machine.lastVerdict = verdict);
  const scanner: any = { run: whileAlive(scan), setRunning() {}, record: setVerdict, restore: setVerdict };
  startControllers(context, tuner, scanner);
}
