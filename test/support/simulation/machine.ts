// A simulated machine: a kubelet, and the agent's real controllers over a model of the tuner and of the scanner.
import type { ScanParameters } from '../../../crds/scan-parameters.ts';
import type { ScanResult, Verdict } from '../../../crds/scan-result.ts';
import type { Profile } from '../../../crds/setting.ts';
import { sameJson } from '../../../kube/objects.ts';
import { runAgent } from './agent.ts';
import { parsePath } from './api-server.ts';
import { SimulatedClient } from './client.ts';
import type { World } from './world.ts';
import { madeUpResult } from '../made-up-result.ts';

/** Settings by what they do: `unknown` cannot be applied, `noisy` fails every scan, and some hang the machine. */
export const settingsNamed = (value: string) => [{ knob: 'turbo', value }];
const valueOf = ({ settings }: Profile) => settings[0]?.value;

export const HANGS_AFTER_MS: Record<string, number> = { deadly: 1000, overheating: 20_000 };

/** No machine has this CPU. */
export const MISSING_CPU = '99';
const problemWith = ({ cpus }: ScanParameters) =>
  cpus === MISSING_CPU ? `cpus: there is no CPU ${MISSING_CPU}; choose others` : undefined;

export const SCAN_MS = 10_000;
/** When a scan first tells what it has found. */
const INTERIM_MS = 2000;
/** How long Kubernetes takes to notice a dead kubelet. */
const NOTICE_MS = 40_000;

const contentOf = (profile?: Profile) => profile && [profile.priority, profile.mode, profile.settings];

/** What one attempt at a run really found. It is on record from the moment that it fails, or once it has passed. */
export interface Finding {
  node: string;
  /** The LatencyScanRun, as it was when the agent took it up. */
  run: any;
  verdict: Verdict;
  bootId: string;
  inForce: Map<string, Profile>;
  settings: string;
  wasRetuned: boolean;
  /** The pods that were on the node at the end. */
  pods: string[];
}

export class Machine {
  readonly name: string;
  /** `noisy` stalls in every scan, whatever the settings. `rare` stalls once, and is `quiet` from then on. */
  firmware = 'quiet';
  isScanning = false;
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
  /** The run that its agent took up last. */
  #run: any;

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
    this.isScanning = false;
  }

  startAgent() {
    if (this.#agent || !this.isOn) return;
    const client = (this.#agent = new SimulatedClient(this.#world, 'agent'));
    client.onWrite = ({ path, body }: any) => {
      const { phase, failure } = body[1]?.value ?? {};
      if (phase === 'Running' && !failure)
        this.#run = this.#world.server.get('latencyscanruns', parsePath(path).name);
    };
    runAgent(this.#world.programContext(client), {
      machine: this,
      isAlive: () => this.#agent === client,
      journal: () => this.#journal.map(({ wanted }) => wanted),
      apply: (profiles) => this.#apply(profiles),
      scan: (parameters, signal, onInterim) => this.#scan(parameters, signal, onInterim),
      check: problemWith,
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
    for (const [value, ms] of Object.entries(HANGS_AFTER_MS)) {
      if (!this.#has(value)) continue;
      this.hungOnSettings = true;
      this.#world.clock.after(ms, () => this.bootId === bootId && this.hang());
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

  #stalls() {
    const { firmware } = this;
    if (firmware === 'rare') this.firmware = 'quiet';
    return firmware !== 'quiet' || this.#has('noisy');
  }

  async #scan(parameters: ScanParameters, signal: AbortSignal, onInterim: (result: ScanResult) => void) {
    const problem = problemWith(parameters);
    if (problem) throw new Error(problem);
    const { clock, checker, workload } = this.#world;
    const [agent, run, { name: node, bootId, inForce, settings, writes }] = [this.#agent, this.#run, this];
    let verdict: Verdict = 'Inconclusive';
    const result = () => madeUpResult(verdict, `Simulated: ${verdict}.`);
    const find = (found: Verdict) => {
      const pods = workload.podsOn(node).map(({ metadata }) => metadata.name);
      verdict = found;
      checker.scanned({
        node,
        run,
        verdict,
        bootId,
        inForce,
        settings,
        wasRetuned: this.writes > writes,
        pods,
      });
    };
    this.scans++;
    this.isScanning = true;
    this.#world.lastScanned = this;
    await new Promise((end) => {
      const step = (ms: number, look: () => void) =>
        clock.after(ms, () => this.#agent === agent && !signal.aborted && look());
      signal.addEventListener('abort', end);
      step(INTERIM_MS, () => {
        if (!this.#stalls()) return;
        find('Failed');
        onInterim(result());
      });
      step(SCAN_MS, () => {
        if (verdict !== 'Failed') find(this.#stalls() ? 'Failed' : 'Passed');
        end(undefined);
      });
    });
    this.isScanning = false;
    return result();
  }
}
