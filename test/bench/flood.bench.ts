// The real scan, fed by stand-in samplers for 768 CPUs that are each over the threshold 1,000 times a second.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parse } from 'yaml';
import type { ScanResult } from '../../crds/scan-result.ts';
import { RING_BYTES } from '../../node-agent/scan/sampler/native/layout.ts';
import { removeScratch, ROOT, startProcess } from '../support/cli.ts';
import { floodedMachine, type Stall, withStandIns } from './flood-machine.ts';
import { atMost } from './targets.ts';

const CPUS = Number(process.env.CPUS ?? 768);
const SECONDS = Number(process.env.SECONDS ?? 10);
const LIMIT_MIB = parseInt(
  parse(readFileSync(join(ROOT, 'helm/values.yaml'), 'utf8')).agent.resources.limits.memory,
);
/** The agent's target. The command stands in for it, and counts as this much unless it takes more. */
const AGENT_MIB = 70;
/** What the kernel charges to a process besides its pages and page tables: its stack, task, files and mappings. */
const KERNEL_KIB = 48;
/** A scan's caller stops a phase that is this much overdue. */
const OVERTIME_S = 15;
const STALL: Stall = { cpu: CPUS - 1, atNs: Math.round(0.7 * SECONDS) * 1e9, durationNs: 300_000 };
const ALL = 'firmware,noise,wakeup';

interface Case {
  name: string;
  flags: string;
  verdict: ScanResult['verdict'];
  stall?: Stall;
  /** The scan's process runs so seldom that the rings overflow. */
  isStarved?: boolean;
}

const CASES: Case[] = [
  { name: 'firmware, ticks over the limit', flags: '--tests firmware --engine tsc', verdict: 'Passed' },
  { name: 'noise', flags: '--tests noise --max-latency 20us', verdict: 'Passed' },
  { name: 'wakeup', flags: '--tests wakeup --max-latency 20us', verdict: 'Passed' },
  { name: 'all three', flags: `--tests ${ALL} --engine tsc --max-latency 20us`, verdict: 'Passed' },
  { name: 'all three, one SMI', flags: `--tests ${ALL} --engine tsc`, verdict: 'Failed', stall: STALL },
  { name: 'starved, ticks over the limit', flags: '--engine tsc', verdict: 'Passed', isStarved: true },
  { name: 'starved, one SMI', flags: '--engine tsc', verdict: 'Failed', stall: STALL, isStarved: true },
];

function read(pid: number | undefined, file: string) {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'utf8');
  } catch {
    return '';
  }
}

const parents = new Map<number, number>();

function childrenOf(parent: number | undefined) {
  const pids = readdirSync('/proc').map(Number).filter(Boolean);
  for (const pid of pids.filter((id) => !parents.has(id)))
    parents.set(pid, Number(/\) . (\d+)/.exec(read(pid, 'stat'))?.[1]));
  return pids.filter((pid) => parents.get(pid) === parent);
}

function mibOf(pid: number | undefined, ...fields: string[]) {
  const status = read(pid, 'status');
  return (
    fields.reduce((sum, name) => sum + +(new RegExp(`${name}:\\s+(\\d+)`).exec(status)?.[1] ?? 0), 0) / 1024
  );
}

/** A ring counts whole, for as long as the scan's process has it mapped. The samplers are all alike. */
function memoryOf(caller: number | undefined) {
  const [scan] = childrenOf(caller);
  const samplers = childrenOf(scan);
  return {
    agent: Math.max(AGENT_MIB, mibOf(caller, 'VmRSS')),
    scan: mibOf(scan, 'RssAnon', 'RssFile', 'VmPTE'),
    rings: ((read(scan, 'maps').split('quietnode-ring').length - 1) * RING_BYTES) / 2 ** 20,
    samplers: samplers.length * (mibOf(samplers[0], 'RssAnon', 'VmPTE') + KERNEL_KIB / 1024),
  };
}

const sum = (parts: object) => Object.values(parts).reduce((total, part) => total + part, 0);

async function scan({ flags, stall, isStarved }: Case, machine: string[]) {
  const args = ['scan', '-o', 'json', '--duration', String(SECONDS), ...machine, ...flags.split(' ')];
  parents.clear();
  const running = startProcess(process.execPath, [withStandIns({ stall, isStarved }), ...args]);
  const launchMs = Date.now();
  let peak = memoryOf(undefined);
  while (running.child.exitCode === null && running.child.signalCode === null) {
    const now = memoryOf(running.child.pid);
    if (sum(now) > sum(peak)) peak = now;
    await sleep(200);
  }
  await running.exited;
  if (!running.stdout) throw new Error(running.stderr);
  const result: ScanResult = JSON.parse(running.stdout);
  const [startS, seconds] = [Date.parse(result.startTime!), Date.now()].map((ms) => (ms - launchMs) / 1e3);
  return { peak, seconds, startS, result };
}

/** How far the result is from what the stand-ins put in: its verdict, each test's count, and each test's worst. */
function faultsOf({ verdict, stall }: Case, result: ScanResult) {
  const planted = CPUS * SECONDS * 1000;
  return [
    ...(result.verdict === verdict ? [] : [`${result.verdict}: ${result.reason}`]),
    ...result.tests!.flatMap(({ name, samples, maxNs }) => {
      const counted = name === 'firmware' ? result.gaps.length + result.gapsOmitted : samples;
      return [
        ...(counted === planted ? [] : [`${name} counted ${counted} of ${planted}`]),
        ...(!stall || maxNs === stall.durationNs ? [] : [`${name} gives ${maxNs} ns as the worst`]),
      ];
    }),
  ];
}

console.log(
  `${CPUS} made-up CPUs, ${SECONDS} s a test. The samplers are STAND-INS: real processes that put 1,000 made-up samples ` +
    'a second into the real rings. Nothing is measured or traced.',
);
const machine = floodedMachine(CPUS);
for (const one of CASES.filter(({ name }) => new RegExp(process.env.CASE ?? '').test(name))) {
  const { peak, seconds, startS, result } = await scan(one, machine);
  const parts = Object.entries(peak).map(([name, mib]) => `${name} ${Math.round(mib)}`);
  const explained = (result.causes ?? []).reduce((total, { count }) => total + count, 0);
  const share = explained && `; ${Math.floor(explained / (CPUS * SECONDS * 10))}% of gaps got a cause`;
  const faults = faultsOf(one, result);
  console.log(
    `\n${one.name}: ${result.verdict} after ${seconds.toFixed(1)} s, ${startS.toFixed(1)} of them to start${share || ''}`,
  );
  atMost(`peak memory (${parts.join(', ')})`, sum(peak), LIMIT_MIB, ' MiB');
  const lateS = seconds - startS - SECONDS;
  if (result.tests!.length === 1) atMost('from its planned end to the verdict', lateS, OVERTIME_S, ' s');
  atMost(['wrong verdicts, counts and maxima', ...faults].join('; '), faults.length, 0);
}
removeScratch();
