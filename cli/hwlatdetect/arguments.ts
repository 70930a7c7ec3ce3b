// hwlatdetect's command line. Python's argparse reads the original's, so any unique prefix names a flag.

const VALUED = ['duration', 'threshold', 'hardlimit', 'window', 'width', 'report', 'cpu-list'] as const;
const SWITCHES = ['debug', 'quiet', 'watch', 'help'] as const;
// These yield to the flags above, so that every abbreviation that rt-tests 2.4 to 2.10 takes still works.
const LATER_VALUED = ['time-format', 'compat', 'engine', 'state-dir'] as const;
const LATER_SWITCHES = ['cleanup', 'allow-busy'] as const;

type Valued = (typeof VALUED | typeof LATER_VALUED)[number];
type Switch = (typeof SWITCHES | typeof LATER_SWITCHES)[number];
export type Arguments = Partial<Record<Valued, string> & Record<Switch, true>>;

/** A command line that cannot be read. The original exits 2 for this, and 1 for any other error. */
export class UsageError extends Error {}

export const USAGE = 'usage: hwlatdetect [-h] [options]';

export const HELP = `${USAGE}

Tests for hardware and firmware latency, with the flags, output and exit codes of hwlatdetect in rt-tests.

options:
  -h, --help            show this help and exit
  --duration TIME       how long to test; a bare number is seconds (default: 120)
  --threshold TIME      record gaps above it; a bare number is microseconds, as below (default: 10)
  --hardlimit TIME      exit 1 if a gap is above it (default: the threshold)
  --window TIME         the period in which one width is sampled (default: 1s)
  --width TIME          the sampling time in each window (default: 500ms)
  --report FILE         write the samples to a file
  --cpu-list LIST       the CPUs to test, such as 1-3,5 (default: all)
  --debug               print the settings as they are worked out
  --quiet               print no header or summary
  --watch               print samples as they arrive
  --time-format FORMAT  a strftime format for the samples' times; %n is nanoseconds
  --cleanup             undo what a killed run left in tracefs, and exit
  --compat VERSION      the rt-tests release whose output to give, 2.4 to 2.10 (default: 2.4)
  --engine NAME         auto, hwlat or tsc (default: auto)
  --allow-busy          also test the CPUs of busy, pinned tasks of ordinary priority
  --state-dir DIR       where the lock of scans is kept

Times take the units us, ms, s, m, h, d and w; --hardlimit takes the first three.
`;

const isSwitch = (name: string): name is Switch =>
  [...SWITCHES, ...LATER_SWITCHES].some((flag) => flag === name);

function resolveFlag(given: string): Valued | Switch | undefined {
  for (const tier of [
    [...VALUED, ...SWITCHES],
    [...LATER_VALUED, ...LATER_SWITCHES],
  ]) {
    const matches = tier.filter((name) => name.startsWith(given));
    if (matches.length > 1)
      throw new UsageError(`ambiguous option: --${given} could match --${matches.join(', --')}`);
    if (matches.length === 1) return matches[0];
  }
  return undefined;
}

export function parseArguments(words: readonly string[]): Arguments {
  const parsed: Arguments = {};
  const rest = [...words];
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    const [, given, attached] = /^--([^=]+)(?:=(.*))?$/s.exec(word === '-h' ? '--help' : word) ?? [];
    const name = given === undefined ? undefined : resolveFlag(given);
    if (name === undefined) throw new UsageError(`unrecognized arguments: ${word}`);
    if (isSwitch(name)) {
      if (attached !== undefined) throw new UsageError(`argument --${name}: takes no value`);
      parsed[name] = true;
      continue;
    }
    const value = attached ?? takeValue(name, rest);
    // Scripts pass an unset variable as an empty value, which the original takes for the default.
    parsed[name] = value === '' ? undefined : value;
  }
  return parsed;
}

function takeValue(name: string, rest: string[]): string {
  const value = rest.shift();
  if (value === undefined || /^-(?![\d.]*$)/.test(value))
    throw new UsageError(`argument --${name}: expected one argument`);
  return value;
}
