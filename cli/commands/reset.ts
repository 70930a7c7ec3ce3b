import type { Command } from 'commander';
import type { ResetResult } from '../../node-agent/tuning/reset.ts';
import { type NodeFlags, withNodeFlags, withOutputFlag } from '../flags.ts';
import { type TargetFlags, targetsOf, withKnobs, withTargetFlags } from '../knob-flags.ts';
import { EXIT, type OutputFlags, print } from '../output.ts';
import { cautions, describeWhere, renderOwed } from '../render/tuning.ts';

function renderResult({ restored, kept, owed }: ResetResult): string[] {
  const lines = [
    ...restored.map((row) => `Restored ${row.knob} on ${describeWhere(row)}.`),
    ...kept.map((row) => `Left ${row.knob} on ${describeWhere(row)}: ${row.message}`),
    ...renderOwed(owed),
  ];
  return lines.length > 0 ? lines : ['Nothing to restore.'];
}

export function define(command: Command): void {
  withOutputFlag(withNodeFlags(withTargetFlags(command)))
    .description('Restores the defaults of what "set" and "apply" changed, going on past errors.')
    .argument('[knob...]', 'only these knobs (default: all)')
    .option('--force', 'also restore what the node agent holds; an agent that still runs will set it again')
    .action((names: string[], flags: NodeFlags & OutputFlags & TargetFlags & { force?: boolean }) =>
      withKnobs(flags, async (knobs) => {
        const result = await knobs.reset({ ...targetsOf(flags), knobs: names, force: flags.force });
        const notes = cautions({ simulated: knobs.catalogue.machine.simulated, virtualMachine: false });
        print(flags, result, () => [...notes, ...renderResult(result)].join('\n'));
        if (result.kept.length > 0 || result.owed.some(({ state }) => state === 'Failed'))
          process.exitCode = EXIT.failed;
      }),
    );
}
