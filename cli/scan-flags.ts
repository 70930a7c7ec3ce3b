// The fields of a LatencyScan, as the flags of `quietnode scan`.
import { type Command, InvalidArgumentError } from 'commander';
import { InputError } from '../common/errors.ts';
import { parseInput, type Path } from '../common/parse.ts';
import { clip } from '../common/wording.ts';
import { type ScanParameters, scanParameters } from '../crds/scan-parameters.ts';
import { addToList } from './flags.ts';

export type ParameterFlags = Partial<
  Record<
    | 'tests'
    | 'duration'
    | 'threshold'
    | 'width'
    | 'window'
    | 'cpus'
    | 'engine'
    | 'load'
    | 'wakeupInterval'
    | 'wakeupPriority'
    | 'wakeupPercentile'
    | 'maxLatency'
    | 'maxSmiCount'
    | 'maxNoise'
    | 'maxWakeup',
    string
  > & { allowBusy: boolean }
>;

function flagAt([field, inner]: Path, flags: ParameterFlags): string {
  if (field === 'wakeup')
    return `--wakeup-${String(inner ?? (flags.wakeupInterval === undefined ? 'priority' : 'interval'))}`;
  return `--${String(field === 'limits' ? inner : field).replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

function wholeNumber(flag: string, text: string | undefined, range: string): number | undefined {
  if (text === undefined) return undefined;
  if (/^\s*\d{1,15}\s*$/.test(text)) return Number(text);
  throw new InputError(`${flag}: must be a whole number ${range}, not "${clip(text, 64)}"`);
}

function percentileRule(text: string | undefined): { percent: number; max: string } | undefined {
  if (text === undefined) return undefined;
  const [, percent, max] = /^\s*(\d+(?:\.\d+)?)\s*(?:%\s*)?[:=](.+)$/.exec(text) ?? [];
  if (percent !== undefined && max !== undefined) return { percent: Number(percent), max };
  throw new InputError(
    `--wakeup-percentile: "${clip(text, 64)}" is not a percentage and a time; write it like 99.9999:10us`,
  );
}

export function parametersOf(flags: ParameterFlags): ScanParameters {
  const { duration, threshold, width, window, cpus, engine, load, maxLatency, maxNoise, maxWakeup } = flags;
  const limits = {
    maxLatency,
    maxSmiCount: wholeNumber('--max-smi-count', flags.maxSmiCount, 'from 0'),
    maxNoise,
    maxWakeup,
    wakeupPercentile: percentileRule(flags.wakeupPercentile),
  };
  const interval = flags.wakeupInterval;
  const priority = wholeNumber('--wakeup-priority', flags.wakeupPriority, 'from 1 to 99');
  const wakeup = interval === undefined && priority === undefined ? undefined : { interval, priority };
  const tests = flags.tests?.split(/[\s,]+/).filter((name) => name !== '');
  const fields = { tests, duration, threshold, width, window, cpus, engine, load, wakeup, limits };
  return parseInput(scanParameters, { ...fields, allowBusy: flags.allowBusy }, (path) => flagAt(path, flags));
}

const addTests = (list: string, earlier: string | undefined): string =>
  earlier === undefined ? list : `${earlier},${list}`;

function oneLoad(kind: string, earlier: string | undefined): string {
  if (earlier === undefined || earlier === kind) return kind;
  throw new InvalidArgumentError(`It cannot be added to "${earlier}"; give one kind, or all.`);
}

export function withParameterFlags(command: Command): Command {
  return command
    .option('--tests <list>', 'any of firmware, noise and wakeup, with commas (default: firmware)', addTests)
    .option('--duration <time>', 'how long to run each test; a bare number is seconds', '2m')
    .option('--threshold <time>', 'record gaps above it; a bare number is microseconds, as below', '10us')
    .option('--width <time>', 'the sampling time in each window (default: all of the window)')
    .option('--window <time>', 'the period in which one width is sampled', '1s')
    .option(
      '--cpus <list>',
      'all, isolated, housekeeping, allocatable, reserved or a list such as 2-5,8 (default: all)',
      addToList,
    )
    .option(
      '--allow-busy',
      'also scan the CPUs of busy, pinned tasks of ordinary priority, and take their time',
    )
    .option('--engine <name>', 'hwlat (the kernel tracer), tsc (a loop in user space) or auto', 'auto')
    .option('--max-latency <time>', 'the longest gap that passes (default: the threshold)')
    .option('--max-smi-count <count>', 'the most SMIs that pass (default: no limit)')
    .option(
      '--max-noise <time>',
      'for noise, the longest gap of any cause that passes (default: --max-latency)',
    )
    .option('--max-wakeup <time>', 'for wakeup, the latest wake-up that passes (default: --max-latency)')
    .option(
      '--wakeup-percentile <percent:time>',
      'a second limit on nearly all wake-ups, such as 99.9999:10us',
    )
    .option('--wakeup-interval <time>', 'the time between wake-ups, from 50us to 1s (default: 1ms)')
    .option('--wakeup-priority <number>', 'the real-time priority of the thread that wakes (default: 95)')
    .option(
      '--load <kind>',
      'keep the unwatched CPUs busy: none (the default), cpu, memory, scheduler or all',
      oneLoad,
    );
}
