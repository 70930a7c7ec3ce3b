// CEL rules, with which the API server refuses a mistake. A schema takes them as `.meta({ rules })`.

export interface Rule {
  rule: string;
  message: string;
  /** A message with figures in it. `message` stands in where this cannot be worked out. */
  messageExpression?: string;
  /** The field that the error names, from the object that has the rule: ".width". */
  fieldPath?: string;
  optionalOldSelf?: true;
}

/**
 * A rule that an earlier release lacked. A stored object that breaks it may be edited, as long as what the rule reads
 * stays the same: the API server by itself spares it only while all that the rule is attached to does.
 * It belongs on an object, and cannot be used inside a list, whose items have no old value.
 */
export function newRule({ rule, ...rest }: Rule): Rule {
  const reads = new Set([...rule.matchAll(/\bself\.(\w+)/g)].map(([, field = '']) => field));
  const isUnchanged = [...reads]
    .map((field) => [`self.${field}`, `oldSelf.value().${field}`] as const)
    .map(([now, old]) => `(has(${now}) ? has(${old}) && ${old} == ${now} : !has(${old}))`)
    .join(' && ');
  return { rule: `(${rule}) || (oldSelf.hasValue() && ${isUnchanged})`, ...rest, optionalOldSelf: true };
}
