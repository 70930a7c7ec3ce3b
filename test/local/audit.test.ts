// The audit on made-up /proc and /sys: four CPUs in two cores, of which 2 and 3 are isolated by the book.
import { chmodSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { scanParameters, toScanPlan } from '../../crds/scan-parameters.ts';
import { audit } from '../../node-agent/audit/audit.ts';
import { readCpuSets } from '../../node-agent/hardware/cpu-sets.ts';
import { LOCAL_HOST } from '../../node-agent/hardware/host.ts';
import { checkScan, runScan } from '../../node-agent/scan/run.ts';
import { checkIsolation } from '../../node-agent/scan/sampler/check-isolation.ts';
import { quietnode, scratch } from '../support/cli.ts';

type Files = Record<string, string | undefined>;
const CPU = 'sys/devices/system/cpu';
const SYSCTL = 'proc/sys/kernel';
const CLOCK = 'sys/devices/system/clocksource/clocksource0/current_clocksource';
const ARGUMENTS = 'ro isolcpus=managed_irq,domain,2-N nohz_full=2-3';
const STABLE_TSC = 'cpu:type:x86,ven0000fam0006mod008F:feature:,0000,0068,0078,0121';
const interrupts = (count: number) =>
  `   CPU0 CPU1 CPU2 CPU3\nLOC: 9 9 4294967295 ${count} Local timer interrupts`;

function task(pid: number, name: string, allowed: string, { lastCpu = 0, flags = 0 } = {}) {
  const fields = Object.assign(Array(49).fill(0), { 5: flags, 35: lastCpu });
  return {
    [`proc/${pid}/comm`]: name,
    [`proc/${pid}/task/${pid}/stat`]: `${pid} (${name}) S ${fields.join(' ')}`,
    [`proc/${pid}/task/${pid}/status`]: `Name:\t${name}\nCpus_allowed_list:\t${allowed}`,
  };
}

const irq = (number: number, handler: string, cpus: string) => ({
  [`proc/irq/${number}/${handler}/.keep`]: '',
  [`proc/irq/${number}/effective_affinity_list`]: cpus,
  [`proc/irq/${number}/smp_affinity_list`]: '0-3',
});
const MANAGED = 'proc/irq/40/smp_affinity_list';

const QUIET: Files = {
  [`${CPU}/online`]: '0-3',
  [`${CPU}/isolated`]: '2-3',
  [`${CPU}/nohz_full`]: '2-3',
  [`${CPU}/modalias`]: STABLE_TSC,
  [`${CPU}/cpu2/topology/thread_siblings_list`]: '2-3',
  [`${CPU}/cpu3/topology/thread_siblings_list`]: '2-3',
  [CLOCK]: 'tsc',
  'sys/devices/virtual/workqueue/cpumask': '00000000,00000003',
  'sys/kernel/mm/transparent_hugepage/enabled': 'always madvise [never]',
  'proc/cmdline': ARGUMENTS,
  'proc/interrupts': interrupts(7),
  'proc/irq/default_smp_affinity': '3',
  'proc/irq/7/effective_affinity_list': '2',
  ...irq(30, 'eth0', '1'),
  ...irq(40, 'nvme0q3', '3'),
  [`${SYSCTL}/osrelease`]: '6.12.0-rt',
  [`${SYSCTL}/soft_watchdog`]: '1',
  [`${SYSCTL}/watchdog_cpumask`]: '0-1',
  [`${SYSCTL}/numa_balancing`]: '0',
  [`${SYSCTL}/sched_rt_runtime_us`]: '-1',
  [`${SYSCTL}/sched_rt_period_us`]: '1000000',
  ...task(2, 'kthreadd', '0-3'),
  ...task(3, 'rcuop/2', '0-1'),
  ...task(4, 'kworker/u8:1', '0-3', { flags: 0x04200000, lastCpu: 2 }),
  ...task(5, 'poller', '3', { lastCpu: 3 }),
};

function hostWith(changes: Files = {}) {
  const root = scratch();
  for (const [path, text] of Object.entries({ ...QUIET, ...changes })) {
    if (text === undefined) continue;
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), `${text}\n`, { mode: path === MANAGED ? 0o444 : 0o644 });
  }
  return { ...LOCAL_HOST, sys: join(root, 'sys'), proc: join(root, 'proc') };
}

