// The operator's memory limit in the chart, and what Node makes of it.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { ROOT } from '../support/cli.ts';

const { memory } = parse(readFileSync(join(ROOT, 'helm/values.yaml'), 'utf8')).operator.resources.limits;
if (memory !== '512Mi')
  throw new Error(
    `The chart's limit is now ${memory}. Check HEAP_FLAGS against a container with that limit.`,
  );

export const LIMIT_MIB = parseInt(memory);

/** V8 gives the old generation half of a container's memory, and a semi-space 1/256 of that while memory is so low. */
export const HEAP_FLAGS = `--max-old-space-size=${LIMIT_MIB / 2} --max-semi-space-size=${LIMIT_MIB / 2 / 256}`;
