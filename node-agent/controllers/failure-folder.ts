// The folder in which failures wait for the API server: one file for each run, under the run's name.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { codeOf } from '../../common/errors.ts';
import { syncFolder } from '../hardware/durable-file.ts';

/** Each method throws if the disk refuses. */
export interface FailureFolder {
  list(): string[];
  read(name: string): string;
  /** Returns once the file would outlast a power cut. */
  write(name: string, text: string): void;
  remove(name: string): void;
}

export function openFailureFolder(stateDir: string): FailureFolder {
  const folder = join(stateDir, 'scan-failures');
  return {
    list() {
      try {
        return readdirSync(folder);
      } catch (error) {
        if (codeOf(error) === 'ENOENT') return [];
        throw error;
      }
    },
    read: (name) => readFileSync(join(folder, name), 'utf8'),
    // Written in place: even an empty file, as a full disk leaves it, says that the run failed.
    write(name, text) {
      if (mkdirSync(folder, { recursive: true, mode: 0o700 }) !== undefined) syncFolder(dirname(folder));
      writeFileSync(join(folder, name), text, { mode: 0o600, flush: true });
      syncFolder(folder);
    },
    remove(name) {
      rmSync(join(folder, name), { force: true });
      syncFolder(folder);
    },
  };
}
