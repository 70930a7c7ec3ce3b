// The cells of a fleet's tables, for the terminal and the page alike.
import { type TestName, type TestResult, VERDICTS } from '../../crds/scan-result.ts';
import { ORIGIN_OF_CAUSE } from '../../node-agent/scan/result/cause-origin.ts';
import { nameCulprit, nameProduct, oneLine } from '../render/tests.ts';
import { countOf, type MachineGroup, type NodeResult } from './fleet.ts';

const GROUPS_SHOWN = 20;

export const GROUP_HEADINGS = ['Group', ...VERDICTS, 'Machine', 'BIOS', 'Microcode', 'Kernel', 'Processor'];

export function groupRows(groups: readonly MachineGroup[]): string[][] {
  return groups.slice(0, GROUPS_SHOWN).map(({ machine, nodes }, index) => {
    const { biosVersion, microcode, kernel, processor } = machine;
    return [
      String(index + 1),
      ...VERDICTS.map((verdict) => String(countOf(nodes, verdict))),
      ...[nameProduct(machine), biosVersion, microcode, kernel, processor].map(
        (text = '') => oneLine(text) || 'unknown',
      ),
    ];
  });
}

export const describeGroupsLeftOut = ({ length }: readonly MachineGroup[]): string | undefined =>
  length > GROUPS_SHOWN
    ? `Of ${length} groups, the ${GROUPS_SHOWN} with the most failures are shown.`
    : undefined;

/** Each node's group, counted from 1. */
export const groupNumbers = (groups: readonly MachineGroup[]): Map<string, number> =>
  new Map(groups.flatMap(({ nodes }, index) => nodes.map(({ node }) => [node, index + 1])));

export const testOf = ({ result }: NodeResult, name: TestName): TestResult | undefined =>
  result.tests.find((test) => test.name === name);

/** The worst culprit of each test that failed. A gap of unclear cause does not fail `firmware`, however long. */
export function chiefCulprits({ result }: NodeResult): string {
  const origins: Partial<Record<string, string>> = ORIGIN_OF_CAUSE;
  const worst = result.tests.flatMap(({ name, verdict, culprits }) =>
    verdict === 'Failed'
      ? culprits.filter(({ cause }) => name !== 'firmware' || origins[cause] === 'platform').slice(0, 1)
      : [],
  );
  return [...new Set(worst.map(nameCulprit))].join(', ');
}
