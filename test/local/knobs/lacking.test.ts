import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { attempt } from '../../../node-agent/hardware/failure.ts';
import { quietnode, scratch } from '../../support/cli.ts';
import { BUILT_IN, copyOf, definitionsFolder, makeNode, withKnobs } from './support.ts';

const AMD = { amd: true, family: 0x19, model: 1 };
const why = (node, knob: string) => (attempt(() => node.hand.get(knob, {})) as any).cause ?? '';

test.each([
  ['governor', {}, 'there is no cpufreq driver for CPUs 0-7'],
  ['idle-states-deep', {}, 'there is no cpuidle driver for CPUs 0-7'],
  ['pstate-driver-mode', {}, 'there is no amd-pstate or intel_pstate driver'],
  [
    'frequency-base-mhz',
    { sysfs: { 'devices/system/cpu/cpu0/cpufreq/other': '1' } },
    'the cpufreq driver offers no /sys/devices/system/cpu/cpu*/cpufreq/base_frequency',
  ],
  ['prefetch-homeless', AMD, 'only for xeon-sapphire-rapids, xeon-granite-rapids'],
])('a machine that lacks %s says why', (knob, shape, cause) => {
  expect(why(makeNode(shape), knob)).toContain(cause);
});

test('no message has a placeholder of a definition', () => {
  const names = [...BUILT_IN.byName.keys()].map((name) => name.replace('{name}', 'c6'));
  const causes = [makeNode(), makeNode(AMD)].flatMap((node) => names.map((name) => why(node, name)));
  expect(causes.filter((cause) => cause.includes('{'))).toEqual([]);
});

test('the processors of a knob under NDA are not named', () => {
  const node = makeNode({}, withKnobs({ secret: { processor_groups: 'amd-zen5', nda: '' } }));
  expect(why(node, 'secret')).toMatch(/model 0x8f\)$/);
});

test('commands read QUIETNODE_DEFINITIONS, unless they are given --definitions', () => {
  const get = (folder: string, ...flags: string[]) =>
    quietnode(['get', 'mine', '--machine', copyOf(), ...flags], { env: { QUIETNODE_DEFINITIONS: folder } });
  const [mine, missing] = [definitionsFolder({ mine: {} }), join(scratch(), 'missing')];
  expect([get(mine).code, get(missing, '--definitions', mine).code]).toEqual([0, 0]);
  expect(get(missing)).toMatchObject({ code: 2, stderr: expect.stringContaining('QUIETNODE_DEFINITIONS: ') });
});
