import { describe, expect, test } from '@jest/globals';
import { LOCAL_HOST, wasKexeced } from '../../../node-agent/hardware/host.ts';
import { makeNode, writeTree } from '../knobs/support.ts';
import { add, apply, driverNode, heldBits, named, set, shown } from './support.ts';

const boot = ({ machine }, kexec: boolean) => machine.load({ ...machine.snapshot(), bootId: 'next', kexec });

test.each([
  [0xd0, true],
  [0xd1, true],
  [0x72, false],
  [undefined, false],
])('a type_of_loader of %s means kexec: %s', (type, expected) => {
  const data = Buffer.alloc(4096).fill(type ?? 0, 0x210, 0x211);
  const sys = writeTree(type === undefined ? {} : { 'kernel/boot_params/data': data });
  expect(wasKexeced({ ...LOCAL_HOST, sys })).toBe(expected);
});

describe('after a kexec', () => {
  const tuned = named('p', ['prefetch-l2=disabled']);

  test('reset restores what was set, also if it is set again', async () => {
    const node = makeNode();
    await set(node, 'prefetch-l2=disabled', 'turbo=disabled');
    boot(node, true);
    await set(node, 'turbo=disabled');
    expect(node.machine.msrs(0x1a4)[0]).toBe(0x21n);
    await node.hand.reset({});
    expect(node.machine.state()).toEqual(node.defaults);
  });

  test('the agent writes nothing, and restores the first defaults', async () => {
    const node = makeNode();
    await apply(node, tuned);
    boot(node, true);
    node.machine.writes = [];
    const { profiles } = await apply(node, tuned);
    expect([profiles[0].settings[0].values[0].default, node.machine.writes]).toEqual(['enabled', []]);
    await apply(node);
    expect(node.machine.state()).toEqual(node.defaults);
  });

  test('a profile of apply can be taken off by name', async () => {
    const node = makeNode();
    await add(node, tuned);
    boot(node, true);
    await node.hand.resetProfiles(['p']);
    expect(node.machine.state()).toEqual(node.defaults);
  });

  test('a register that was set anew keeps that value, and an offline CPU its default', async () => {
    const node = makeNode();
    await set(node, 'energy-perf-bias=0');
    node.machine.poke(1, 0x1b0, 9n);
    node.machine.setOnline(2, false);
    boot(node, true);
    await node.hand.reset({});
    node.machine.setOnline(2, true);
    await node.hand.reset({});
    expect(node.machine.msrs(0x1b0).slice(0, 3)).toEqual([6n, 9n, 6n]);
  });

  test("a file that shows a register keeps its default, and one of the kernel's own does not", async () => {
    const node = driverNode();
    const before = shown(node, 'epp');
    await set(node, 'energy-perf-preference=power cpus=0', 'frequency-max-mhz=2000 cpus=0');
    boot(node, true);
    await set(node, 'energy-perf-preference=power cpus=0');
    expect(heldBits(node)).toEqual(['energy-perf-preference@0']);
    await node.hand.reset({});
    expect(shown(node, 'epp')).toEqual(before);
  });
});

test('after a boot through firmware, a value that equals ours is the default', async () => {
  const node = makeNode();
  await set(node, 'prefetch-l2=disabled');
  boot(node, false);
  expect((await node.hand.reset({})).restored).toEqual([]);
});
