// One run of the drop-in, from its words to its exit code.
import { InputError } from '../../common/errors.ts';
import type { ScanResult } from '../../crds/scan-result.ts';
import { LOCAL_HOST } from '../../node-agent/hardware/host.ts';
import type { DetailedResult, ScanPaths, ScanProgress } from '../../node-agent/scan/protocol.ts';
import { inspectMachine, recoverTracer, runScanInDetail } from '../../node-agent/scan/run.ts';
import { defaultScanStateDir } from '../../node-agent/scan/state-dir.ts';
import { checkWritable, writeOutput } from '../report/output-file.ts';
import { stopSignal } from '../signals.ts';
import { type Arguments, HELP, parseArguments, USAGE, UsageError } from './arguments.ts';
import { type Sample, SampleLog } from './samples.ts';
import { type Settings, settingsOf } from './settings.ts';
import { debugLines, headerLines, sampleLine, smiLine, summaryLines } from './text.ts';

const EXIT = { passed: 0, notPassed: 1, usage: 2 };
/** How long the tsc engine may take to report a gap. */
const REPORTING_DELAY_SECONDS = 1;

const asText = (lines: readonly string[]): string => lines.map((line) => `${line}\n`).join('');
const say = (lines: readonly string[]): void => void process.stdout.write(asText(lines));
const note = (message: string): void => void process.stderr.write(`hwlatdetect: ${message}\n`);

class Run {
  readonly #given: Arguments;
  readonly #settings: Settings;
  readonly #log: SampleLog;
  #formatTime: ((sample: Sample) => string) | undefined;
  #hasStarted = false;

  constructor(given: Arguments) {
    this.#given = given;
    this.#settings = settingsOf(given);
    this.#log = new SampleLog(this.#settings.windowUs, (sample) => {
      if (given.watch) say([this.#lineOf(sample)]);
    });
  }

  #lineOf(sample: Sample): string {
    return sampleLine(sample, this.#settings.release, this.#formatTime?.(sample));
  }

  /** The tracer also reports a gap that reads as the limit itself. That is a doubt, but hwlatdetect prints no such sample. */
  #isOverThreshold(ns: number): boolean {
    return ns > this.#settings.thresholdUs * 1e3;
  }

  #inform(lines: readonly string[]): void {
    if (!this.#given.quiet) say(lines);
  }

  /** The header names the engine, so it waits for the first word from the scan. */
  #onProgress({ engine }: ScanProgress): void {
    this.#log.closeBefore(Date.now() / 1e3 - REPORTING_DELAY_SECONDS);
    if (this.#hasStarted) return;
    this.#hasStarted = true;
    if (engine === 'tsc' && this.#settings.parameters.engine === 'auto')
      note(
        'the hwlat tracer is not available, so the tsc engine is used; gaps that the OS caused are left out',
      );
    this.#inform(headerLines(this.#given, this.#settings, engine));
  }

  #conclude({ result, smisByCpu }: DetailedResult): void {
    const { report, watch } = this.#given;
    const { samples } = this.#log;
    const lines = samples.map((sample) => this.#lineOf(sample));
    const maxNs = this.#isOverThreshold(result.maxLatencyNs) ? result.maxLatencyNs : 0;
    this.#inform(summaryLines(samples, maxNs, this.#settings));
    if (result.smiCount !== null) {
      say(smisByCpu.map(smiLine));
      this.#inform([`SMIs during run: ${result.smiCount}`]);
    }
    try {
      if (report === undefined) return;
      writeOutput('--report', report, asText(lines));
      say([`report saved to ${report} (${samples.length} samples)`]);
    } finally {
      if (!watch) say(lines);
    }
  }

  async run(place: ScanPaths): Promise<ScanResult> {
    const { report, debug, 'time-format': format } = this.#given;
    if (report !== undefined) checkWritable('--report', report);
    if (format !== undefined)
      this.#formatTime = (await import('./strftime.ts')).formatTime.bind(null, format);
    if (debug) this.#inform(debugLines(this.#settings));
    const signal = stopSignal();
    const outcome = await runScanInDetail(this.#settings.parameters, {
      ...place,
      signal,
      onProgress: (progress) => this.#onProgress(progress),
      onGap: (gap) => {
        if (this.#isOverThreshold(gap.durationNs)) this.#log.add(gap);
      },
    });
    this.#log.closeBefore(Infinity);
    if (signal.aborted) say(['interrupted']);
    this.#conclude(outcome);
    const { sampling, verdict, reason, warnings = [] } = outcome.result;
    if (sampling && sampling.widthNs !== this.#settings.widthUs * 1e3 && !this.#given.quiet)
      note(
        `sampled ${sampling.widthNs / 1e3}us of every ${sampling.windowNs / 1e3}us, to fit the tracer's turns`,
      );
    for (const warning of warnings.filter((text) => text.includes('engine was not used'))) note(warning);
    if (verdict === 'Inconclusive') note(`inconclusive: ${reason}`);
    return outcome.result;
  }
}

async function cleanUp(place: ScanPaths): Promise<void> {
  await recoverTracer(place);
  const { tracer } = await inspectMachine(place.host);
  if (tracer.state === 'in-use') throw new InputError(`${tracer.detail}, so it was left alone`);
}

export async function detect(words: readonly string[]): Promise<number> {
  try {
    const given = parseArguments(words);
    const place = { host: LOCAL_HOST, stateDir: given['state-dir'] ?? defaultScanStateDir() };
    if (given.help) process.stdout.write(HELP);
    else if (given.cleanup) await cleanUp(place);
    else if ((await new Run(given).run(place)).verdict !== 'Passed') return EXIT.notPassed;
    return EXIT.passed;
  } catch (error) {
    if (error instanceof UsageError) console.error(`${USAGE}\nhwlatdetect: error: ${error.message}`);
    else console.error('hwlatdetect:', error instanceof InputError ? error.message : error);
    return error instanceof UsageError ? EXIT.usage : EXIT.notPassed;
  }
}
