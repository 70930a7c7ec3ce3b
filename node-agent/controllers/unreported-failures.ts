// The failures that scans have found and the API server has yet to store, by the name of their run.
import type { Logger } from 'pino';
import * as z from 'zod';
import { InputError, messageOf } from '../../common/errors.ts';
import { latencyScanRunStatus } from '../../crds/latency-scan-run.ts';
import { OBJECT_NAME } from '../../crds/names.ts';
import type { FailureFolder } from './failure-folder.ts';

const VERSION = 1;
/** A failure whose run was deleted waits for a run of that name, which may never come. */
export const MOST_FAILURES = 16;
/** No run can have this name. */
const TRIAL_FILE = '.trial';

const failureRecord = latencyScanRunStatus.pick({ bootId: true, startedAt: true, failure: true }).required();
const failureFile = failureRecord
  .extend({ version: z.literal(VERSION) })
  .transform(({ bootId, startedAt, failure }) => ({ bootId, startedAt, failure }));

export type FailureRecord = z.output<typeof failureRecord>;

export class UnreportedFailures {
  readonly #folder: FailureFolder;
  readonly #bootId: string;
  readonly #log: Logger;
  /** Oldest first. */
  readonly #records = new Map<string, FailureRecord>();
  #isLoaded = false;

  constructor(folder: FailureFolder, { bootId, log }: { bootId: string; log: Logger }) {
    this.#folder = folder;
    this.#bootId = bootId;
    this.#log = log;
    this.#tryTo('read the failures of earlier scans', () => this.#load());
  }

  get all(): ReadonlyMap<string, FailureRecord> {
    return this.#records;
  }

  /** Throws unless earlier failures are known and a new one can be saved. A pass could otherwise hide a failure. */
  requireWorkingDisk(): void {
    try {
      this.#load();
      this.#folder.write(TRIAL_FILE, 'trial');
      this.#folder.remove(TRIAL_FILE);
    } catch (error) {
      throw new InputError(
        `a failure could not be kept on the node's disk (${messageOf(error)}); free some space, or give the agent a writable --state-dir`,
      );
    }
  }

  /** If the disk refuses, the failure lasts as long as this process. */
  add(run: string, record: FailureRecord): void {
    this.#records.set(run, record);
    const text = JSON.stringify({ version: VERSION, ...record });
    this.#tryTo(`save the failure of ${run}`, () => this.#folder.write(run, text));
    for (const oldest of [...this.#records.keys()].slice(0, -MOST_FAILURES)) this.remove(oldest);
  }

  remove(run: string): void {
    if (this.#records.delete(run))
      this.#tryTo(`remove the failure of ${run}`, () => this.#folder.remove(run));
  }

  #load(): void {
    if (this.#isLoaded) return;
    const found = this.#folder
      .list()
      .filter((run) => OBJECT_NAME.test(run))
      .map((run) => ({ run, record: this.#read(run) }))
      .sort((a, b) => a.record.startedAt.localeCompare(b.record.startedAt));
    for (const { run, record } of found) this.#records.set(run, record);
    this.#isLoaded = true;
  }

  /** A file that cannot be read still says, by its name, which run failed. */
  #read(run: string): FailureRecord {
    try {
      return failureFile.parse(JSON.parse(this.#folder.read(run)));
    } catch {
      const reason =
        "The scan failed, and the node's record of why is damaged. Delete this run to scan again.";
      return {
        bootId: this.#bootId,
        startedAt: new Date().toISOString(),
        failure: { reason, maxLatencyNs: 0 },
      };
    }
  }

  #tryTo(what: string, work: () => void): void {
    try {
      work();
    } catch (error) {
      this.#log.error({ error: messageOf(error) }, `cannot ${what}`);
    }
  }
}
