// The nodes of a report: their order, and their kinds of machine.
import { counted } from '../../common/wording.ts';
import {
  type MachineIdentity,
  type ScanResult,
  type TestName,
  TESTS,
  type Verdict,
} from '../../crds/scan-result.ts';
import { worseFirst } from '../../crds/verdicts.ts';
import { MACHINE_LABELS } from '../render/tests.ts';

export interface NodeResult {
  node: string;
  /** Abridged, if there is `packed`. `wholeResult` gives all of it. */
  result: ScanResult;
  packed?: Uint8Array;
  /** The scan's parameters have changed since. */
  outdated?: true;
}

export interface Report {
  title: string;
  nodes: readonly NodeResult[];
  /** What the scan asks for now. */
  tests?: readonly TestName[];
  /** The selected nodes with no result. The cluster names only some of them. */
  missing?: { count: number; named: { node: string; reason: string }[] };
}

export interface MachineGroup {
  machine: MachineIdentity;
  nodes: NodeResult[];
}

export const MACHINE_FIELDS = Object.keys(MACHINE_LABELS) as (keyof MachineIdentity)[];

export function rankNodes(nodes: readonly NodeResult[]): NodeResult[] {
  return nodes.toSorted(
    (a, b) =>
      worseFirst(a.result.verdict, b.result.verdict) ||
      (b.result.worstNs ?? 0) - (a.result.worstNs ?? 0) ||
      a.node.localeCompare(b.node, 'en', { numeric: true }),
  );
}

export const countOf = (nodes: readonly NodeResult[], verdict: Verdict): number =>
  nodes.filter(({ result }) => result.verdict === verdict).length;

/** The tests that any node has a result of. */
export function testsAmong(nodes: readonly NodeResult[]): TestName[] {
  const names = new Set(nodes.flatMap(({ result }) => result.tests.map(({ name }) => name)));
  return TESTS.filter((name) => names.has(name));
}

export function groupBy<T>(items: Iterable<T>, keyOf: (item: T) => unknown): [T, ...T[]][] {
  const groups = new Map<string, [T, ...T[]]>();
  for (const item of items) {
    const key = JSON.stringify(keyOf(item));
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return [...groups.values()];
}

/** Nodes alike in every field, with the most failures first. Empty where no node has told of its machine. */
export function groupByMachine(nodes: readonly NodeResult[]): MachineGroup[] {
  if (nodes.every(({ result }) => result.machine === undefined)) return [];
  return groupBy(nodes, ({ result }) => MACHINE_FIELDS.map((field) => result.machine?.[field]))
    .map((members) => ({ machine: members[0].result.machine ?? {}, nodes: members }))
    .sort(
      (a, b) => countOf(b.nodes, 'Failed') - countOf(a.nodes, 'Failed') || b.nodes.length - a.nodes.length,
    );
}

/** What a reader must know before taking the results for the whole fleet's, a sentence each. */
export function cautionsOf({ nodes, missing }: Report): string[] {
  const { count = 0 } = missing ?? {};
  const outdated = nodes.filter((node) => node.outdated).length;
  return [
    count > 0 &&
      `${count} of the ${count + nodes.length} selected nodes ${count === 1 ? 'has' : 'have'} no result; the scan's status says why.`,
    outdated > 0 &&
      `The scan has been edited since it ran on ${counted(outdated, 'node')}, marked "outdated".`,
  ].filter((caution) => caution !== false);
}
