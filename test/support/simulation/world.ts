// A simulated cluster: the operator's real controllers and caches, and machines with the agent's.
import { cacheFleet, type Fleet } from '../../../operator/fleet/caches.ts';
import { runControllers } from '../../../operator/operator.ts';
import { ApiServer } from './api-server.ts';
import { type Faults, SimulatedClient } from './client.ts';
import { Clock, seeded } from './clock.ts';
import { Checker } from './checker.ts';
import { Machine } from './machine.ts';
import { Workload } from './workload.ts';

export const AGENT_TIMEOUT_MS = 60_000;

const LONGEST_BACKOFF_MS = 15_000;

const ROUTINE = /^(the write was|the API server is down|it has changed|it exists|not found|another uid)/;

export class World {
  readonly clock: Clock;
  readonly server: ApiServer;
  readonly checker: Checker;
  readonly workload: Workload;
  readonly machines = new Map<string, Machine>();
  readonly faults: Faults = { staleUntil: {} };
  /** Until when the API server answers neither the operator nor the agents. */
  downUntil = 0;
  /** The machine that began a scan last. */
  lastScanned: Machine | undefined;
  /** The running operator's caches. */
  fleet: Fleet | undefined;
  #operator: SimulatedClient | undefined;
  #startedAt = 0;

  constructor(now: number) {
    this.clock = new Clock(now);
    this.server = new ApiServer(this.clock);
    this.workload = new Workload(this);
    this.checker = new Checker(this);
  }

  get isDown() {
    return this.clock.now < this.downUntil;
  }

  /** Since when the operator has run with nothing in its way. */
  get calmSince() {
    const { staleUntil, writes } = this.faults;
    const troubleEnd = Math.max(this.downUntil, writes?.until ?? 0, ...Object.values(staleUntil));
    return this.#operator ? Math.max(this.#startedAt, troubleEnd + LONGEST_BACKOFF_MS) : Infinity;
  }

  machine(name: string) {
    if (!this.machines.has(name)) this.machines.set(name, new Machine(this, name));
    return this.machines.get(name)!;
  }

  /** Throws at the first step that breaks an invariant. */
  wait(seconds: number, isOver = () => false) {
    return this.clock.run(1000 * seconds, () => {
      this.checker.check();
      return isOver();
    });
  }

  /** A program logs an error that is not the API server's only for a fault of its own. */
  programContext(client: SimulatedClient) {
    const ignore = () => undefined;
    const complain = (fields: any, message: string) => {
      if (ROUTINE.test(fields.error)) return;
      if (fields.error ?? fields.problem)
        this.checker.fail('errors', `${message}: ${JSON.stringify(fields)}`);
    };
    const log = { debug: ignore, info: ignore, warn: complain, error: complain };
    return { client, signal: client.signal, log, onResult: ignore };
  }

  stopOperator() {
    this.#operator?.kill();
    this.#operator = this.fleet = undefined;
  }

  startOperator() {
    if (this.#operator) return;
    this.#startedAt = this.clock.now;
    const client = (this.#operator = new SimulatedClient(this, 'operator', this.faults));
    const context: any = {
      ...this.programContext(client),
      record: async () => undefined,
      agentTimeoutMs: AGENT_TIMEOUT_MS,
    };
    const fleet = cacheFleet(context.client, context.log);
    client.onWrite = (call) => this.checker.decided(call, fleet);
    void Promise.all(Object.values(fleet).map((store) => store.start())).then(() => {
      this.fleet = fleet;
      return runControllers({ ...context, fleet });
    });
  }
}

/** Gives `play` a world, with virtual time in force until it is over. */
export async function inWorld<T>(
  seed: number,
  play: (world: World) => Promise<T>,
  now = Date.parse('2026-06-01T12:00:00Z'),
) {
  const world = new World(now);
  const uninstall = world.clock.install(seeded(seed));
  try {
    return await play(world);
  } finally {
    uninstall();
  }
}
