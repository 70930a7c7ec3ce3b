import { copyFileSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { type Command, Option } from 'commander';
import { InputError, messageOf } from '../../common/errors.ts';
import { OBJECT_NAME } from '../../crds/names.ts';
import type { Service, ServiceContext } from '../../kube/service.ts';
import { startAgent } from '../../node-agent/controllers/agent.ts';
import { openFailureFolder } from '../../node-agent/controllers/failure-folder.ts';
import type { Scanner } from '../../node-agent/controllers/scanner.ts';
import { readBootId } from '../../node-agent/hardware/host.ts';
import { followAllocatable } from '../../node-agent/hardware/kubelet.ts';
import { makeStateDir, protectStateDir } from '../../node-agent/hardware/state-dir.ts';
import { registerScanMetrics } from '../../node-agent/metrics/scan.ts';
import { registerSmiMetrics } from '../../node-agent/metrics/smi.ts';
import { registerTuningMetrics } from '../../node-agent/metrics/tuning.ts';
import { packagePath } from '../../common/package.ts';
import { checkScan, recoverScans, runScan } from '../../node-agent/scan/run.ts';
import { openTuner } from '../../node-agent/tuning/tuner.ts';
import { durationFlag, type NodeFlags, type NodeOptions, nodeOptions, withNodeFlags } from '../flags.ts';
import { serve, type ServiceFlags, withServiceFlags } from '../service.ts';

interface Flags extends ServiceFlags, NodeFlags {
  node?: string;
  simulate?: boolean;
  driftInterval: string;
  checkIsolatedCpus?: boolean;
}

function nodeName(flags: Flags): string {
  const name = (flags.node ?? process.env.NODE_NAME ?? '').trim().toLowerCase();
  if (OBJECT_NAME.test(name)) return name;
  throw new InputError(
    `--node: "${name}" is not the name of a node; give the one that "kubectl get nodes" shows, or set NODE_NAME`,
  );
}

/** In a folder of its own, so that its journal never mixes with that of the real registers. */
function simulated(options: NodeOptions): NodeOptions {
  const stateDir = join(options.stateDir, 'simulated');
  const machine = join(stateDir, 'machine.json');
  try {
    makeStateDir(stateDir);
    if (!existsSync(machine)) copyFileSync(packagePath('examples/machines/xeon.json'), machine);
  } catch (error) {
    throw new InputError(
      `--simulate: cannot write ${machine} (${messageOf(error)}); choose another --state-dir`,
    );
  }
  return { ...options, stateDir, machine };
}

async function start(context: ServiceContext, flags: Flags, node: string): Promise<Service> {
  const { registry, log } = context;
  const options = flags.simulate ? simulated(nodeOptions(flags)) : nodeOptions(flags);
  const { host, stateDir } = options;
  const driftIntervalMs = durationFlag('--drift-interval', flags.driftInterval);
  protectStateDir(stateDir);
  const bootId = readBootId(host);
  if (options.machine === undefined)
    await followAllocatable(host, {
      intervalMs: driftIntervalMs,
      signal: context.signal,
      onProblem: (error) => log.warn({ error }, "keeping the kubelet's last answer"),
    });
  const tuner = await openTuner({
    ...options,
    manager: 'agent',
    log,
    driftIntervalMs,
    checkIsolatedCpus: flags.checkIsolatedCpus,
  });
  registerTuningMetrics(registry, tuner);
  const smis = registerSmiMetrics(registry, host);
  await recoverScans(options).catch((error: unknown) =>
    log.error({ error: messageOf(error) }, 'cannot clean up after the last scan'),
  );
  const scanner: Scanner = {
    ...registerScanMetrics(registry),
    run: (parameters, signal, onInterim, onProgress) =>
      runScan(parameters, { host, stateDir, signal, onInterim, onProgress }),
    check: (parameters, signal) => checkScan(parameters, { host, stateDir, signal }),
  };
  const failureFolder = openFailureFolder(stateDir);
  const agent = startAgent(context, { node, bootId, tuner, scanner, failureFolder });
  return { ...agent, stopped: agent.stopped.finally(() => smis.close()) };
}

export function define(command: Command): void {
  withServiceFlags(withNodeFlags(command), 9471)
    .description('Run the node agent, which tunes and scans this node as the operator asks')
    .option('--node <name>', 'the name of this Node (default: $NODE_NAME)')
    .option('--drift-interval <duration>', 'how often to check the registers for drift', '60s')
    .option(
      '--check-isolated-cpus',
      'check isolated and allocatable CPUs for drift too, which interrupts them',
    )
    .addOption(
      new Option(
        '--simulate',
        'use a copy of the bundled example snapshot in place of the registers',
      ).conflicts('machine'),
    )
    .action(async (flags: Flags) => {
      const node = nodeName(flags);
      await serve('agent', flags, (context) => start(context, flags, node));
    });
}
