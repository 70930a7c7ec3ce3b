// A snapshot's sysfs, under its drivers' rules. Writes go to an overlay, so the snapshot itself never changes.
import { crc32 } from 'node:zlib';
import { attempt, gone, KnobError } from '../failure.ts';
import type { Identity, Machine } from '../machine.ts';
import { refusal } from '../refusal.ts';
import type { DriverState, Snapshot } from '../snapshot.ts';
import type { Cpu } from '../topology.ts';
import { amdPstate } from './amd-pstate.ts';
import { aspm } from './aspm.ts';
import { cpufreq } from './cpufreq.ts';
import { cpuidle } from './cpuidle.ts';
import { type Errno, choiceIn, type Kernel } from './driver.ts';
import { intelPstate } from './intel-pstate.ts';
import { changeBounds } from './cpufreq-limits.ts';
import { policyOf } from './cpufreq-policy.ts';
import { powercap } from './powercap.ts';
import { uncore } from './uncore.ts';

const DRIVERS = [intelPstate, amdPstate, cpufreq, cpuidle, uncore, powercap, aspm];
const RULES = DRIVERS.flatMap((driver) => driver.rules);
const PROBES = DRIVERS.flatMap((driver) => driver.probes ?? []);
const RULED_FILE = new RegExp(RULES.map(({ files }) => files.source).join('|'));

type Files = Record<string, string>;
export type Hardware = Pick<
  Machine,
  'identity' | 'kernelRelease' | 'cpus' | 'readMsr' | 'readFile' | 'listFolder'
>;

const rankOf = (path: string): number => RULES.findIndex(({ files }) => files.test(path));

function withChanges(files: Files, changes: ReadonlyMap<string, string | undefined>): Files {
  const all = new Map(Object.entries(files));
  for (const [path, text] of changes) {
    if (text === undefined) all.delete(path);
    else if (all.get(path)?.trim() !== text) all.set(path, text);
  }
  return Object.fromEntries(all);
}

const ruledFiles = (files: Files): Files =>
  Object.fromEntries(
    Object.entries(files).flatMap(([path, text]) => (RULED_FILE.test(path) ? [[path, text.trim()]] : [])),
  );

const digest = (files: Files): number => crc32(Object.entries(files).map(String).sort().join('\n'));

export class SimulatedSysfs implements Kernel {
  readonly memory: Map<string, string>;
  readonly #hardware: Hardware;
  readonly #caps: Map<number, number>;
  readonly #refusals: Map<string, string>;
  /** The overlay. Undefined marks a removed file. */
  readonly #changes = new Map<string, string | undefined>();
  /** The listings of folders in which files were added or removed. */
  readonly #listings = new Map<string, readonly string[]>();
  #cpus: Map<number, Cpu> | undefined;
  #allOnline = true;
  #isTouched = false;

  constructor(hardware: Hardware, { caps = {}, refusals = {}, memory = {} }: DriverState = {}) {
    this.#hardware = hardware;
    this.#caps = new Map(Object.entries(caps).map(([cpu, khz]) => [Number(cpu), khz]));
    this.#refusals = new Map(Object.entries(refusals));
    this.memory = new Map(Object.entries(memory));
  }

  readFile(path: string): string | undefined {
    return this.#isOffline(path) ? undefined : this.read(path);
  }

  writeFile(path: string, text: string): void {
    if (this.readFile(path) === undefined) throw gone(`/sys/${path}`);
    const errno = this.#refusals.get(path) ?? this.#store(path, text.trim());
    if (errno !== undefined) throw refusal(`/sys/${path}`, text, errno);
  }

