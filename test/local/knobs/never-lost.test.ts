// Whatever happens on the way, every register ends at its default.
import { afterAll, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { KnobError } from '../../../node-agent/hardware/failure.ts';
import { parseJournal } from '../../../node-agent/tuning/journal/format.ts';
import { removeScratch } from '../../support/cli.ts';
import { makeNode, pcieDevice, profile, TURBO_OFF, withKnobs, writeFault } from './support.ts';

afterAll(removeScratch);

class Killed extends Error {}

const DEFINITIONS = withKnobs({
  'two-prefetchers': { register_index: '0x1a4', bit_mask: '0x5' },
  'half-the-bias': { bit_mask: '0x6' },
  'pci-pair': { device: 'PCI', register_index: '0xa4', bit_mask: '0xffULL << 28' },
});

const SWITCH = ['enabled', 'disabled'];
const CPU_KNOBS = {
  turbo: SWITCH,
  'prefetch-l1': SWITCH,
  'prefetch-l2': SWITCH,
  c1e: SWITCH,
  'two-prefetchers': [0, 1, 4, 5],
  'energy-perf-bias': [0, 6, 15],
  'half-the-bias': [0, 1, 2],
  'uncore-min-ratio': [8, 12, 20],
  'package-cstate-limit': ['pc0', 'pc6'],
  'idle-latency-limit-us': ['poll', 2, 'unlimited'],
};
const pairs = (knobs) =>
  Object.entries<any[]>(knobs).flatMap(([knob, values]) => values.map((value) => ({ knob, value })));
const where = fc.constantFrom(
  {},
  {},
  {},
  { packages: 0 },
  { packages: 1 },
  { cpus: '2-3' },
  { cpus: 'isolated' },
  { cpus: 2 },
  { cpus: 3 },
);
const setting = fc.oneof(
  {
    weight: 20,
    arbitrary: fc
      .tuple(fc.constantFrom(...pairs(CPU_KNOBS)), where)
      .map(([pair, targets]) => ({ ...pair, ...targets })),
  },
  {
    weight: 3,
    arbitrary: fc
      .constantFrom(...pairs({ 'pci-pair': [0, 0x5a, 0xff], 'pcie-max-read-request': [128, 4096] }))
      .map((pair) => ({ ...pair, devices: ['8086:159b'] })),
  },
  { weight: 1, arbitrary: fc.constant({ knob: 'no-such-knob', value: 1 }) },
);
const settings = fc.array(setting, { minLength: 1, maxLength: 3 });
const profiles = fc.uniqueArray(
  fc
    .record({
      name: fc.constantFrom('a', 'b', 'c'),
      settings,
      generation: fc.nat(2),
      priority: fc.nat(1),
      mode: fc.constantFrom('Enforce', 'Enforce', 'Monitor', 'DryRun'),
    })
    .map(({ name, settings, ...rest }) => profile(name, settings, rest)),
  { selector: ({ name }) => name, maxLength: 3 },
);
const cpu = fc.integer({ min: 1, max: 7 });

/** Strikes at the nth write to a register or to the journal. */
const mishap = fc.option(
  fc.record({
    at: fc.nat(12),
    kind: fc.constantFrom('kill', 'fault', 'faults', 'ignore', 'full disk', 'unplug'),
    cpu,
  }),
  { freq: 2 },
);
const step = fc.oneof(
  { weight: 3, arbitrary: fc.record({ apply: profiles, mishap }) },
  fc.record({ add: profiles, mishap }),
  fc.record({ set: settings, mishap }),
  fc.record({ reset: where, mishap }),
  { weight: 2, arbitrary: fc.record({ toggle: fc.uniqueArray(cpu, { maxLength: 4 }) }) },
  fc.record({ resume: fc.constant(true), mishap }),
);

function arm({ machine, store }, mishap, check: (access) => void) {
  let count = 0;
  const strike = (access?) => {
    const since = count++ - (mishap?.at ?? Infinity);
    if (since < 0) return;
    if (mishap.kind === 'kill') throw new Killed();
    store.isFull = mishap.kind === 'full disk';
    if (mishap.kind === 'unplug') machine.setOnline(mishap.cpu, false);
    if (access && (mishap.kind === 'faults' || (mishap.kind === 'fault' && since === 0))) throw writeFault();
    return mishap.kind === 'ignore' && since === 0 ? 'ignore' : undefined;
  };
  store.isFull = false;
  store.onWrite = strike;
  machine.onWrite = (access) => (check(access), strike(access));
}

async function run(node, tuner, step) {
  if (step.apply) await tuner.apply(step.apply);
  if (step.add) await (await node.start({ manager: 'cli' })).add(step.add);
  if (step.resume) await (await node.start()).resume();
  if (step.set) await node.hand.set(step.set);
  if (step.reset) await node.hand.reset(step.reset);
  for (const id of step.toggle ?? []) node.machine.setOnline(id, !node.machine.cpus()[id].online);
}

function makeRandomNode({ offline, turboIsShared, biases }) {
  const sysfs = Object.fromEntries(
    biases.map((bias, id) => [`devices/system/cpu/cpu${id}/power/pm_qos_resume_latency_us`, String(bias)]),
  );
  const node = makeNode(
    {
      offline,
      isolated: [2, 3, 6, 7],
      sysfs,
      pci: [pcieDevice('0000:3b:00.0', 0x70, { '0xa4': '0x11223344', '0xa8': '0x55667788' })],
    },
    DEFINITIONS,
  );
  const { cpus, ...rest } = node.machine.snapshot();
  node.machine.load({
    ...rest,
    cpus: cpus.map((one) => ({ ...one, msr: { ...one.msr, '0x1b0': `0x${biases[one.id].toString(16)}` } })),
  });
  // The definition writes each CPU, and must be right whether or not the hardware shares the bit.
  if (turboIsShared) node.machine.sharing = [...node.machine.sharing, [0x1a0, TURBO_OFF, 'package']];
  return { ...node, defaults: node.machine.state() };
}

/** Throws unless the stored journal has a default for what is about to be written, on a CPU of that package. */
function journalChecker(store) {
  const name = ({ cpu, register, path, device }) =>
    path ?? (device ? `${device} ${register & ~3}` : `${cpu >> 2} ${register}`);
  let [text, names] = ['', new Set()];
  return (access) => {
    if (text !== store.text) {
      text = store.text;
      names = new Set(
        parseJournal(text)
          .defaults.all()
          .map(({ location }: any) => name({ ...location, path: location.path && location.key })),
      );
    }
    if (!names.has(name(access)))
      throw new Error(`${JSON.stringify(access)} was written with no default on disk`);
  };
}

test('random profiles, commands, hotplug, write faults, full disks and kills', async () => {
  const machine = fc.record({
    offline: fc.uniqueArray(cpu, { maxLength: 5 }),
    turboIsShared: fc.boolean(),
    biases: fc.array(fc.nat(15), { minLength: 8, maxLength: 8 }),
  });
  const seen = { kills: 0, changed: 0 };
  const property = fc.asyncProperty(
    machine,
    fc.array(step, { minLength: 4, maxLength: 16, size: 'max' }),
    async (shape, steps) => {
      const node = makeRandomNode(shape);
      const isJournalled = journalChecker(node.store);
      let tuner = await node.start();
      for (const one of steps) {
        arm(node, (one as any).mishap, isJournalled);
        await run(node, tuner, one).catch(async (error) => {
          if (!(error instanceof Killed || error instanceof KnobError)) throw error;
          seen.kills += Number(error instanceof Killed);
          tuner = await node.start();
        });
      }
      seen.changed += Number(JSON.stringify(node.machine.state()) !== JSON.stringify(node.defaults));
      arm(node, null, isJournalled);
      await tuner.apply([]);
      await node.hand.reset({});
      for (let id = 0; id < 8; id++) {
        node.machine.setOnline(id, true);
        await tuner.resume();
      }
      expect(node.machine.state()).toEqual(node.defaults);
      expect(node.store.text ?? '').not.toContain('"knob"');
    },
  );
  const numRuns = Number(process.env.QUIETNODE_PROPERTY_RUNS ?? 200);
  await fc.assert(property, { seed: Number(process.env.QUIETNODE_PROPERTY_SEED ?? 4), numRuns });
  expect(seen.kills).toBeGreaterThan(numRuns / 10);
  expect(seen.changed).toBeGreaterThan(numRuns / 3);
}, 3_600_000);
