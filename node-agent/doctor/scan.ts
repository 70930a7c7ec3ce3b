// What `quietnode doctor` says about scanning. It changes nothing.
import { accessSync, constants } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../common/errors.ts';
import type { HostPaths } from '../hardware/host.ts';
import { type Processor, readCpuSets, readProcessor, spareCpus } from '../hardware/cpu-sets.ts';
import type { Abilities } from '../scan/protocol.ts';
import { inspectMachine } from '../scan/run.ts';
import { isMeaningful, openSmiCounter } from '../hardware/smi-counter.ts';
import { distrustOfTsc } from '../scan/sampler/tsc/clock.ts';
import { type Check, fail, ok, warn } from './check.ts';

function checkEngines(host: HostPaths, processor: Processor, abilities: Abilities): Check[] {
  const { tracer, realTime, unreachable } = abilities;
  const distrust = distrustOfTsc(host, processor);
  const tracerRemedy =
    tracer.state === 'in-use'
      ? 'Wait for that to end, or use the tsc engine.'
      : 'Scans use the tsc engine. For the tracer, run as root on a kernel with CONFIG_HWLAT_TRACER.';
  return [
    distrust === undefined
      ? ok('tsc engine', `the time-stamp counter runs at ${(1 / abilities.nsPerTick).toFixed(2)} GHz`)
      : warn('tsc engine', distrust, 'Use the hwlat engine.'),
    tracer.state === 'free'
      ? ok('hwlat engine', tracer.detail)
      : warn('hwlat engine', tracer.detail, tracerRemedy),
    realTime
      ? ok('real-time priority', 'allowed')
      : warn(
          'real-time priority',
          'not allowed, so other tasks take time from the tsc engine, and wakeup cannot pass',
          'Run as root, in a cgroup that has real-time runtime.',
        ),
    unreachable === undefined
      ? ok('CPUs to scan', 'every online CPU is in reach')
      : warn(
          'CPUs to scan',
          `this process's cpuset lacks ${unreachable}`,
          "Scan as root with the host's cgroups writable, so that a scan can leave the cpuset.",
        ),
  ];
}

function checkSmiCounter(host: HostPaths, processor: Processor): Check {
  const name = 'SMI counter';
  const counter = openSmiCounter(host, processor, spareCpus(readCpuSets(host), [])[0] ?? 0);
  const reading = counter?.read();
  counter?.close();
  if (counter && reading !== undefined && isMeaningful(reading, processor)) return ok(name, counter.source);
  if (processor.virtual)
    return warn(name, "a virtual machine cannot see its host's SMIs", 'Run on the host.');
  const remedy =
    processor.vendor === 'GenuineIntel'
      ? 'Run as root, after `modprobe msr`.'
      : "Run as root. AMD processors count SMIs from Zen 2 on, through the kernel's perf events.";
  return warn(name, 'SMIs cannot be counted', remedy);
}

function checkIdleStates(host: HostPaths): Check {
  const path = join(host.dev, 'cpu_dma_latency');
  try {
    accessSync(path, constants.W_OK);
    return ok('idle states', 'the firmware test holds the CPUs out of deep idle');
  } catch {
    return warn('idle states', `${path} cannot be written`, "Run as root, with the host's /dev.");
  }
}

export async function scanChecks(host: HostPaths): Promise<Check[]> {
  try {
    const processor = readProcessor(host);
    return [
      ...checkEngines(host, processor, await inspectMachine(host)),
      checkSmiCounter(host, processor),
      checkIdleStates(host),
      processor.virtual
        ? warn('bare metal', 'this is a virtual machine, so scans measure the hypervisor', 'Scan the host.')
        : ok('bare metal', 'no hypervisor'),
    ];
  } catch (error) {
    const remedy = "Make the host's /proc and /sys readable, or reinstall quietnode.";
    return [fail('scans', messageOf(error), remedy)];
  }
}
