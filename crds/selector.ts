import * as z from 'zod';
import { choice } from './fields.ts';

const NEEDS_TERMS = 'needs matchLabels or matchExpressions; write "matchLabels: {}" to select every node';
const NEEDS_VALUES = 'In and NotIn need values; Exists and DoesNotExist take none';

const labelValue = z.string('must be a text; quote a label value such as "true" or "1"').trim().max(63);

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

export const nodeSelector = z
  .strictObject({
    matchLabels: z
      .record(z.string(), labelValue)
      .optional()
      .describe('Labels that a node must all have. `{}` selects every node.'),
    matchExpressions: z.array(expression).max(64).optional().describe('Tests that a node must all pass.'),
  })
  .refine((selector) => selector.matchLabels ?? selector.matchExpressions, NEEDS_TERMS)
  .meta({ rules: [{ rule: 'has(self.matchLabels) || has(self.matchExpressions)', message: NEEDS_TERMS }] });

export type NodeSelector = z.output<typeof nodeSelector>;
type Labels = Readonly<Record<string, string>>;

function passes({ key, operator, values = [] }: z.output<typeof expression>, labels: Labels): boolean {
  const value = Object.hasOwn(labels, key) ? labels[key] : undefined;
  if (operator === 'Exists' || operator === 'DoesNotExist')
    return (value !== undefined) === (operator === 'Exists');
  return (value !== undefined && values.includes(value)) === (operator === 'In');
}

export function selects({ matchLabels = {}, matchExpressions = [] }: NodeSelector, labels: Labels): boolean {
  return (
    Object.entries(matchLabels).every(([key, value]) => labels[key] === value) &&
    matchExpressions.every((term) => passes(term, labels))
  );
}
