import type { Command } from 'commander';
import { HELP } from '../hwlatdetect/arguments.ts';
import { detect } from '../hwlatdetect/detect.ts';

export function define(command: Command): void {
  command
    .description("Scans with hwlatdetect's flags, output and exit codes; also when called by that name.")
    // The words are read by hwlatdetect's rules, not by commander's.
    .helpOption(false)
    .allowUnknownOption()
    .passThroughOptions()
    .argument('[flags...]')
    .configureHelp({ formatHelp: () => HELP })
    .action(async (words: string[]) => {
      process.exitCode = await detect(words);
    });
}
