// From hwlatdetect's flags to a scan's parameters.
import { parseDuration, parseLatency } from '../../common/duration.ts';
import { InputError } from '../../common/errors.ts';
import { parseInput, type Path } from '../../common/parse.ts';
import { type ScanParameters, scanParameters } from '../../crds/scan-parameters.ts';
import type { Arguments } from './arguments.ts';

export interface Settings {
  seconds: number;
  thresholdUs: number;
  hardlimitUs: number;
  windowUs: number;
  widthUs: number;
  /** N, for the output of rt-tests 2.N. */
  release: number;
  parameters: ScanParameters;
}

const DEFAULTS = { seconds: 120, thresholdUs: 10, windowUs: 1_000_000, widthUs: 500_000 };

function readTime(given: Arguments, flag: keyof Arguments, unit: 's' | 'us'): number | undefined {
  const text = given[flag];
  if (typeof text !== 'string') return undefined;
  try {
    const ns = flag === 'hardlimit' ? parseLatency(text) : parseDuration(text, unit);
    return unit === 's' ? ns / 1e9 : Math.floor(ns / 1e3);
  } catch (error) {
    throw error instanceof InputError ? new InputError(`--${flag}: ${error.message}`) : error;
  }
}

function readRelease(text = '2.4'): number {
  const minor = /^v?2\.([4-9]|10)$/.exec(text.trim())?.[1];
  if (minor === undefined) throw new InputError(`--compat: "${text}" is not a release from 2.4 to 2.10`);
  return Number(minor);
}

/** As in the original, the window is applied first, and each of the two makes room for itself in the other. */
function fitWidth(
  window: number | undefined,
  width: number | undefined,
): { windowUs: number; widthUs: number } {
  const windowUs = window ?? DEFAULTS.windowUs;
  const widthUs = width ?? (windowUs < DEFAULTS.widthUs ? Math.floor(windowUs / 2) : DEFAULTS.widthUs);
  return { widthUs, windowUs: widthUs > windowUs ? 2 * widthUs : windowUs };
}

function flagAt(path: Path): string {
  const field = String(path.at(-1));
  return `--${{ cpus: 'cpu-list', maxLatency: 'hardlimit' }[field] ?? field}`;
}

export function settingsOf(given: Arguments): Settings {
  const seconds = readTime(given, 'duration', 's') ?? DEFAULTS.seconds;
  const askedUs = readTime(given, 'threshold', 'us') ?? DEFAULTS.thresholdUs;
  const hardlimitUs = Math.max(1, readTime(given, 'hardlimit', 'us') ?? askedUs);
  // A threshold above the limit would hide the gaps between the two, and pass a machine that has them.
  const thresholdUs = Math.max(1, Math.min(askedUs, hardlimitUs));
  const { windowUs, widthUs } = fitWidth(readTime(given, 'window', 'us'), readTime(given, 'width', 'us'));
  const fields = {
    duration: given.duration ?? seconds,
    threshold: thresholdUs,
    width: widthUs,
    window: windowUs,
    cpus: given['cpu-list'],
    engine: given.engine,
    allowBusy: given['allow-busy'],
    limits: { maxLatency: hardlimitUs },
  };
  const parameters = parseInput(scanParameters, fields, flagAt);
  return {
    seconds,
    thresholdUs,
    hardlimitUs,
    windowUs,
    widthUs,
    release: readRelease(given.compat),
    parameters,
  };
}
