// One agent's real controllers over the simulation's API server, with the test in the place of the operator.
import type { Verdict } from '../../../crds/scan-result.ts';
import { ANNOTATION, LABEL } from '../../../crds/names.ts';
import { ApiError } from '../../../kube/transport.ts';
import { failuresOn, runAgent } from '../../support/simulation/agent.ts';
import { SimulatedClient } from '../../support/simulation/client.ts';
import { inWorld, type World } from '../../support/simulation/world.ts';
import { madeUpResult } from '../../support/made-up-result.ts';

const ignore = () => undefined;
export const resultOf = (verdict: Verdict) => madeUpResult(verdict, `It is ${verdict}.`);
export const profileOf = (value: string, fields = {}) => ({
  name: 'p',
  uid: 'p-1',
  generation: 1,
  createdAt: '2026-01-01T00:00:00Z',
  mode: 'Enforce',
  settings: [{ knob: 'turbo', value }],
  ...fields,
});

export class Rig {
  readonly server: World['server'];
  readonly machine: any = { name: 'n1', bootId: 'boot-1', inForce: new Map() };
  readonly disk = failuresOn(this.machine);
  /** Each scan so far, with the settings that it began under. */
  readonly scans: {
    settings: string;
    signal: AbortSignal;
    find: (result) => void;
    advance: (progress) => void;
    end: (result) => void;
  }[] = [];
  /** What a scan gives when it is stopped. Without it, the scan hangs. */
  whenStopped: Verdict | undefined = 'Inconclusive';
  /** Which calls the API server refuses. */
  refuses: (call: { path: string }) => boolean = () => false;
  check: (parameters: object) => string | undefined = ignore;
  readonly #world: World;
  #client: SimulatedClient | undefined;
  #journal: any[] = [];

  constructor(world: World) {
    this.#world = world;
    this.server = world.server;
    this.server.create('nodes', { metadata: { name: 'n1', labels: { pool: 'rt' } }, spec: {} });
    this.server.create('nodetuningstates', { metadata: { name: 'n1' }, spec: {} });
  }

  get settings() {
    return [...this.machine.inForce.values()].map(({ settings }) => settings[0].value).join();
  }

  wait(seconds: number) {
    return this.#world.clock.run(1000 * seconds, ignore);
  }

  /** Kills the agent, if there is one, and starts another. */
  restart() {
    this.#client?.kill();
    this.machine.lastVerdict = undefined;
    const client = (this.#client = new SimulatedClient(this.#world, 'agent'));
    const call = client.call.bind(client);
    client.call = (one) => (this.refuses(one) ? Promise.reject(new ApiError(503, 'down')) : call(one));
    const log = { debug: ignore, info: ignore, warn: ignore, error: ignore };
    runAgent(
      { client, signal: client.signal, log, onResult: ignore },
      {
        machine: this.machine,
        isAlive: () => this.#client === client,
        journal: () => this.#journal,
        apply: (profiles) => this.#apply(profiles),
        scan: (_, signal, find, advance) => this.#scan(signal, find, advance),
        check: (parameters) => this.check(parameters),
      },
    );
    return this.wait(1);
  }

  setState(patch: object) {
    this.server.patch('nodetuningstates', 'n1', patch);
    return this.wait(1);
  }

  announce(name: string, parameters = {}) {
    this.server.create('latencyscanruns', {
      metadata: {
        name,
        labels: { [LABEL.node]: 'n1' },
        ownerReferences: [{ uid: this.server.get('nodes', 'n1').metadata.uid, kind: 'Node', name: 'n1' }],
      },
      spec: { nodeName: 'n1', parameters },
    });
    return this.setState({ metadata: { annotations: { [ANNOTATION.run]: name } } });
  }

  statusOf(run: string) {
    return this.server.get('latencyscanruns', run).status;
  }

  #apply(profiles: any[]) {
    this.#journal = profiles;
    this.machine.inForce = new Map(
      profiles.filter(({ mode }) => mode !== 'DryRun').map((one) => [one.name, one]),
    );
    return { profiles: [], owed: [], virtualMachine: false, simulated: true };
  }

  #scan(signal: AbortSignal, find: (result) => void, advance: (progress) => void) {
    return new Promise((end) => {
      this.scans.push({ settings: this.settings, signal, find, advance, end });
      signal.addEventListener('abort', () => this.whenStopped && end(resultOf(this.whenStopped)));
    });
  }
}

export const withAgent = (play: (rig: Rig) => Promise<void>) =>
  inWorld(1, async (world) => {
    const rig = new Rig(world);
    await rig.restart();
    await play(rig);
  });
