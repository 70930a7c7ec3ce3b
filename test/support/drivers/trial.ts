// quietnode on a rig: its commands, its agent, and others' actions, which a twin machine gets too.
import assert from 'node:assert/strict';
import { LOCAL_HOST } from '../../../node-agent/hardware/host.ts';
import { Catalogue } from '../../../node-agent/knobs/catalogue.ts';
import { loadDefinitions } from '../../../node-agent/knobs/definitions/load.ts';
import { MemoryJournalStore } from '../../../node-agent/tuning/journal/store.ts';
import { ManualTuner } from '../../../node-agent/tuning/manual.ts';
import { openTuner, type Tuner } from '../../../node-agent/tuning/tuner.ts';
import {
  act,
  CPUS,
  type FileName,
  FILES,
  FUNCTIONS,
  type OpenRig,
  readAll,
  readFiles,
  type Rig,
  type Shape,
} from './rig.ts';

export const DEFINITIONS = loadDefinitions();

export class Killed extends Error {}

/** "cpus=0-1 function=1 optional" */
export function selectorOf(words: string): any {
  const entries = (words.match(/\S+/g) ?? []).map((word) => {
    const [key, value = true] = word.split('=');
    return key === 'function' ? ['devices', [FUNCTIONS[Number(value)]]] : [key, value];
  });
  return Object.fromEntries(entries);
}

/** "frequency-min-mhz=1600 cpus=0" */
export function settingOf(text: string): any {
  const [, knob, value, rest] = /^(\S+)=(\S+)(.*)$/.exec(text);
  return { knob, value: /^\d+$/.test(value) ? Number(value) : value, ...selectorOf(rest) };
}

export class Trial {
  readonly rig: Rig;
  readonly store = new MemoryJournalStore();
  /** What others have done, in order. */
  readonly actions: string[] = [];
  /** How many files have been written. */
  writes = 0;
  #agent: Tuner | undefined;
  #generation = 0;
  #writesLeft = Infinity;

  constructor(rig: Rig) {
    this.rig = rig;
    const [writeFile, writeJournal] = [
      rig.machine.writeFile.bind(rig.machine),
      this.store.write.bind(this.store),
    ];
    const survive = () => {
      if (this.#writesLeft-- <= 0) throw new Killed();
    };
    rig.machine.writeFile = (path, text) => (survive(), this.writes++, writeFile(path, text));
    this.store.write = (text) => (survive(), writeJournal(text));
  }

  /** The next command dies after so many writes, to files and to the journal. It then throws Killed. */
  killAfter(writes: number) {
    this.#writesLeft = writes;
  }

  restart() {
    this.#agent = undefined;
  }

  async #run<T>(command: () => Promise<T>): Promise<T> {
    try {
      return await command();
    } catch (error) {
      this.restart();
      throw error;
    } finally {
      this.#writesLeft = Infinity;
      this.rig.rest();
    }
  }

  async #tuner(manager: 'agent' | 'cli') {
    const hardware = { hardware: this.rig.machine, journalStore: this.store, loadedDefinitions: DEFINITIONS };
    const open = () =>
      openTuner({
        host: LOCAL_HOST,
        definitions: [],
        stateDir: '',
        machine: undefined,
        manager,
        ...hardware,
      });
    return manager === 'cli' ? open() : (this.#agent ??= await open());
  }

  #profile(name: string, settings: string[], mode = 'Enforce'): any {
    const identity = { name, uid: name, generation: ++this.#generation, createdAt: '2026-01-01T00:00:00Z' };
    return { ...identity, priority: 0, mode, settings: settings.map(settingOf) };
  }

  #manual = () => new ManualTuner(new Catalogue(this.rig.machine, DEFINITIONS), this.store);

  /** See `act`. None may be refused. */
  byHand(...actions: string[]) {
    for (const action of actions) assert.equal(act(this.rig, action), undefined, action);
    this.actions.push(...actions);
    this.rig.rest();
  }

  trySet(...settings: string[]) {
    return this.#run(() => this.#manual().set(settings.map(settingOf)));
  }

  async set(...settings: string[]) {
    const result = await this.trySet(...settings);
    assert.ok(result.applied, JSON.stringify(result.settings));
    return result;
  }

