import { accessSync, constants, realpathSync, statSync, unwatchFile, watch, watchFile } from 'node:fs';
import { dirname } from 'node:path';
import { InputError, messageOf } from '../../common/errors.ts';
import type { HostPaths } from './host.ts';
import { replaceFile } from './durable-file.ts';
import { KnobError } from './failure.ts';
import { LinuxMachine } from './linux-machine.ts';
import type { Machine } from './machine.ts';
import { SnapshotMachine } from './snapshot-machine.ts';
import { formatSnapshot, readSnapshot } from './snapshot.ts';

const POLL_MS = 250;

function versionOf(file: string): string {
  try {
    const { ino, size, ctimeMs } = statSync(file);
    return `${ino} ${size} ${ctimeMs}`;
  } catch {
    // Reading the file will say what is wrong with it.
    return '';
  }
}

/** A snapshot that saves writes to its file, and reloads when another process changes the file. */
class SnapshotFile extends SnapshotMachine {
  readonly #file: string;
  #version: string;

  constructor(file: string) {
    const version = versionOf(file);
    super(readSnapshot(file));
    this.#file = file;
    this.#version = version;
  }

  override refresh(): void {
    const version = versionOf(this.#file);
    if (version === this.#version && !this.changed) return;
    try {
      this.load(readSnapshot(this.#file));
    } catch (error) {
      throw new KnobError('ReadFailed', messageOf(error));
    }
    this.#version = version;
  }

  override flush(): void {
    if (!this.changed) return;
    try {
      accessSync(this.#file, constants.W_OK);
      replaceFile(realpathSync(this.#file), formatSnapshot(this.snapshot()), statSync(this.#file).mode);
    } catch (error) {
      // Reload, so that the writes that could not be saved are dropped from memory too.
      this.refresh();
      throw new KnobError(
        'WriteFailed',
        `cannot save the snapshot ${this.#file} (${messageOf(error)})`,
        'use a writable copy',
      );
    }
    this.changed = false;
    this.#version = versionOf(this.#file);
  }

  override watch(signal: AbortSignal, onChange: () => void): void {
    const listener = (): void => {
      if (versionOf(this.#file) !== this.#version) onChange();
    };
    const poll = (): void => {
      watchFile(this.#file, { interval: POLL_MS }, listener);
      signal.addEventListener('abort', () => unwatchFile(this.#file, listener), { once: true });
    };
    try {
      // Watch the folder, since a save replaces the file. Polling would be most of an idle agent's CPU time.
      watch(dirname(realpathSync(this.#file)), { signal }, listener).once('error', poll);
    } catch {
      poll();
    }
  }
}

/** The real machine, or the snapshot in a file. */
export function openMachine(host: HostPaths, snapshotFile: string | undefined): Machine {
  if (snapshotFile !== undefined) return new SnapshotFile(snapshotFile);
  const machine = new LinuxMachine(host);
  try {
    machine.identity();
    machine.bootId();
  } catch (error) {
    throw new InputError(
      `${host.proc}: ${messageOf(error)}; point --proc-root at the /proc of a Linux host, or use --machine`,
    );
  }
  return machine;
}
