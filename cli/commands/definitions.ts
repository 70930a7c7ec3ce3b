import type { Command } from 'commander';
import { counted } from '../../common/wording.ts';
import { checkDefinitions, type CheckResult } from '../../node-agent/knobs/definitions/check.ts';
import { collect, definitionFolders, withOutputFlag } from '../flags.ts';
import { EXIT, type OutputFlags, print } from '../output.ts';

const errorsIn = ({ problems }: CheckResult): number =>
  problems.filter(({ severity }) => severity === 'error').length;

function renderResult(result: CheckResult): string {
  const { knobs, problems } = result;
  const errors = errorsIn(result);
  return [
    ...problems.map(({ file, line, severity, message }) => `${file}:${line}: ${severity}: ${message}`),
    `${counted(knobs.length, 'knob')} loaded, with ${counted(errors, 'error')} and ${counted(problems.length - errors, 'warning')}.`,
  ].join('\n');
}

export function define(command: Command): void {
  const check = command.description('Works with folders of knob definitions.').command('check');
  withOutputFlag(check)
    .description(
      'Reads a folder of definitions and says what is wrong or suspect. Exits 1 if a file does not load.',
    )
    .argument('<dir>', 'a folder with knobs/ and processors/')
    .option(
      '--definitions <dir>',
      'another folder whose processor groups it uses; repeatable (default: $QUIETNODE_DEFINITIONS)',
      collect,
    )
    .action((folder: string, flags: OutputFlags & { definitions?: string[] }) => {
      const result = checkDefinitions(folder, definitionFolders(flags));
      print(flags, result, renderResult);
      if (errorsIn(result) > 0) process.exitCode = EXIT.failed;
    });
}
