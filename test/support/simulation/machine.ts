// A simulated machine: a kubelet, and the agent's real controllers over a model of the tuner and of the scanner.
import type { Verdict } from '../../../crds/scan-result.ts';
import type { Profile } from '../../../crds/setting.ts';
import { sameJson } from '../../../kube/objects.ts';
import { unmeasured } from '../../../crds/run-status.ts';
import { runAgent } from './agent.ts';
import { SimulatedClient } from './client.ts';
import type { World } from './world.ts';

/** Settings by what they do: `unknown` cannot be applied, `noisy` fails every scan, and `deadly` hangs the machine. */
export const settingsNamed = (value: string) => [{ knob: 'turbo', value }];
const valueOf = ({ settings }: Profile) => settings[0]?.value;

export const SCAN_MS = 10_000;
/** How long Kubernetes takes to notice a dead kubelet. */
const NOTICE_MS = 40_000;

const contentOf = (profile?: Profile) => profile && [profile.priority, profile.mode, profile.settings];

export class Machine {
  readonly name: string;
  /** Its firmware stalls, whatever its settings. */
  isNoisy = false;
  isOn = true;
  /** Deadly settings have been in force since it booted. */
  hungOnSettings = false;
  /** The settings that its registers hold, by profile. */
  inForce = new Map<string, Profile>();
  /** How often they have changed. */
  writes = 0;
  /** How many scans it has begun. */
  scans = 0;
  /** The verdict that its agent's metrics show. */
  lastVerdict: Verdict | undefined;
  readonly #world: World;
  #boots = 1;
  #journal: { wanted: Profile; lastGood?: Profile }[] = [];
  #agent: SimulatedClient | undefined;

  constructor(world: World, name: string) {
    this.#world = world;
    this.name = name;
  }

  get bootId() {
    return `${this.name}-boot-${this.#boots}`;
  }

  get hasAgent() {
    return this.#agent !== undefined;
  }

  /** What its agent watches, as "plural selector". */
  get watches() {
    return [...(this.#agent?.watches.values() ?? [])];
  }

  /** What the kubelet says of the machine, or Kubernetes of a kubelet that is silent. */
  status(ready = 'True') {
    const lastTransitionTime = new Date().toISOString();
    return {
      nodeInfo: { bootID: this.bootId },
      conditions: [{ type: 'Ready', status: ready, lastTransitionTime }],
    };
  }

  hang() {
    if (!this.isOn) return;
    const { bootId } = this;
    this.isOn = false;
    this.stopAgent();
    this.#world.clock.after(NOTICE_MS, () => {
      if (this.bootId === bootId)
        this.#world.server.patch('nodes', this.name, { status: this.status('Unknown') });
    });
  }

  boot() {
    this.stopAgent();
    this.#boots++;
    this.isOn = true;
    this.hungOnSettings = false;
    this.inForce = new Map();
    this.#world.server.patch('nodes', this.name, { status: this.status() });
    this.#world.workload.resume(this.name);
    this.startAgent();
  }

  stopAgent() {
    this.#agent?.kill();
    this.#agent = this.lastVerdict = undefined;
  }

  startAgent() {
    if (this.#agent || !this.isOn) return;
    const client = (this.#agent = new SimulatedClient(this.#world, 'agent'));
    runAgent(this.#world.programContext(client), {
      machine: this,
      isAlive: () => this.#agent === client,
      journal: () => this.#journal.map(({ wanted }) => wanted),
      apply: (profiles) => this.#apply(profiles),
      scan: (_, signal) => this.#scan(client, signal),
      check: () => undefined,
    });
  }

  #apply(profiles: Profile[]) {
    const reports = profiles.map(({ name, uid, generation, mode, settings }) => {
      const phase = mode === 'DryRun' ? 'Planned' : settings[0]?.value === 'unknown' ? 'Failed' : 'Applied';
      return { name, uid, generation, phase, reason: phase, message: 'Simulated; correct it.', settings: [] };
    });
    this.#journal = profiles.map((wanted, at) => {
      if (reports[at].phase === 'Applied') return { wanted, lastGood: wanted };
      const old = this.#journal.find((one) => one.wanted.name === wanted.name);
      const inherits = old?.wanted.uid === wanted.uid || sameJson(contentOf(old?.wanted), contentOf(wanted));
      return { wanted, lastGood: inherits ? old?.lastGood : undefined };
    });
    const before = this.inForce;
    this.inForce = new Map(
      this.#journal.flatMap(({ lastGood }) => (lastGood ? [[lastGood.name, lastGood]] : [])),
    );
    if (this.#settings(before) !== this.settings) this.writes++;
    this.#world.checker.tuned(this, before);
    const { bootId } = this;
    if (this.#has('deadly')) {
      this.hungOnSettings = true;
      this.#world.clock.after(1000, () => this.bootId === bootId && this.hang());
    }
    return { profiles: reports, owed: [], virtualMachine: false, simulated: true };
  }

  /** What is in force, as "p=a q=b". */
  get settings() {
    return this.#settings(this.inForce);
  }

  #settings(inForce: Map<string, Profile>) {
    return [...inForce]
      .map(([name, profile]) => `${name}=${valueOf(profile)}`)
      .sort()
      .join(' ');
  }

  #has(value: string) {
    return [...this.inForce.values()].some((profile) => valueOf(profile) === value);
  }

  #scan(agent: SimulatedClient, signal: AbortSignal) {
    const { clock, checker } = this.#world;
    this.scans++;
    return new Promise((resolve) => {
      signal.addEventListener('abort', () =>
        resolve(unmeasured(undefined, 'The simulated scan was stopped.')),
      );
      clock.after(SCAN_MS, () => {
        if (this.#agent !== agent || signal.aborted) return;
        const verdict = this.isNoisy || this.#has('noisy') ? 'Failed' : 'Passed';
        checker.scanned(this, verdict);
        resolve({ ...unmeasured(undefined, `Simulated: ${verdict}.`), verdict });
      });
    });
  }
}
