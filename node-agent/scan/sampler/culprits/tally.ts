// The findings of a whole test, added up in bounded memory.
import type { Culprit } from '../../../../crds/scan-result.ts';
import type { Finding } from './naming.ts';

const MOST_LISTED = 10;
const MOST_KEPT = 256;

export interface ExaminedSample {
  finding: Finding;
  lengthNs: number;
  /** SMIs are counted and there is no hypervisor, so no stall can hide in what the trace shows. */
  countsStalls: boolean;
  /** Every kind of event was being recorded. */
  isDetailed: boolean;
  /** An SMI was counted since the wake-up before, and so perhaps while the sampler slept. */
  isNearSmi?: boolean;
}

interface Row extends Culprit {
  isSure: boolean;
}

const isUnexplained = ({ cause }: Finding): boolean => ['unknown', 'hardware', 'steal'].includes(cause);
const octaveOf = (ns: number): number => Math.floor(Math.log2(Math.max(1, ns)));
const quarterOctaveOf = (ns: number): number => octaveOf(ns ** 4);

function countIn(counts: Map<number, number>, step: number): void {
  counts.set(step, (counts.get(step) ?? 0) + 1);
}

function merge(rows: Map<string, Row>, row: Row): void {
  const key = `${row.cause} ${row.name ?? ''}`;
  const { count = 0, maxNs = 0, isSure = false } = rows.get(key) ?? {};
  rows.set(key, {
    ...row,
    count: count + row.count,
    maxNs: Math.max(maxNs, row.maxNs),
    isSure: isSure || row.isSure,
  });
}

export class Tally {
  readonly #rows = new Map<string, Row>();
  /** By the octave of their length: the samples that even the detailed trace could not explain. */
  readonly #unexplained = new Map<number, number>();
  /** By the quarter octave of their length: the unknown samples with no SMI near them. */
  readonly #farFromSmis = new Map<number, number>();
  #hasNearSmis = false;

  add({ finding, lengthNs, countsStalls, isDetailed, isNearSmi = false }: ExaminedSample): void {
    const { cause, name, isRival = false } = finding;
    const isSure = countsStalls || isRival || isUnexplained(finding);
    merge(this.#rows, { cause, ...(name === undefined ? {} : { name }), count: 1, maxNs: lengthNs, isSure });
    if (isDetailed && isUnexplained(finding)) countIn(this.#unexplained, octaveOf(lengthNs));
    if (cause === 'unknown' && !isNearSmi) countIn(this.#farFromSmis, quarterOctaveOf(lengthNs));
    this.#hasNearSmis ||= isNearSmi;
    if (this.#rows.size <= MOST_KEPT) return;
    const [least] = [...this.#rows].reduce((a, b) => (b[1].maxNs < a[1].maxNs ? b : a));
    this.#rows.delete(least);
  }

  /** An uncounted stall can fall inside an innocent handler. Doubt a row if more samples of its length went unexplained. */
  #mayBeChance({ isSure, count, maxNs }: Row): boolean {
    const alike = [-1, 0, 1].map((step) => this.#unexplained.get(octaveOf(maxNs) + step) ?? 0);
    return !isSure && alike.reduce((sum, some) => sum + some) > count;
  }

  /** If wake-ups are as late without an SMI, an SMI just before a late wake-up need not have delayed it. */
  #mayBeBystander({ cause, count, maxNs }: Row): boolean {
    if (cause !== 'smi' || !this.#hasNearSmis) return false;
    const asLate = [...this.#farFromSmis].filter(([step]) => Math.abs(step - quarterOctaveOf(maxNs)) <= 1);
    return asLate.reduce((sum, [, some]) => sum + some, 0) > count;
  }

  /** Worst first. Of two culprits that are about as long, a named one comes first. */
  list(): Culprit[] {
    const rows = new Map<string, Row>();
    for (const row of this.#rows.values()) {
      const { count, maxNs } = row;
      const isDoubtful = this.#mayBeChance(row) || this.#mayBeBystander(row);
      merge(rows, isDoubtful ? { cause: 'unknown', count, maxNs, isSure: true } : row);
    }
    const weight = ({ cause, name, maxNs }: Row): number =>
      cause === 'unknown' || (cause === 'interrupt' && name === undefined) ? 0.9 * maxNs : maxNs;
    return [...rows.values()]
      .sort((a, b) => weight(b) - weight(a))
      .slice(0, MOST_LISTED)
      .map(({ cause, name, count, maxNs }) => ({
        cause,
        ...(name === undefined ? {} : { name }),
        count,
        maxNs,
      }));
  }
}