  #isOffline(path: string): boolean {
    this.cpus();
    return !this.#allOnline && DRIVERS.some((driver) => driver.isOffline?.(this, path));
  }

  /** A file with no rule stores the text as it is. */
  #store(path: string, text: string): Errno {
    this.#isTouched = true;
    const rule = RULES[rankOf(path)];
    if (rule) return rule.store(this, { path, text, parts: rule.files.exec(path)?.slice(1) ?? [] });
    this.show(path, text);
    return undefined;
  }

  setCap(cpu: number, khz: number | undefined): void {
    this.#isTouched = true;
    changeBounds(this, [policyOf(this, cpu)], () => {
      if (khz === undefined) this.#caps.delete(cpu);
      else this.#caps.set(cpu, khz);
    });
  }

  setRefusal(path: string, errno: string | undefined): void {
    this.#isTouched = true;
    if (errno === undefined) this.#refusals.delete(path);
    else this.#refusals.set(path, errno);
  }

  /** Call it when a CPU has gone online or offline. */
  hotplug(cpu: number): void {
    this.#cpus = undefined;
    if (this.cpus().get(cpu)?.online) for (const driver of DRIVERS) driver.cameOnline?.(this, cpu);
  }

  /** Replays as a write each file that was edited since it was saved as `shown`. An edit stays even if refused. */
  replayEdits(shown: Files): void {
    const edits = Object.entries(shown).flatMap(([path, before]) => {
      const text = this.read(path);
      return text === undefined || text === before ? [] : [{ path, before, text }];
    });
    for (const { path, before } of edits) this.show(path, before);
    for (const { path, text } of edits.sort((a, b) => rankOf(a.path) - rankOf(b.path)))
      if (this.#store(path, choiceIn(text) ?? text)) this.show(path, text);
    for (const driver of DRIVERS) driver.completeEdits?.(this);
  }

  /** The snapshot's new `sysfs` and `drivers`. Driver state is dropped once the machine is back where it began. */
  save(files: Files, before: DriverState = {}): Pick<Snapshot, 'sysfs' | 'drivers'> {
    if (!this.#isTouched && this.#changes.size === 0) return {};
    const sysfs = withChanges(files, this.#changes);
    const shown = ruledFiles(sysfs);
    const origin = before.origin ?? digest(ruledFiles(files));
    const isAsBefore = origin === digest(shown) && !this.#hasHiddenState(Object.keys(shown));
    const drivers = Object.entries<unknown>({
      ...before,
      caps: this.#caps.size > 0 ? Object.fromEntries(this.#caps) : undefined,
      refusals: this.#refusals.size > 0 ? Object.fromEntries(this.#refusals) : undefined,
      origin: isAsBefore ? undefined : origin,
      memory: isAsBefore ? undefined : Object.fromEntries(this.memory),
      shown: isAsBefore ? undefined : shown,
    }).filter(([, value]) => value !== undefined);
    return { sysfs, drivers: drivers.length > 0 ? Object.fromEntries(drivers) : undefined };
  }

  /** Whether `memory` matters: a trial write has another effect with it than with the files alone. */
  #hasHiddenState(paths: readonly string[]): boolean {
    if (this.#caps.size > 0) return true;
    const now: Hardware = {
      ...this.#hardware,
      readFile: (path) => this.read(path),
      listFolder: (path) => this.list(path),
    };
    const withMemory = new SimulatedSysfs(now, { memory: Object.fromEntries(this.memory) });
    const filesOnly = new SimulatedSysfs(now);
    return PROBES.some(([ending, text]) => {
      // Reverse order writes uncore clusters before their package, whose write would move their bound.
      const probed = paths
        .filter((path) => path.endsWith(ending))
        .sort()
        .reverse();
      if (probed.some((path) => withMemory.#store(path, text) !== filesOnly.#store(path, text))) return true;
      return paths.some((path) => withMemory.read(path) !== filesOnly.read(path));
    });
  }

  identity(): Identity {
    return this.#hardware.identity();
  }

  isBefore(major: number, minor: number): boolean {
    const [ownMajor = NaN, ownMinor = NaN] = this.#hardware.kernelRelease()?.split(/\D/).map(Number) ?? [];
    return ownMajor < major || (ownMajor === major && ownMinor < minor);
  }

  cpus(): ReadonlyMap<number, Cpu> {
    if (this.#cpus) return this.#cpus;
    const cpus = this.#hardware.cpus();
    this.#allOnline = cpus.every((cpu) => cpu.online);
    return (this.#cpus = new Map(cpus.map((cpu) => [cpu.id, cpu])));
  }

  msr(cpu: number, register: number): bigint | undefined {
    const value = attempt(() => this.#hardware.readMsr(cpu, register));
    return value instanceof KnobError ? undefined : value;
  }

  cap(cpu: number): number {
    return this.#caps.get(cpu) ?? Infinity;
  }

  read(path: string): string | undefined {
    return this.#changes.has(path) ? this.#changes.get(path) : this.#hardware.readFile(path);
  }

  list(folder: string): readonly string[] {
    return this.#listings.get(folder) ?? this.#hardware.listFolder(folder);
  }

  show(path: string, text: string | number): void {
    const now = this.read(path);
    if (now !== undefined && now !== String(text)) this.#changes.set(path, String(text));
  }

  hide(path: string): void {
    const text = this.read(path);
    if (text === undefined) return;
    this.memory.set(`${path}#hidden`, text);
    this.#addOrRemove(path, undefined);
  }

  reveal(path: string, text?: string): void {
    const found = this.read(path) ?? this.memory.get(`${path}#hidden`) ?? text;
    this.memory.delete(`${path}#hidden`);
    if (found !== undefined) this.#addOrRemove(path, found);
  }

  #addOrRemove(path: string, text: string | undefined): void {
    const slash = path.lastIndexOf('/');
    const [folder, name] = [path.slice(0, slash), path.slice(slash + 1)];
    const others = this.list(folder).filter((one) => one !== name);
    this.#listings.set(folder, text === undefined ? others : [...others, name].sort());
    this.#changes.set(path, text);
  }
}
