// Where the journal's text is kept, and the lock that keeps the agent and the command line apart.
import { closeSync, openSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, messageOf } from '../../../common/errors.ts';
import { replaceFile } from '../../hardware/durable-file.ts';
import { KnobError } from '../../hardware/failure.ts';
import { makeStateDir, protectStateDir } from '../../hardware/state-dir.ts';
import { LOCK_EXCLUSIVE_NOW, syscall } from '../../hardware/syscall.ts';

export interface JournalReader {
  /** For messages. */
  readonly name: string;
  /** Undefined if there is no journal. Throws if there may be one that cannot be read. */
  read(): string | undefined;
}

export interface LockedJournal extends JournalReader {
  /** Returns only once the text is safe. Throws a KnobError, and keeps the old text, if it cannot be. */
  write(text: string): void;
  release(): void;
}

export interface JournalStore extends JournalReader {
  /** Waits for the lock. With `create`, makes the folder to keep a journal in if there is none. */
  lock(create: boolean): Promise<LockedJournal>;
}

const LOCK_WAIT_MS = 30_000;
const LOCK_POLL_MS = 10;

async function waitForLock(descriptor: number, folder: string): Promise<void> {
  const deadline = Date.now() + LOCK_WAIT_MS;
  for (;;) {
    try {
      syscall('flock', descriptor, LOCK_EXCLUSIVE_NOW);
      return;
    } catch (error) {
      if (codeOf(error) !== 'EAGAIN' || Date.now() > deadline)
        throw new KnobError(
          'JournalBusy',
          `cannot lock ${folder} (${messageOf(error)})`,
          'wait for the other quietnode to end, and try again',
        );
    }
    await sleep(LOCK_POLL_MS);
  }
}

export class FileJournalStore implements JournalStore {
  readonly name: string;
  readonly #folder: string;
  #queue = Promise.resolve();

  constructor(stateDir: string) {
    this.#folder = resolve(stateDir);
    this.name = join(this.#folder, 'journal.json');
  }

  /** Locks the folder itself: that needs no disk space, works across containers, and ends when the process dies. */
  async lock(create: boolean): Promise<LockedJournal> {
    const earlier = this.#queue;
    let startNext = (): void => undefined;
    this.#queue = new Promise((resolve) => (startNext = resolve));
    await earlier;
    let descriptor: number | undefined;
    const release = (): void => {
      if (descriptor !== undefined) closeSync(descriptor);
      startNext();
    };
    const handle = { name: this.name, read: () => this.read(), release };
    try {
      if (create) makeStateDir(this.#folder);
      else protectStateDir(this.#folder);
      descriptor = openSync(this.#folder, 'r');
      await waitForLock(descriptor, this.#folder);
      return { ...handle, write: (text) => this.#write(text) };
    } catch (error) {
      if (error instanceof KnobError) {
        release();
        throw error;
      }
      const refuse = (): never => {
        throw this.#unwritable(error);
      };
      // There was no folder to lock. A journal that has appeared since is another process's work in progress.
      return { ...handle, write: refuse, ...(codeOf(error) === 'ENOENT' && { read: () => undefined }) };
    }
  }

  read(): string | undefined {
    try {
      return readFileSync(this.name, 'utf8');
    } catch (error) {
      if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return undefined;
      if (codeOf(error) !== 'EACCES') throw error;
      throw new KnobError(
        'PermissionDenied',
        `no permission to read the journal ${this.name}`,
        'run as its owner, or name another --state-dir',
      );
    }
  }

  #write(text: string): void {
    try {
      replaceFile(this.name, text, 0o600);
    } catch (error) {
      throw this.#unwritable(error);
    }
  }

  #unwritable(cause: unknown): KnobError {
    return new KnobError(
      'JournalUnwritable',
      `cannot save the journal ${this.name} (${messageOf(cause)}), so nothing was changed`,
      'free some space, or name a writable --state-dir',
    );
  }
}

/** A journal in memory, for simulations. It needs no lock, since the work under a lock is synchronous. */
export class MemoryJournalStore implements JournalStore {
  readonly name = 'in memory';
  text: string | undefined;

  lock(): Promise<LockedJournal> {
    return Promise.resolve({
      name: this.name,
      read: () => this.read(),
      write: (text) => this.write(text),
      release: () => undefined,
    });
  }

  read(): string | undefined {
    return this.text;
  }

  write(text: string): void {
    this.text = text;
  }
}
