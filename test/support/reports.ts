// The report files, whole.
import type { NodeResult, Report } from '../../cli/report/fleet.ts';
import { junitParts } from '../../cli/report/junit.ts';
import { pageParts } from '../../cli/report/page.ts';

export const renderJunit = (report: Report, now?: number) => [...junitParts(report, now)].join('');
export const renderReport = (title: string, nodes: readonly NodeResult[]) =>
  [...pageParts({ title, nodes })].join('');
