// A simulated node: the real controllers and tuner in this process, over registers in memory and scripted scans.
import { pino } from 'pino';
import { Registry } from 'prom-client';
import type { ScanResult, Verdict } from '../../crds/scan-result.ts';
import { pause } from '../../kube/backoff.ts';
import type { Transport } from '../../kube/transport.ts';
import { startAgent } from '../../node-agent/controllers/agent.ts';
import { unmeasured } from '../../crds/run-status.ts';
import { readSnapshot } from '../../node-agent/hardware/snapshot.ts';
import { SnapshotMachine } from '../../node-agent/hardware/snapshot-machine.ts';
import { LOCAL_HOST } from '../../node-agent/hardware/host.ts';
import { loadDefinitions } from '../../node-agent/knobs/definitions/load.ts';
import { packagePath } from '../../common/package.ts';
import { MemoryJournalStore } from '../../node-agent/tuning/journal/store.ts';
import { openTuner } from '../../node-agent/tuning/tuner.ts';
import { failureFolderOver } from './failure-folder.ts';
import { madeUpResult } from './made-up-result.ts';

export const EXAMPLE_MACHINE = packagePath('examples/machines/xeon.json');
const snapshot = readSnapshot(EXAMPLE_MACHINE);
const loadedDefinitions = loadDefinitions([]);
export const quiet = pino({ level: process.env.QUIETNODE_TEST_LOG ?? 'silent' });

/** MSR 0x1a4 of the example machine: as it boots, and with one prefetcher off. */
export const [DEFAULT, L2_OFF, L1_OFF] = [0x20, 0x21, 0x24];
export const registers = (nodes: SimulatedNode[]) => nodes.map((node) => node.prefetch);

class CountingMachine extends SnapshotMachine {
  writes = 0;

  override writeMsr(...args: Parameters<SnapshotMachine['writeMsr']>) {
    this.writes++;
    super.writeMsr(...args);
  }
}

export class SimulatedNode {
  readonly name: string;
  bootId = 'boot-1';
  readonly machine = new CountingMachine({ ...snapshot, bootId: this.bootId });
  /** What the next scans find. */
  verdict: Verdict | (() => Verdict) = 'Passed';
  scanMs = 20;
  /** What the next scans report while they run. */
  interim: Verdict = 'Inconclusive';
  /** Why the node cannot run a scan, as it tells a probe. */
  scanProblem: string | undefined;
  /** The failures on its disk, by run. */
  readonly failures = new Map<string, string>();
  driftIntervalMs = 60_000;
  isReady = () => false;
  /** Ends the running scan now, with its verdict. */
  endScan = () => {};
  /** Each scan so far, with the prefetcher bits that it ran under. */
  readonly scans: { prefetch: number; began: number; ended?: number; aborted?: boolean }[] = [];
  readonly #journalStore = new MemoryJournalStore();
  readonly #connect: () => Transport;
  readonly #apiTimeoutMs: number;
  #stop: (() => Promise<void>) | undefined;

  constructor(name: string, connect: () => Transport, apiTimeoutMs = 10_000) {
    this.name = name;
    this.#connect = connect;
    this.#apiTimeoutMs = apiTimeoutMs;
  }

  get prefetch() {
    return Number(this.machine.readMsr(0, 0x1a4));
  }

  get isScanning() {
    return this.scans.some((scan) => scan.ended === undefined);
  }

  async #scan(signal: AbortSignal, onInterim: (result: ScanResult) => void): Promise<ScanResult> {
    const scan: (typeof this.scans)[number] = { prefetch: this.prefetch, began: performance.now() };
    this.scans.push(scan);
    onInterim(madeUpResult(this.interim, `Simulated so far: ${this.interim}.`));
    const early = new AbortController();
    this.endScan = () => early.abort();
    await pause(this.scanMs, AbortSignal.any([signal, early.signal]));
    Object.assign(scan, { ended: performance.now(), aborted: signal.aborted });
    if (signal.aborted) return unmeasured(undefined, 'The simulated scan was stopped.');
    const verdict = typeof this.verdict === 'function' ? this.verdict() : this.verdict;
    return madeUpResult(verdict, `Simulated: ${verdict}.`, verdict === 'Failed' ? 412_000 : 0);
  }

  async start() {
    if (this.#stop) return;
    const parts = { loadedDefinitions, hardware: this.machine, journalStore: this.#journalStore };
    const tuner = await openTuner({
      ...parts,
      host: LOCAL_HOST,
      definitions: [],
      stateDir: '',
      machine: undefined,
      manager: 'agent',
      driftIntervalMs: this.driftIntervalMs,
    });
    const scanner = {
      run: (_: unknown, signal: AbortSignal, onInterim: (result: ScanResult) => void) =>
        this.#scan(signal, onInterim),
      check: async () => {
        if (this.scanProblem) throw new Error(this.scanProblem);
      },
      setRunning() {},
      record() {},
      restore() {},
    };
    const [transport, stop] = [this.#connect(), new AbortController()];
    const context = {
      transport,
      registry: new Registry(),
      log: quiet,
      signal: stop.signal,
      apiTimeoutMs: this.#apiTimeoutMs,
    };
    const agent = startAgent(context, {
      node: this.name,
      bootId: this.bootId,
      tuner,
      scanner,
      failureFolder: failureFolderOver(this.failures),
    });
    this.isReady = agent.isReady;
    this.#stop = async () => {
      stop.abort();
      await agent.stopped;
      transport.close();
    };
  }

  async stop() {
    const stop = this.#stop;
    this.#stop = undefined;
    await stop?.();
  }

  /** Stops the agent and brings back the firmware's values under a new boot id. The journal stays. */
  async powerCycle() {
    await this.stop();
    this.bootId = `boot-${Number(this.bootId.slice(5)) + 1}`;
    this.machine.load({ ...snapshot, bootId: this.bootId });
  }
}
