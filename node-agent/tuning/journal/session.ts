// The read step: takes the journal's lock, and gives the machine and the journal as they are now.
import { messageOf } from '../../../common/errors.ts';
import { attempt, KnobError } from '../../hardware/failure.ts';
import { type Machine, SIMULATED_BOOT } from '../../hardware/machine.ts';
import { type Cpu, Topology } from '../../hardware/topology.ts';
import type { Catalogue } from '../../knobs/catalogue.ts';
import type { View } from '../../knobs/locate.ts';
import { type Location, readLocation, readText } from '../../knobs/location.ts';
import { formatJournal, parseJournal } from './format.ts';
import { afterKexec } from './kexec.ts';
import { migrate } from './migrate.ts';
import type { JournalReader, JournalStore, LockedJournal } from './store.ts';
import { afterReboot, emptyJournal, isBlank, type Journal } from './journal.ts';

/** `machine` is asked only if the journal is of an earlier boot. Without it, nothing outlasts a kexec. */
export function loadJournal(store: JournalReader, bootId: string, machine?: Machine): Journal {
  try {
    const text = store.read();
    const journal = text === undefined ? emptyJournal(bootId) : parseJournal(text);
    if (journal.bootId === bootId) return journal;
    const wasSimulated = journal.bootId.startsWith(SIMULATED_BOOT);
    if (wasSimulated === bootId.startsWith(SIMULATED_BOOT))
      return machine?.wasKexeced() ? afterKexec(journal, machine) : afterReboot(journal, bootId);
    // A snapshot's profiles must not reach real registers, and real defaults must not be lost to a snapshot's.
    if (wasSimulated || isBlank(journal)) return emptyJournal(bootId);
    throw new KnobError(
      'JournalUnwritable',
      `the journal ${store.name} is that of real registers`,
      'give the snapshot a --state-dir of its own',
    );
  } catch (error) {
    if (error instanceof KnobError) throw error;
    throw new KnobError(
      'JournalDamaged',
      `the journal ${store.name} is damaged (${messageOf(error)})`,
      'it is kept, and nothing is written until it is put right. Reboot, which restores every default, and then move it away',
    );
  }
}

/** Cached access to the machine and to the stored journal, under the journal's lock. */
export class Session implements View {
  readonly catalogue: Catalogue;
  readonly machine: Machine;
  readonly topology: Topology;
  /** The CPUs that have come online since the agent last looked. */
  readonly arrived: ReadonlySet<number>;
  writes = 0;
  /** May throw to end the session. The journal is then as a crash would leave it. */
  beforeWrite = (): void => undefined;
  readonly #store: LockedJournal;
  /** What was last read in this session. Files have their own cache, since a write to one may change any other. */
  readonly #registers = new Map<string, bigint>();
  readonly #files = new Map<string, bigint>();
  readonly #everRead = new Set<string>();
  readonly #texts = new Map<string, string | null>();

  constructor(catalogue: Catalogue, store: LockedJournal, known: Journal['cpus']) {
    this.catalogue = catalogue;
    this.machine = catalogue.machine;
    this.#store = store;
    this.topology = new Topology(this.machine.cpus(), known);
    const epochs = epochsOf(known);
    const arrived = this.topology.online.filter((cpu) => epochs.size > 0 && epochs.get(cpu.id) !== cpu.epoch);
    this.arrived = new Set(arrived.map((cpu) => cpu.id));
  }

  #cacheOf({ kind }: Location): Map<string, bigint> {
    return kind === 'file' ? this.#files : this.#registers;
  }

  hasRead(location: Location): boolean {
    return this.#cacheOf(location).has(location.key);
  }

  /** Unlike `hasRead`, stays true when a write empties the cache. */
  hasEverRead({ key }: Location): boolean {
    return this.#everRead.has(key);
  }

  read(location: Location): bigint {
    return this.#cacheOf(location).get(location.key) ?? this.readAfresh(location);
  }

  readAfresh(location: Location): bigint {
    const value = readLocation(this.machine, location);
    this.#cacheOf(location).set(location.key, value);
    this.#everRead.add(location.key);
    return value;
  }

  /** Undefined if the file is absent or cannot be read. */
  readText(path: string): string | undefined {
    const known = this.#texts.get(path);
    if (known !== undefined) return known ?? undefined;
    const text = attempt(() => readText(this.machine, path));
    const found = text instanceof KnobError ? undefined : text;
    this.#texts.set(path, found ?? null);
    return found;
  }

  forget(location: Location): void {
    this.#cacheOf(location).delete(location.key);
    this.#texts.delete(location.key);
  }

  forgetFiles(): void {
    this.#files.clear();
    this.#texts.clear();
  }

  /** Saves the journal if it differs from the stored one. Creates no file for an empty journal. */
  save(journal: Journal): void {
    const stored = this.#store.read();
    if (isBlank(journal) && stored === undefined) return;
    const text = formatJournal(isBlank(journal) ? emptyJournal(journal.bootId) : journal);
    if (text !== stored) this.#store.write(text);
  }
}

const epochsOf = (cpus: Journal['cpus']): Map<number, number> =>
  new Map(cpus.map((cpu) => [cpu.id, cpu.epoch]));

/** What each step starts from. A step that changes the journal returns a new one. */
export interface State {
  session: Session;
  journal: Journal;
}

function readState(catalogue: Catalogue, store: LockedJournal): State {
  catalogue.machine.refresh();
  const journal = loadJournal(store, catalogue.machine.bootId(), catalogue.machine);
  const session = new Session(catalogue, store, journal.cpus);
  // Keep the old epochs until the agent has tuned the CPUs that came online, or it would miss them.
  const epochs = epochsOf(journal.cpus);
  const cpus = session.topology.cpus.map((cpu): Cpu => ({ ...cpu, epoch: epochs.get(cpu.id) ?? cpu.epoch }));
  return { session, journal: migrate({ ...journal, cpus }, catalogue.machine) };
}

/** Runs `work` under the lock. Set `create` if it may need to save a journal. */
export async function inSession<T>(
  catalogue: Catalogue,
  store: JournalStore,
  create: boolean,
  work: (state: State) => T,
): Promise<T> {
  const locked = await store.lock(create);
  try {
    return work(readState(catalogue, locked));
  } finally {
    locked.release();
  }
}
