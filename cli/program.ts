import { Command } from 'commander';
import { InputError } from '../common/errors.ts';
import { packageVersion } from '../common/package.ts';
import { clip } from '../common/wording.ts';
import { requireX86Linux } from '../node-agent/hardware/platform.ts';

/** A file in commands/ gives its command a description, flags and an action. */
interface CommandModule {
  define: (command: Command) => void;
}

const COMMANDS = [
  'apply',
  'scan',
  'audit',
  'hwlatdetect',
  'knobs',
  'get',
  'set',
  'reset',
  'x86a_read',
  'x86a_write',
  'definitions',
  'doctor',
  'snapshot',
  'report',
  'operator',
  'agent',
  'uninstall',
];

/** These read only files or a cluster, so they work on any machine. */
const PORTABLE = ['definitions', 'report', 'operator', 'uninstall'];

/** An unset variable in a script leaves a flag empty, or makes it take the next flag, such as --dry-run, for its value. */
function requireValues(command: Command): void {
  for (const option of command.options.filter(({ required }) => required)) {
    for (const value of [command.getOptionValue(option.attributeName()) as unknown].flat()) {
      if (typeof value !== 'string') continue;
      if (value.trim() === '')
        throw new InputError(`${option.long}: is empty; give it a value, or leave the flag out`);
      if (/^--[a-z]/.test(value) || command.options.some(({ short }) => short === value))
        throw new InputError(`${option.long}: has no value, as ${clip(value, 60)} is a flag; give it one`);
    }
  }
}

/** Loads only the command that was asked for; help and typos need them all. */
export async function buildProgram(asked?: string): Promise<Command> {
  const program = new Command('quietnode')
    .description(
      'Sets x86 hardware knobs, and tests a machine for firmware stalls, OS noise and late wake-ups.',
    )
    .version(packageVersion())
    .enablePositionalOptions()
    .showHelpAfterError('Add --help to see the flags.')
    .hook('preAction', (_, command) => requireValues(command))
    .exitOverride();
  for (const name of asked !== undefined && COMMANDS.includes(asked) ? [asked] : COMMANDS) {
    const loaded = (await import(`./commands/${name}.ts`)) as CommandModule;
    const command = program.command(name);
    if (!PORTABLE.includes(name)) command.hook('preAction', requireX86Linux);
    loaded.define(command);
  }
  return program;
}
