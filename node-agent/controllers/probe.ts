// Answers a state's probe: whether this node can run the scan that it would be drained for.
import { messageOf } from '../../common/errors.ts';
import type { NodeTuningStateStatus } from '../../crds/node-tuning-state.ts';
import type { ScanParameters } from '../../crds/scan-parameters.ts';
import { pause } from '../../kube/backoff.ts';
import type { Checked } from '../../kube/checked.ts';
import { sameJson } from '../../kube/objects.ts';

/** Well within the time after which the operator takes an agent for silent. */
export const CHECK_WAIT_MS = 20_000;
const NO_ANSWER = `the check of the scan gave no answer in ${CHECK_WAIT_MS / 1000} s; run "quietnode doctor" on the node`;

export type CheckScan = (parameters: ScanParameters, signal: AbortSignal) => Promise<void>;
type Answer = Pick<NodeTuningStateStatus, 'scanProblem'>;

interface Probe {
  at: string;
  parameters?: Checked<ScanParameters>;
}

export class ProbeChecker {
  readonly #check: CheckScan;
  readonly #signal: AbortSignal;
  readonly #onAnswer: () => void;
  #latest: { probe: Probe; answer?: Answer } | undefined;

  constructor(check: CheckScan, signal: AbortSignal, onAnswer: () => void) {
    this.#check = check;
    this.#signal = signal;
    this.#onAnswer = onAnswer;
  }

  /** Checks each probe once, and is undefined meanwhile. `reported` is a status that has answered this probe already. */
  answerTo(probe: Probe | undefined, reported: Answer | undefined): Answer | undefined {
    if (!probe?.parameters) return {};
    const { value, problem } = probe.parameters;
    if (!value) return { scanProblem: `${problem}; is the agent older than the operator?` };
    if (this.#latest && sameJson(probe, this.#latest.probe)) return this.#latest.answer;
    const latest = (this.#latest = { probe, answer: reported && { scanProblem: reported.scanProblem } });
    if (!reported)
      void this.#findProblem(value).then((scanProblem) => {
        // A check that the agent's stop cut short says nothing of the node.
        if (this.#signal.aborted) return;
        latest.answer = { scanProblem };
        this.#onAnswer();
      });
    return latest.answer;
  }

  async #findProblem(parameters: ScanParameters): Promise<string | undefined> {
    const over = new AbortController();
    const signal = AbortSignal.any([over.signal, this.#signal]);
    const problem = await Promise.race([
      this.#check(parameters, signal).then(() => undefined, messageOf),
      pause(CHECK_WAIT_MS, signal).then(() => NO_ANSWER),
    ]);
    over.abort();
    return problem;
  }
}