  /** A `set` that must fail for this reason, and change nothing. Gives the message. */
  async refused(reason: string, ...settings: string[]) {
    const before = readAll(this.rig);
    const result = await this.trySet(...settings);
    const failed = result.settings.find(({ state }) => state === 'Failed');
    assert.deepEqual([result.applied, failed?.reason], [false, reason], JSON.stringify(result.settings));
    assert.deepEqual(readAll(this.rig), before);
    return failed.message;
  }

  reset(selector = '', ...knobs: string[]) {
    return this.#run(() => this.#manual().reset({ ...selectorOf(selector), knobs }));
  }

  /** Gives the agent its whole set of profiles, by name. */
  tryApply(profiles: Record<string, string[]>) {
    const wanted = Object.entries(profiles).map(([name, settings]) => this.#profile(name, settings));
    return this.#run(async () => (await this.#tuner('agent')).apply(wanted));
  }

  /** Makes this the agent's one profile, or edits it. */
  async apply(...settings: string[]) {
    const [report] = (await this.tryApply({ profile: settings })).profiles;
    assert.equal(report.phase, 'Applied', JSON.stringify(report));
    return report;
  }

  async dryRun(...settings: string[]) {
    const before = this.writes;
    const report = await this.#run(async () =>
      (await this.#tuner('cli')).add([this.#profile('dry', settings, 'DryRun')]),
    );
    assert.equal(this.writes, before, 'a dry run wrote a file');
    return report.profiles[0];
  }

  /** What the agent does at a hotplug, a drift check or its start. */
  async check() {
    const agent = await this.#tuner('agent');
    await this.#run(() => agent.resume());
    return agent.stats().report;
  }

  reads(expected: Partial<Record<FileName, string | number>>) {
    const names = Object.keys(expected) as FileName[];
    assert.deepEqual(
      Object.fromEntries(names.map((name) => [name, readFiles(this.rig, name)])),
      Object.fromEntries(names.map((name) => [name, String(expected[name])])),
    );
  }

  /** Deletes the profiles and resets all. What is owed to an offline CPU is paid when it returns. */
  async takeOff() {
    this.byHand('refuse=');
    await this.tryApply({});
    await this.reset();
    for (const cpu of CPUS.filter((id) => !this.rig.machine.cpus()[id].online)) {
      this.byHand(`online=${cpu}`);
      await this.check();
    }
    assert.deepEqual((await this.reset()).owed, []);
  }
}

/** Each of these uncovers requests that the files before it may hide. */
const PROBES = [
  'cap=0',
  'no_turbo=0',
  'global_boost=1',
  'max=2147483647',
  'governor=powersave',
  'aspm_policy=default',
];

/** Every file, what changes with each probe, and the maximums once nothing hides them. */
function examine(rig: Rig): Record<string, string> {
  let before = readAll(rig);
  const found = { ...before };
  for (const probe of PROBES) {
    if (probe.startsWith('max='))
      found.uncovered = FILES.max.map((path) => rig.machine.readFile(path)).join(' ');
    if (act(rig, probe) === 'Absent') continue;
    const after = readAll(rig);
    for (const name in after) if (after[name] !== before[name]) found[`${name} after ${probe}`] = after[name];
    before = after;
  }
  return found;
}

/**
 * Takes everything off. The machine must then be like a twin that had only the others' actions, but for `unknowable`
 * files. Even then no maximum may be above the twin's, unless that list has "looser".
 */
export async function compareWithTwin(
  trial: Trial,
  open: OpenRig,
  shape: Shape,
  unknowable: readonly string[] = [],
) {
  await trial.takeOff();
  const found = examine(trial.rig);
  const twin = open(shape);
  for (const action of trial.actions) act(twin, action);
  const expected = examine(twin);
  const differences = Object.keys({ ...found, ...expected })
    .filter((key) => key !== 'uncovered')
    .filter((key) => found[key] !== expected[key] && !unknowable.includes(key.split(' ')[0]))
    .map((key) => `${key}: ${found[key] ?? 'no change'}, and on the twin ${expected[key] ?? 'no change'}`);
  assert.ok(differences.length === 0, differences.join('\n'));
  if (unknowable.includes('looser')) return;
  const [own, owners] = [found, expected].map((files) => files.uncovered.split(' ').map(Number));
  for (const cpu of CPUS)
    assert.ok(own[cpu] <= owners[cpu], `CPU ${cpu} ends at ${own[cpu]}, and on the twin at ${owners[cpu]}`);
}
