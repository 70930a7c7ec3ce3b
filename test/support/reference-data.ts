import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { ROOT } from './cli.ts';

/** Third-party data that is not part of the repository: `x86_adapt/` (its definitions) and `machines/` (snapshots). */
export const REFERENCE_DATA = resolve(process.env.QUIETNODE_REFERENCE_DATA ?? join(ROOT, '../shared'));
export const hasReferenceData = existsSync(join(REFERENCE_DATA, 'machines'));