async function notOk(host: ReturnType<typeof hostWith>, cpus = [2, 3]) {
  const findings = await audit({ host, cpus, sets: readCpuSets(host) });
  expect(findings).toHaveLength(12);
  for (const { status, remedy } of findings) expect(remedy === '').toBe(status === 'ok');
  return findings
    .filter(({ status }) => status !== 'ok')
    .map((one) => `${one.check} ${one.status} ${one.cpus}: ${one.message}`);
}

const cmdline = (text: string) => ({ 'proc/cmdline': text });

test.concurrent.each<[string, Files, RegExp[]]>([
  ['nothing on a node that is set up by the book', {}, []],
  [
    'a CPU that keeps its tick and callbacks',
    { [`${CPU}/nohz_full`]: '3' },
    [/^tick problem 2:/, /^rcu-callbacks problem 2:/],
  ],
  [
    'rcu_nocbs= in place of nohz_full=',
    { [`${CPU}/nohz_full`]: '(null)', ...cmdline(`${ARGUMENTS} rcu-nocbs=all`) },
    [/^tick problem 2,3:/],
  ],
  [
    'no argument after --',
    { [`${CPU}/nohz_full`]: '3', ...cmdline(`${ARGUMENTS} -- rcu_nocbs=2`) },
    [/^tick/, /^rcu-callbacks problem 2:/],
  ],
  ['a kernel that cannot offload callbacks', task(3, 'other', '0'), [/^rcu-callbacks problem 2,3:/]],
  ['a masked /proc/interrupts', { 'proc/interrupts': '' }, [/^tick unknown/]],
  ["a device's interrupt", irq(31, 'ice-TxRx-2', '2'), [/^irqs problem 2: .*31 \(ice-TxRx-2\)/]],
  ['the default for new interrupts', { 'proc/irq/default_smp_affinity': 'b' }, [/^irqs problem 3: A new/]],
  ['a managed interrupt', cmdline('isolcpus=2-3'), [/^managed-irqs problem 3: .*40 \(nvme0q3\)/]],
  ['workers', { 'sys/devices/virtual/workqueue/cpumask': '7' }, [/^workqueues problem 2:/]],
  [
    'a file that cannot be read',
    { 'sys/devices/virtual/workqueue/cpumask': undefined },
    [/^workqueues unknown .*cpumask/],
  ],
  [
    'an unpinned task on a CPU of isolcpus=',
    task(6, 'a) S (b', '0-3', { lastCpu: 2 }),
    [/^stray-tasks problem 2: 1 unpinned thread .*a\) S \(b/],
  ],
  [
    'every unpinned task, with no isolcpus=',
    { [`${CPU}/isolated`]: '' },
    [/^stray-tasks problem 2,3: .*kthreadd\.$/],
  ],
  ["a container's own tasks", task(2, 'sh', '0'), [/^stray-tasks unknown/]],
  [
    'a sibling at ordinary work',
    { [`${CPU}/cpu2/topology/thread_siblings_list`]: '0,2' },
    [/^smt-siblings problem 2: .*CPU 0 /],
  ],
  ['another clock', { [CLOCK]: 'hpet' }, [/^clock problem .*hpet/]],
  [
    'the watchdog of a TSC that lacks tsc_adjust',
    { [`${CPU}/modalias`]: STABLE_TSC.replace(',0121', '') },
    [/^clock problem .*watchdog/],
  ],
  [
    "the TSC's watchdog on an old kernel",
    { [`${SYSCTL}/osrelease`]: '5.10.0-30' },
    [/^clock problem .*watchdog/],
  ],
  [
    'no watchdog after tsc=nowatchdog',
    { [`${SYSCTL}/osrelease`]: '5.10.0', ...cmdline(`${ARGUMENTS} tsc=nowatchdog`) },
    [],
  ],
  ['a lock-up watchdog', { [`${SYSCTL}/watchdog_cpumask`]: '0-2' }, [/^watchdogs problem 2:/]],
  [
    'no watchdog that is off',
    { [`${SYSCTL}/watchdog_cpumask`]: '0-3', [`${SYSCTL}/soft_watchdog`]: '0' },
    [],
  ],
  [
    'huge pages',
    { 'sys/kernel/mm/transparent_hugepage/enabled': '[always] madvise never' },
    [/^transparent-huge-pages problem/],
  ],
  ['NUMA balancing', { [`${SYSCTL}/numa_balancing`]: '1' }, [/^numa-balancing problem/]],
  [
    'nothing that the kernel is built without',
    { [`${SYSCTL}/numa_balancing`]: undefined, 'sys/kernel/mm/transparent_hugepage/enabled': undefined },
    [],
  ],
  ['throttling', { [`${SYSCTL}/sched_rt_runtime_us`]: '950000' }, [/^rt-throttling problem .*950000/]],
  [
    'hidden sysctls',
    { [`${SYSCTL}/osrelease`]: undefined },
    [/^clock unknown/, /^watchdogs unknown/, /^numa-balancing unknown/, /^rt-throttling unknown/],
  ],
])('an audit finds %s', async (_, changes, expected) => {
  expect(await notOk(hostWith(changes))).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
});

