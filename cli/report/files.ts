// The files that `scan` and `report` write.
import { resolve } from 'node:path';
import { InputError } from '../../common/errors.ts';
import type { Report } from './fleet.ts';
import { checkWritable, writeOutput } from './output-file.ts';

export interface ReportFlags {
  html?: string;
  junit?: string;
}

export function checkReportFiles({ html, junit }: ReportFlags): void {
  if (html !== undefined) checkWritable('--html', html);
  if (junit !== undefined) checkWritable('--junit', junit);
  if (html !== undefined && junit !== undefined && resolve(html) === resolve(junit))
    throw new InputError(`--junit ${junit}: is the file of --html too; give each its own`);
}

/** A file that cannot be written does not cost the other. */
export async function writeReportFiles({ html, junit }: ReportFlags, report: Report): Promise<void> {
  try {
    if (junit !== undefined) writeOutput('--junit', junit, (await import('./junit.ts')).junitParts(report));
  } finally {
    if (html !== undefined) writeOutput('--html', html, (await import('./page.ts')).pageParts(report));
  }
}
