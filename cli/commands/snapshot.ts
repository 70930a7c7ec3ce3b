import type { Command } from 'commander';
import { formatSnapshot } from '../../node-agent/hardware/snapshot.ts';
import { takeSnapshot } from '../../node-agent/knobs/take-snapshot.ts';
import { type NodeFlags, withNodeFlags, withOutputFlag } from '../flags.ts';
import { withKnobs } from '../knob-flags.ts';
import { warn } from '../output.ts';

export function define(command: Command): void {
  withOutputFlag(withNodeFlags(command))
    .description(
      'Prints this machine as a snapshot for --machine, always in JSON. It reads every CPU, isolated ones too.',
    )
    .action((flags: NodeFlags) =>
      withKnobs(flags, ({ catalogue }) => {
        const { snapshot, omissions } = takeSnapshot(catalogue.machine, catalogue.definitions);
        process.stdout.write(formatSnapshot(snapshot));
        for (const omission of omissions) warn(`the snapshot is incomplete: ${omission}`);
      }),
    );
}