test('a tick that runs despite nohz_full is found by its count', async () => {
  const host = hostWith();
  const found = notOk(host);
  writeFileSync(join(host.proc, 'interrupts'), interrupts(1_000_000));
  expect(await found).toEqual([expect.stringMatching(/^tick problem 3: Despite/)]);
});

test('a kernel that does not mark managed interrupts leaves them unknown', async () => {
  const host = hostWith({ ...cmdline('isolcpus=2-3'), ...irq(40, 'nvme0q3', '0') });
  chmodSync(join(host.proc, '..', MANAGED), 0o644);
  expect(await notOk(host)).toEqual([expect.stringMatching(/^managed-irqs unknown/)]);
});

test('the command audits the isolated CPUs, exits 1 only on a problem, and writes nothing', () => {
  const home = scratch();
  const run = (changes: Files, ...flags: string[]) => {
    const { sys, proc } = hostWith(changes);
    return quietnode(
      ['audit', '--sys-root', sys, '--proc-root', proc, '--pod-resources-dir', home, ...flags],
      { env: { HOME: home } },
    );
  };
  expect(run({ 'proc/interrupts': '' })).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^Audit of CPUs 2-3\n +unknown +tick/),
  });
  const { code, json } = run(irq(31, 'eth1', '3'), '--cpus', '3', '-o', 'json');
  expect([code, json()[2]]).toEqual([
    1,
    {
      check: 'irqs',
      status: 'problem',
      cpus: [3],
      message: 'Device interrupts go to CPU 3: 31 (eth1).',
      remedy: expect.stringContaining('irqaffinity='),
    },
  ]);
  expect(run({ [`${CPU}/isolated`]: '', [`${CPU}/nohz_full`]: '' })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('no isolated CPUs'),
  });
  expect(readdirSync(home)).toEqual([]);
});

