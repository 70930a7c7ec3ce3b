import type * as z from 'zod';
import { InputError } from './errors.ts';

export type Path = readonly PropertyKey[];

/** `spec.settings[2].value` */
export function formatPath(path: Path): string {
  return path
    .map((key, index) => (typeof key === 'number' ? `[${key}]` : `${index > 0 ? '.' : ''}${String(key)}`))
    .join('');
}

function plainWords(issue: z.core.$ZodRawIssue): string | undefined {
  return issue.code !== 'custom' && issue.input === undefined ? 'is missing; add it' : undefined;
}

/** Parses outside data, or throws an InputError with a line for each of the first problems. `place` names where a path is. */
export function parseInput<T>(
  schema: z.ZodType<T>,
  data: unknown,
  place: (path: Path) => string = formatPath,
): T {
  const parsed = schema.safeParse(data, { error: plainWords });
  if (parsed.success) return parsed.data;
  const lines = parsed.error.issues
    .slice(0, 5)
    .map((issue) => [place(issue.path), issue.message].filter(Boolean).join(': '));
  throw new InputError(lines.join('\n'));
}
