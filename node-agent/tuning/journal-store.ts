// Where the journal's text is kept, and the lock that keeps the agent and the command line apart.
import { closeSync, mkdirSync, openSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, messageOf } from '../../crds/errors.ts';
import { replaceFile, syncFolder } from '../hardware/durable-file.ts';
import { KnobError } from '../hardware/failure.ts';
import { libc } from '../hardware/libc.ts';

export interface JournalStore {
  /** For messages. */
  readonly name: string;
  /** Waits for the lock, and gives its release. With `create`, makes the place to keep a journal if there is none. */
  lock(create: boolean): Promise<() => void>;
  /** Undefined if there is no journal. Throws if there may be one that cannot be read. */
  read(): string | undefined;
  /** Returns only once the text is safe. Throws a KnobError, and keeps the old text, if it cannot be. */
  write(text: string): void;
}

const LOCK_EX_NB = 2 | 4;
const LOCK_WAIT_MS = 30_000;
const LOCK_POLL_MS = 10;

export class FileJournalStore implements JournalStore {
  readonly name: string;
  readonly #folder: string;
  /** Why the folder is not locked. Without the lock nothing is written. */
  #unlocked: unknown = 'it is not locked';

  constructor(stateDir: string) {
    this.#folder = resolve(stateDir);
    this.name = join(this.#folder, 'journal.json');
  }

  #create(): void {
    const first = mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
    for (let made = this.#folder; first !== undefined && made.length >= first.length; made = dirname(made))
      syncFolder(dirname(made));
  }

  /** Locks the folder itself: that needs no disk space, holds across containers, and ends when its process dies. */
  async lock(create: boolean): Promise<() => void> {
    let descriptor: number;
    try {
      if (create) this.#create();
      descriptor = openSync(this.#folder, 'r');
    } catch (error) {
      this.#unlocked = error;
      return () => undefined;
    }
    for (const deadline = Date.now() + LOCK_WAIT_MS; this.#unlocked !== undefined;) {
      try {
        libc('flock', descriptor, LOCK_EX_NB);
        this.#unlocked = undefined;
      } catch (error) {
        if (codeOf(error) !== 'EAGAIN' || Date.now() > deadline) {
          closeSync(descriptor);
          throw new KnobError(
            'JournalBusy',
            `cannot lock ${this.#folder} (${messageOf(error)}); wait for the other quietnode to end, and try again`,
          );
        }
        await sleep(LOCK_POLL_MS);
      }
    }
    return () => {
      this.#unlocked = 'it is not locked';
      closeSync(descriptor);
    };
  }

  read(): string | undefined {
    try {
      return readFileSync(this.name, 'utf8');
    } catch (error) {
      if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return undefined;
      if (codeOf(error) !== 'EACCES') throw error;
      throw new KnobError(
        'PermissionDenied',
        `no permission to read the journal ${this.name}; run as its owner, or name another --state-dir`,
      );
    }
  }

  write(text: string): void {
    let cause = this.#unlocked;
    try {
      if (cause === undefined) replaceFile(this.name, text, 0o600);
    } catch (error) {
      cause = error;
    }
    if (cause === undefined) return;
    throw new KnobError(
      'JournalUnwritable',
      `cannot save the journal ${this.name} (${messageOf(cause)}), so nothing was changed; free some space, or name a writable --state-dir`,
    );
  }
}

/** A journal in memory, for simulations. Tuners that share one need no lock: each piece of work runs unbroken. */
export class MemoryJournalStore implements JournalStore {
  readonly name = 'in memory';
  text: string | undefined;

  lock(): Promise<() => void> {
    return Promise.resolve(() => undefined);
  }

  read(): string | undefined {
    return this.text;
  }

  write(text: string): void {
    this.text = text;
  }
}
