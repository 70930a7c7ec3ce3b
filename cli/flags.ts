// Flags that several commands share.
import { existsSync } from 'node:fs';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { parseDuration } from '../common/duration.ts';
import { InputError, messageOf } from '../common/errors.ts';
import { type HostPaths, LOCAL_HOST, POD_RESOURCES_DIR, withKubelet } from '../node-agent/hardware/host.ts';
import { defaultScanStateDir } from '../node-agent/scan/state-dir.ts';
import { defaultStateDir } from '../node-agent/hardware/state-dir.ts';

export interface HostFlags {
  devRoot: string;
  sysRoot: string;
  procRoot: string;
  modulesRoot: string;
  podResourcesDir: string;
}

export interface NodeFlags extends HostFlags {
  definitions?: string[];
  stateDir?: string;
  machine?: string;
}

/** What the tuning and scan code need to know of the machine that they run on. */
export interface NodeOptions {
  host: HostPaths;
  definitions: string[];
  stateDir: string;
  machine: string | undefined;
}

/** Lets a flag that takes a list be repeated. A name such as `isolated` cannot be joined to a list. */
export function addToList(list: string, earlier: string | undefined): string {
  if (earlier === undefined || earlier === list) return list;
  if ([earlier, list].every((one) => /^\s*\d/.test(one))) return `${earlier},${list}`;
  throw new InvalidArgumentError(
    `It cannot be added to "${earlier}"; give one name, or only lists of numbers.`,
  );
}

/** Lets a flag be repeated, and keeps each value. */
export const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

/** As `collect`, for a flag that also takes several values with commas between them. */
export const collectList = (list: string, earlier: string[] = []): string[] => [
  ...earlier,
  ...list.split(','),
];

/** For the names of profiles, which a manifest may spell in any letter case. */
export const collectNames = (list: string, earlier?: string[]): string[] =>
  collectList(list, earlier).map((name) => name.trim().toLowerCase());

export function withOutputFlag(command: Command): Command {
  return command.addOption(
    new Option('-o, --output <format>', 'how to print the result').choices(['text', 'json']).default('text'),
  );
}

export function withHostFlags(command: Command): Command {
  return command
    .option('--dev-root <dir>', "the host's /dev", LOCAL_HOST.dev)
    .option('--sys-root <dir>', "the host's /sys", LOCAL_HOST.sys)
    .option('--proc-root <dir>', "the host's /proc", LOCAL_HOST.proc)
    .option('--modules-root <dir>', "the host's kernel modules", LOCAL_HOST.modules)
    .option(
      '--pod-resources-dir <dir>',
      "the folder of the kubelet's socket, which tells the allocatable CPUs",
      POD_RESOURCES_DIR,
    );
}

export function withNodeFlags(command: Command): Command {
  command
    .option(
      '--definitions <dir>',
      'a folder with knobs/ and processors/, added to the built-in set; repeatable (default: $QUIETNODE_DEFINITIONS)',
      collect,
    )
    .option(
      '--state-dir <dir>',
      'where the journal of defaults is kept (default: /var/lib/quietnode for root, else ~/.local/state/quietnode; FILE.state with --machine)',
    )
    .option(
      '--machine <file>',
      'read and change this snapshot, not the hardware; a scan always watches the real CPUs',
    );
  return withHostFlags(command);
}

function hostOf(flags: NodeFlags, stateDir: string): HostPaths {
  const roots = { dev: flags.devRoot, sys: flags.sysRoot, proc: flags.procRoot, modules: flags.modulesRoot };
  return withKubelet(roots, stateDir, flags.podResourcesDir);
}

/** The folders of `--definitions`, or else the one in the environment. */
export function definitionFolders({ definitions }: Pick<NodeFlags, 'definitions'>): string[] {
  const folder = process.env.QUIETNODE_DEFINITIONS;
  if (definitions !== undefined || !folder) return definitions ?? [];
  if (existsSync(folder)) return [folder];
  throw new InputError(
    `QUIETNODE_DEFINITIONS: there is no folder ${folder}; correct the variable, or unset it`,
  );
}

export function nodeOptions(flags: NodeFlags): NodeOptions {
  const stateDir = flags.stateDir ?? defaultStateDir(flags.machine);
  return {
    host: hostOf(flags, stateDir),
    definitions: definitionFolders(flags),
    stateDir,
    machine: flags.machine,
  };
}

/** With --machine too a scan takes the real CPUs, so it must hold the real machine's lock. */
export function scanOptions(flags: NodeFlags): Pick<NodeOptions, 'host' | 'stateDir'> {
  const stateDir = flags.stateDir ?? defaultScanStateDir();
  return { host: hostOf(flags, stateDir), stateDir };
}

/** Reads a flag's duration, in which a bare number is seconds, into milliseconds. */
export function durationFlag(flag: string, text: string): number {
  let ms: number;
  try {
    ms = Math.round(parseDuration(text, 's') / 1e6);
  } catch (error) {
    throw new InputError(`${flag}: ${messageOf(error)}`);
  }
  if (ms < 100 || ms > 864e5)
    throw new InputError(`${flag}: "${text}" is out of range; give from 100ms to 24h`);
  return ms;
}
