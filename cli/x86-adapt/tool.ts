// What x86a_read and x86a_write share: their flags, their list of items and their complaints.
import { type Command, InvalidArgumentError } from 'commander';
import { clip, nearest } from '../../common/wording.ts';
import { attempt, KnobError } from '../../node-agent/hardware/failure.ts';
import { isVirtual } from '../../node-agent/hardware/machine.ts';
import { locate, type View } from '../../node-agent/knobs/locate.ts';
import { nameIds } from '../../node-agent/knobs/selection.ts';
import type { ManualTuner } from '../../node-agent/tuning/manual.ts';
import { type NodeFlags, withNodeFlags } from '../flags.ts';
import { withKnobs } from '../knob-flags.ts';
import { EXIT, printable, warn } from '../output.ts';
import { cautions } from '../render/tuning.ts';
import { type Item, type Kind, listItems, listUnits, type Unit } from './items.ts';

export const EXIT_NO_SUCH_UNIT = 255;
/** x86_adapt's own number for "every CPU". */
const ALL = -1;

export interface ToolFlags extends NodeFlags {
  item?: string;
  node?: boolean;
  cpu?: number;
  value?: string;
  hex?: boolean;
  verbose?: boolean;
  help?: boolean;
}

export interface Request {
  flags: ToolFlags;
  /** Words that belong to no flag. */
  strays: string[];
  knobs: ManualTuner;
  view: View;
  kind: Kind;
  items: Item[];
  /** The CPU or node that was named, if one was. */
  id: number | undefined;
  /** Those that are meant. None if the one named does not exist. */
  units: Unit[];
}

/** x86_adapt's tools keep the last of a repeated flag, and drop the others without a word. */
export function once<T>(value: T, earlier: T | undefined): T {
  if (earlier === undefined || earlier === value) return value;
  throw new InvalidArgumentError('The flag is given twice; run the tool once for each.');
}

function parseId(text: string, earlier: number | undefined): number {
  if (/^\s*(\+?\d{1,9}|-1)\s*$/.test(text)) return once(Number(text), earlier);
  throw new InvalidArgumentError(
    'Give one number. "quietnode get" and "quietnode set" take a list, in --cpus.',
  );
}

function requestOf(knobs: ManualTuner, flags: ToolFlags, strays: string[]): Request {
  const view = knobs.view();
  const kind = flags.node ? 'node' : 'CPU';
  const id = flags.cpu === ALL ? undefined : flags.cpu;
  const units = listUnits(view, kind).filter((unit) => id === undefined || unit.id === id);
  return { flags, strays, knobs, view, kind, items: listItems(view, kind), id, units };
}

/** Adds the flags that both tools have. `run` gives the exit code. */
export function defineTool(command: Command, run: (request: Request) => number | Promise<number>): void {
  command
    .helpOption(false)
    .option('-n, --node', 'NUMA nodes and their items, in place of CPUs and theirs')
    .option('-c, --cpu <number>', 'one CPU, or with -n one node (default: all)', parseId)
    .option('-H, --hex', 'values are hexadecimal')
    .option('-v, --verbose', 'describe each item that is listed, and tell of each write')
    .option('-h, --help', 'print this on standard error, and exit 1')
    .allowExcessArguments();
  withNodeFlags(command).action(async (flags: ToolFlags) => {
    if (flags.help) {
      process.stderr.write(command.helpInformation());
      process.exitCode = EXIT.failed;
      return;
    }
    await withKnobs(flags, async (knobs) => {
      process.exitCode = await run(requestOf(knobs, flags, command.args));
    });
  });
}

export const say = (text: string): void => void process.stdout.write(printable(text));

export function sayItems({ flags }: Request, items: readonly Item[], title: (item: Item) => string): void {
  for (const item of items)
    say(`Item ${title(item)}\n${flags.verbose ? `${item.description}\n` : ''}----------------\n`);
}

/** On standard error, because scripts parse the other stream. */
export function warnOfMachine({ view: { catalogue } }: Request): void {
  const { machine } = catalogue;
  cautions({ simulated: machine.simulated, virtualMachine: isVirtual(machine) }).forEach(warn);
}

export function explainNoUnit({ view, kind, id }: Request): string {
  const ids = listUnits(view, kind).map((unit) => unit.id);
  return `${kind} ${id} does not exist or is offline; choose from ${nameIds(kind, ids)}`;
}

function whyNoItem({ view, kind, items }: Request, name: string): string {
  const others = listItems(view, kind === 'CPU' ? 'node' : 'CPU');
  if (others.some((item) => item.name === name))
    return kind === 'CPU' ? 'it belongs to nodes; add -n' : 'it belongs to CPUs; leave -n out';
  const located = attempt(() => locate(view, view.catalogue.variants(name), {}));
  if (located instanceof KnobError && located.reason !== 'UnknownKnob') return located.cause;
  if (!(located instanceof KnobError) && located.targets[0]?.knob.scope === 'device')
    return 'it belongs to PCI devices; use "quietnode get" or "quietnode set" with --devices';
  const guess = nearest(
    name,
    [...items, ...others].map((item) => item.name),
  );
  return guess === undefined
    ? "x86_adapt's own knobs need their folder in --definitions or QUIETNODE_DEFINITIONS"
    : `did you mean "${guess}"?`;
}

export function explainNoItem(request: Request, name: string): string {
  return `the item "${clip(name, 128)}" is not available: ${whyNoItem(request, name)}`;
}

export function explainStrays({ strays }: Request): string {
  return `"${clip(strays.join(' '), 80)}" belongs to no flag; -c takes the number of one CPU or node, and -n takes none`;
}
