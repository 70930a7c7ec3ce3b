// One process of the load, and the memory in which all of them show their progress.
import { type ChildProcess, spawn } from 'node:child_process';
import { ftruncateSync } from 'node:fs';
import { codeOf } from '../../../../common/errors.ts';
import { packagePath } from '../../../../common/package.ts';
import { mapShared, syscall } from '../../../hardware/syscall.ts';
import { evict, waitFor } from '../native/sampler.ts';
import type { Assignment, LoadKind, WorkerState } from './plan.ts';

const PROGRAM = 'dist/quietnode-load';
const SLOT_WORDS = 8;
const CPU_GONE = 3;
const CLOSE_ON_EXEC = 1;
const EXIT_WAIT_MS = 300;

export interface Board {
  descriptor: number;
  words: BigInt64Array;
}

/** Slots count from 1. */
export function makeBoard(slots: number): Board {
  const bytes = (slots + 1) * SLOT_WORDS * 8;
  const descriptor = syscall('memfd_create', 'quietnode-load', CLOSE_ON_EXEC);
  ftruncateSync(descriptor, bytes);
  return { descriptor, words: new BigInt64Array(mapShared(descriptor, bytes).memory) };
}

export class Worker implements WorkerState {
  readonly cpu: number;
  isRetired = false;
  exitReason: string | undefined;
  stillMs = 0;
  readonly #child: ChildProcess;
  readonly #board: Board;
  readonly #slot: number;
  #seenNs = 0;
  #stopped: Promise<void> | undefined;

  constructor(kind: LoadKind, { cpu, bytes }: Assignment, board: Board, slot: number) {
    this.cpu = cpu;
    this.#board = board;
    this.#slot = slot;
    this.#child = spawn(packagePath(PROGRAM), [kind, cpu, bytes, slot, process.pid].map(String), {
      env: {},
      stdio: ['ignore', 'ignore', 'ignore', board.descriptor],
    });
    this.#child.on('error', (error) => (this.exitReason = codeOf(error) ?? error.message));
    this.#child.on('exit', (code, killer) => {
      this.exitReason = killer ?? `exit ${code}`;
      this.isRetired ||= code === CPU_GONE;
    });
  }

  /** Its CPU time; 0 until it is at work. */
  get ranNs(): number {
    return Number(this.#board.words[this.#slot * SLOT_WORDS]);
  }

  /** Notes whether it has run since the last call, which was `sinceMs` ago. */
  measure(sinceMs: number): void {
    const { ranNs } = this;
    const riseNs = ranNs - this.#seenNs;
    this.#seenNs = ranNs;
    this.stillMs = riseNs > 0 ? 0 : this.stillMs + sinceMs;
  }

  /** Ends the worker on purpose, even if a poller starves it. */
  retire(): Promise<void> {
    this.isRetired = true;
    return (this.#stopped ??= this.#kill());
  }

  async #kill(): Promise<void> {
    const { pid } = this.#child;
    const isGone = (): boolean => this.exitReason !== undefined;
    if (pid === undefined || isGone()) return;
    this.#child.kill('SIGKILL');
    if (!(await waitFor(isGone, EXIT_WAIT_MS))) await evict(pid, isGone);
  }
}