describe('CPUs that are isolated only while a pod holds them', () => {
  const IRQS = 'globallyDisableIrqLoadBalancing: true';
  const BALANCE = 'cpu.balanceIsolated: false';
  const TUNED = 'nohz_full=2-3 tuned.non_isolcpus=00000003 systemd.cpu_affinity=0,1';
  const INTERRUPTS = { 'proc/irq/default_smp_affinity': 'f', ...irq(31, 'ice-TxRx-2', '2') };
  const BALANCED = { [`${CPU}/isolated`]: '', ...cmdline(`${TUNED} isolcpus=managed_irq,2-3`) };
  const STATIC = cmdline(`${TUNED} isolcpus=domain,managed_irq,2-3`);
  const DEFAULT_PROFILE = { ...BALANCED, ...INTERRUPTS };
  const NOISE = { tests: ['noise'], cpus: '2-3', duration: '12h' };

  function outcome(files: Files, fields: object = {}) {
    const host = hostWith(files);
    const plan = toScanPlan(scanParameters.parse({ ...NOISE, ...fields }));
    try {
      const warning = checkIsolation(plan, { host, cpus: [2, 3], sets: readCpuSets(host) });
      return warning === undefined ? 'runs' : `warns: ${warning}`;
    } catch (error) {
      return `refuses: ${error.message}`;
    }
  }

  test.each<[string, Files, object, string]>([
    ["OpenShift's default", DEFAULT_PROFILE, {}, `^refuses: .*CPUs 2-3.* Set ${IRQS} and ${BALANCE} in`],
    ['the same, for wakeup', DEFAULT_PROFILE, { tests: ['firmware', 'wakeup'] }, '^refuses: tests: wakeup'],
    ['the same, for firmware', DEFAULT_PROFILE, { tests: ['firmware'] }, '^runs'],
    ['the same, at a long limit', DEFAULT_PROFILE, { limits: { maxNoise: '101us' } }, `^warns: .*${IRQS}`],
    ['only the interrupts left', { ...STATIC, ...INTERRUPTS }, {}, `^refuses: .* Set ${IRQS} in`],
    ['only the balancing left', BALANCED, {}, `^warns: .* Set ${BALANCE} in`],
    ['no interrupt there yet', { ...BALANCED, 'proc/irq/default_smp_affinity': 'f' }, {}, '^warns'],
    [
      'both fields set, and an interrupt that has yet to move',
      { ...STATIC, ...irq(31, 'eth1', '2') },
      {},
      '^runs',
    ],
    ['an annotated pod', { ...BALANCED, 'sys/fs/cgroup/cpuset.cpus.isolated': '2-3' }, {}, '^runs'],
    [
      'the same argument elsewhere',
      { ...DEFAULT_PROFILE, ...cmdline('isolcpus=managed_irq,2-3') },
      {},
      `^refuses: .*irqaffinity=.* On OpenShift, set ${IRQS}`,
    ],
    [
      'the argument for other CPUs',
      { ...DEFAULT_PROFILE, ...cmdline('isolcpus=managed_irq,1') },
      {},
      '^runs',
    ],
    ['an untuned node', { ...DEFAULT_PROFILE, ...cmdline('ro') }, {}, '^runs'],
    ['a badly tuned node', INTERRUPTS, {}, '^runs'],
    ['a masked /proc', { ...DEFAULT_PROFILE, 'proc/irq/default_smp_affinity': undefined }, {}, '^runs'],
  ])('a scan of %s', (_, files, fields, expected) => {
    expect(outcome(files, fields)).toMatch(new RegExp(expected));
  });

  test('the check before a drain refuses, and so does the scan', async () => {
    const options = { host: hostWith(DEFAULT_PROFILE), stateDir: scratch() };
    for (const call of [checkScan, runScan])
      await expect(call(scanParameters.parse(NOISE), options)).rejects.toThrow(IRQS);
  });

  test('the audit gives no remedy that the node has already', async () => {
    const host = hostWith(DEFAULT_PROFILE);
    const findings = await audit({ host, cpus: [2, 3], sets: readCpuSets(host) });
    expect(findings.flatMap(({ remedy }) => remedy || [])).toEqual(
      [IRQS, BALANCE].map((field) => `Set ${field} in the PerformanceProfile.`),
    );
  });
});
