import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { Command } from 'commander';
import { startOperator } from '../../operator/operator.ts';
import { durationFlag } from '../flags.ts';
import { keepHeapSmall } from '../heap.ts';
import { serve, type ServiceFlags, withServiceFlags } from '../service.ts';

interface Flags extends ServiceFlags {
  leaseNamespace?: string;
  leaseDuration: string;
  agentTimeout: string;
}

async function run(flags: Flags): Promise<void> {
  const leaseDurationMs = durationFlag('--lease-duration', flags.leaseDuration);
  const agentTimeoutMs = durationFlag('--agent-timeout', flags.agentTimeout);
  // Two processes on one host, or a pod and its restarted self, must not pass for each other.
  const identity = `${process.env.POD_NAME ?? hostname()}_${randomBytes(4).toString('hex')}`;
  keepHeapSmall();
  await serve('operator', flags, (context, namespace) => {
    const leaseNamespace = flags.leaseNamespace ?? process.env.POD_NAMESPACE ?? namespace ?? 'default';
    return startOperator(context, { identity, leaseNamespace, leaseDurationMs, agentTimeoutMs });
  });
}

export function define(command: Command): void {
  withServiceFlags(command, 9470)
    .description('Run the operator, which decides which node gets what, and when')
    .option(
      '--lease-namespace <name>',
      "where the replicas' Lease is (default: $POD_NAMESPACE, else the context's namespace)",
    )
    .option('--lease-duration <duration>', 'how long a standby waits for a silent leader', '15s')
    .option(
      '--agent-timeout <duration>',
      'how long an agent may take to answer before it is named as silent',
      '60s',
    )
    .action(run);
}
