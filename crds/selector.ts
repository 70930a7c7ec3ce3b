import * as z from 'zod';
import { choice, neverEmpty } from './fields.ts';
import { newRule } from './rules.ts';

/** Every node that quietnode can run on has this label. */
export const EVERY_NODE = { 'kubernetes.io/os': 'linux' } as const;

export const NEEDS_TERMS =
  'needs a label in matchLabels or a test in matchExpressions; write "matchLabels: {kubernetes.io/os: linux}" to select every node';
const NEEDS_VALUES = 'In and NotIn need values; Exists and DoesNotExist take none';

const NO_VALUE = 'has a label with no value; give it one, or write "" for a label whose value is empty';

const labelValue = z
  .string({
    error: ({ input }) =>
      input === null ? undefined : 'must be a text; quote a label value such as "true" or "1"',
  })
  .trim()
  .max(63);

const expression = z
  .strictObject({
    key: z.string().trim().min(1).max(317).describe('The label to test.'),
    operator: choice(['In', 'NotIn', 'Exists', 'DoesNotExist']).describe(
      'In, NotIn, Exists or DoesNotExist.',
    ),
    values: z.array(labelValue).max(5000).optional().describe('The values for In and NotIn.'),
  })
  .refine(({ operator, values = [] }) => operator.endsWith('In') === values.length > 0, NEEDS_VALUES)
  .meta({
    rules: [
      {
        rule: "self.operator.trim().lowerAscii().endsWith('in') == (has(self.values) && size(self.values) > 0)",
        message: NEEDS_VALUES,
      },
    ],
  });

// A template's unset variable leaves a label with no value, and dropping it would select more nodes.
// Only the API server refuses an empty selector, since one that is stored must still be read.
const RULES = [
  {
    rule: '(has(self.matchLabels) && size(self.matchLabels) > 0) || (has(self.matchExpressions) && size(self.matchExpressions) > 0)',
    message: NEEDS_TERMS,
  },
  {
    rule: '!has(self.matchLabels) || self.matchLabels.all(key, dyn(self.matchLabels[key]) != null)',
    message: `${NO_VALUE}; "matchLabels: {kubernetes.io/os: linux}" selects every node`,
    fieldPath: '.matchLabels',
  },
].map(newRule);

export const nodeSelector = z
  .strictObject({
    matchLabels: z
      .record(z.string(), neverEmpty(labelValue))
      .optional()
      .describe('Labels that a node must all have.'),
    matchExpressions: z.array(expression).max(64).optional().describe('Tests that a node must all pass.'),
  })
  .refine((selector) => selector.matchLabels ?? selector.matchExpressions, NEEDS_TERMS)
  .meta({ rules: RULES });

export type NodeSelector = z.output<typeof nodeSelector>;
type Labels = Readonly<Record<string, string>>;

function passes({ key, operator, values = [] }: z.output<typeof expression>, labels: Labels): boolean {
  const value = Object.hasOwn(labels, key) ? labels[key] : undefined;
  if (operator === 'Exists' || operator === 'DoesNotExist')
    return (value !== undefined) === (operator === 'Exists');
  return (value !== undefined && values.includes(value)) === (operator === 'In');
}

export const isEmpty = ({ matchLabels = {}, matchExpressions = [] }: NodeSelector): boolean =>
  Object.keys(matchLabels).length + matchExpressions.length === 0;

export function selects({ matchLabels = {}, matchExpressions = [] }: NodeSelector, labels: Labels): boolean {
  return (
    Object.entries(matchLabels).every(([key, value]) => labels[key] === value) &&
    matchExpressions.every((term) => passes(term, labels))
  );
}
