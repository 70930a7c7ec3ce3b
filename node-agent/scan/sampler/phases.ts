// Splits a scan into phases, each a stretch of measuring for one or two tests, and picks the engine for each.
import { InputError } from '../../../common/errors.ts';
import type { ScanPlan } from '../../../crds/scan-parameters.ts';
import type { TestName } from '../../../crds/scan-result.ts';
import type { EngineName } from '../protocol.ts';
import type { Claim, Engine, Run } from './engine.ts';
import { ENGINES } from './engines.ts';
import { runTsc } from './tsc/engine.ts';
import { timeWakeups } from './wakeup/run.ts';

export interface ChosenEngine {
  name: EngineName;
  run: Run;
  warnings: string[];
}

/** The engine that was asked for, or for `auto` the first that can run here. */
export async function chooseEngine(
  asked: ScanPlan['engine'],
  ask: (engine: Engine) => Claim | Promise<Claim>,
): Promise<ChosenEngine> {
  const warnings: string[] = [];
  let obstacle = '';
  for (const engine of ENGINES.filter(({ name }) => asked === 'auto' || asked === name)) {
    const claim = await ask(engine);
    if (typeof claim === 'function') return { name: engine.name, run: claim, warnings };
    obstacle = typeof claim === 'string' ? claim : claim.unsafe;
    if (typeof claim !== 'string')
      warnings.push(`The ${engine.name} engine was not used, since ${obstacle}.`);
  }
  const others = ENGINES.map(({ name }) => name).filter((name) => name !== asked);
  throw new InputError(
    `engine: ${asked} cannot run, since ${obstacle}; use the ${others.join(' or ')} engine`,
  );
}

export interface Phase {
  tests: TestName[];
  engine: EngineName;
  run: Run;
  /** The scan's plan, with this phase's width. */
  plan: ScanPlan;
  /** Only `firmware` keeps CPUs out of deep idle states. The other tests must see the node as it is tuned. */
  keepsCpusAwake: boolean;
}

/** `firmware` is the engine for the firmware test, or undefined if the plan omits that test. */
export function planPhases(
  plan: ScanPlan,
  firmware: Pick<ChosenEngine, 'name' | 'run'> | undefined,
): Phase[] {
  const throughout = { ...plan, widthNs: plan.windowNs };
  const alone = (test: TestName, run: Run): Phase[] =>
    plan.tests.includes(test)
      ? [{ tests: [test], engine: 'tsc', run, plan: throughout, keepsCpusAwake: false }]
      : [];
  const [noise, wakeup] = [alone('noise', runTsc), alone('wakeup', timeWakeups)];
  if (!firmware) return [...noise, ...wakeup];
  const first = { engine: firmware.name, run: firmware.run, keepsCpusAwake: true };
  return firmware.name === 'tsc' && noise.length > 0
    ? [{ ...first, tests: ['firmware', 'noise'], plan: throughout }, ...wakeup]
    : [{ ...first, tests: ['firmware'], plan }, ...noise, ...wakeup];
}
