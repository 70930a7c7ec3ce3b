// Nodes under the stand-in drivers, and the words that the tuner's tests share.
import { parseJournal } from '../../../node-agent/tuning/journal/format.ts';
import { type FileName, readFiles, type Shape } from '../../support/drivers/rig.ts';
import { standInSnapshot } from '../../support/drivers/snapshot-rig.ts';
import { settingOf } from '../../support/drivers/trial.ts';
import { BUILT_IN, makeNode, profile, TestMachine } from '../knobs/support.ts';

type Node = ReturnType<typeof makeNode>;

export const LATENCY = (cpu: number) => `devices/system/cpu/cpu${cpu}/power/pm_qos_resume_latency_us`;
export const LATENCIES = Object.fromEntries([0, 1, 2, 3, 4, 5, 6, 7].map((cpu) => [LATENCY(cpu), '0']));
export const LOCKED_DOWN = { 'kernel/security/lockdown': 'none [integrity] confidentiality' };

export function driverNode(shape: Shape = {}, isolated: number[] = []) {
  const snapshot = standInSnapshot(shape);
  const cpus = snapshot.cpus.map((cpu) => ({ ...cpu, isolated: isolated.includes(cpu.id) }));
  return makeNode({}, BUILT_IN, new TestMachine({ ...snapshot, cpus }));
}

/** From settings such as "turbo=disabled cpus=0". */
export const named = (name: string, settings: string[], rest = {}) =>
  profile(name, settings.map(settingOf), rest);
export const set = (node: Node, ...settings: string[]) => node.hand.set(settings.map(settingOf));
/** By an agent that has just started. */
export const apply = async (node: Node, ...profiles) => (await node.start()).apply(profiles);
export const add = async (node: Node, ...profiles) => (await node.start({ manager: 'cli' })).add(profiles);

export const shown = (node: Node, name: FileName) => readFiles(node, name);
export const journalOf = (node: Node) => parseJournal(node.store.text);

/** As "knob@cpu", or "knob@package" for what belongs to no CPU. */
export const heldBits = (node: Node) =>
  journalOf(node)
    .holds.all()
    .map(({ knob, location }) => `${knob}@${location.cpu ?? location.package}`)
    .sort();

/** Puts `instead` in the way of each read of one file. It gets what the file holds. */
export function onRead({ machine }: Node, path: string, instead: (text: string) => string | undefined) {
  const read = machine.readFile.bind(machine);
  machine.readFile = (one) => (one === path ? instead(read(one)) : read(one));
}

/** The texts that are written to files from now on. */
export function textsWritten({ machine }: Node) {
  const [write, texts] = [machine.writeFile.bind(machine), []];
  machine.writeFile = (path, text) => (texts.push(text), write(path, text));
  return texts;
}
