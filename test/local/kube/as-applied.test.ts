import { expect, test } from '@jest/globals';
import { latencyScanSpec } from '../../../crds/latency-scan.ts';
import { nodeTuningSpec } from '../../../crds/node-tuning.ts';
import { asApplied } from '../../../kube/as-applied.ts';

const KEY = 'kubectl.kubernetes.io/last-applied-configuration';
const nodeSelector = { matchLabels: { zone: 'a' } };
const readScan = asApplied(latencyScanSpec) as (raw: unknown) => any;

const object = (applied: object, spec: object, metadata = {}, status?: object) => ({
  metadata: { generation: 2, annotations: { [KEY]: JSON.stringify({ spec: applied }) }, ...metadata },
  spec: { nodeSelector, ...spec },
  status,
});

const ready = (observedGeneration: number, reason = 'Passed') => ({
  observedGeneration,
  conditions: [{ type: 'Ready', reason }],
});

test.each([
  ['a bare qualification', { qualification: null }, {}, { qualification: null }],
  ['a field that got its default', { cpus: null }, { cpus: 'all' }, { cpus: null }],
  ['no field that was set since', { cpus: null, load: null }, { cpus: '2', load: 'cpu' }, {}],
  ['no field whose absence is harmless', { timeZone: null, unknown: null }, {}, {}],
  ['nothing in a part that was removed since', { limits: { wakeupPercentile: null } }, {}, {}],
  [
    'a label',
    { nodeSelector: { matchLabels: { pool: null, zone: 'a' } } },
    {},
    { nodeSelector: { matchLabels: { pool: null, zone: 'a' } } },
  ],
])('puts back %s', (_, applied, spec, restored) => {
  const raw = object(applied, spec);
  expect(readScan(raw)).toEqual({ ...raw, spec: { nodeSelector, ...spec, ...restored } });
  expect(raw).toEqual(object(applied, spec));
});

test('puts a null back into an item of a list, unless another item has its place', () => {
  const [a, b, c] = ['a', 'b', 'c'].map((knob) => ({ knob, value: 1 }));
  const settings = [a, b].map((setting) => ({ ...setting, cpus: null }));
  expect(asApplied(nodeTuningSpec)(object({ settings }, { settings: [a, c, b] }))).toHaveProperty(
    'spec.settings',
    [settings[0], c, b],
  );
});

const writes = (applied: number, status: number, patched: number) => ({
  managedFields: [
    {
      time: `T${applied}`,
      fieldsV1: { 'f:metadata': { 'f:annotations': { [`f:${KEY}`]: {} } }, 'f:spec': {} },
    },
    { time: `T${status}`, fieldsV1: { 'f:status': {} }, subresource: 'status' },
    { time: `T${patched}`, fieldsV1: { 'f:spec': {} } },
  ],
});

test.each([
  ['accepted', {}, ready(2), undefined],
  ['accepted, and then deleted', { deletionTimestamp: 'T1' }, ready(1), undefined],
  ['accepted, and then patched', writes(1, 1, 2), ready(1), undefined],
  ['patched, and then applied', writes(2, 3, 1), ready(1), null],
  ['applied and patched while no operator ran', writes(2, 1, 3), ready(1), null],
  ['accepted in an earlier generation', {}, ready(1), null],
  ['found invalid', {}, ready(2, 'InvalidSpec'), null],
  ['not seen yet', {}, { observedGeneration: 0, conditions: [] }, null],
])('in a scan that was %s, an empty onFailure reads as it should', (_, metadata, status, onFailure) =>
  expect(readScan(object({ onFailure: null }, {}, metadata, status)).spec.onFailure).toBe(onFailure),
);

test('a bare qualification is a gate in an accepted scan too', () =>
  expect(readScan(object({ qualification: null }, {}, {}, ready(2))).spec.qualification).toBeNull());

test.each([undefined, '{"spec":{}}', 'null', '{"spec":null', '[null]'])(
  'an object whose annotation is %s is given back as it is',
  (text) => {
    const raw = object({}, {}, { annotations: text && { [KEY]: text } });
    expect(readScan(raw)).toBe(raw);
  },
);
