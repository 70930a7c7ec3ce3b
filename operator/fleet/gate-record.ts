// A node's qualification, kept in an annotation so that it changes in the same patch as the taint.
import * as z from 'zod';
import { ANNOTATION } from '../../crds/names.ts';
import { VERDICTS } from '../../crds/scan-result.ts';
import { oncePer } from '../../kube/memo.ts';
import { readAnnotation } from './annotations.ts';
import type { NodeObject, ScanObject } from './objects.ts';

const entry = z.object({
  scan: z.string(),
  scanUid: z.string(),
  taint: z.string(),
  /** The taint is on for this scan's sake. */
  holding: z.boolean(),
  /** When this attempt began. */
  since: z.string(),
  /** The boot that is being qualified or, with `afterReboot`, that was let into service. */
  bootId: z.string().optional(),
  verdict: z.enum(VERDICTS).optional(),
  run: z.string().optional(),
  /** The boot and settings that it passed with, for as long as another gate keeps it out. */
  passedWith: z.string().optional(),
  /** It was open to work when this attempt began, so it may still run pods. */
  wasServing: z.literal(true).optional(),
  /** It is gated, but its scan is gone, is no gate any more or has stopped selecting it. */
  unattended: z.literal(true).optional(),
});

const stored = z.object({
  version: z.literal(1),
  nodeUid: z.string(),
  /** Taints that the operator put on, as against those that the node joined with. */
  added: z.array(z.string()),
  entries: z.array(entry),
});

export type GateEntry = z.output<typeof entry>;
export type QualificationRecord = Pick<z.output<typeof stored>, 'added' | 'entries'> & {
  /** It was written for an earlier Node of this name, as in a restore from a backup. */
  inherited?: boolean;
};

const NONE: QualificationRecord = { added: [], entries: [] };

export const recordOf = oncePer((node: NodeObject): QualificationRecord => {
  const record = readAnnotation(node, ANNOTATION.qualification, stored);
  return record ? { ...record, inherited: record.nodeUid !== node.metadata.uid } : NONE;
});

export function formatRecord(node: NodeObject, { added, entries }: QualificationRecord): string | undefined {
  return entries.length === 0
    ? undefined
    : JSON.stringify(stored.parse({ version: 1, nodeUid: node.metadata.uid, added, entries }));
}

export function entryFor(node: NodeObject, scan: ScanObject): GateEntry | undefined {
  const { inherited, entries } = recordOf(node);
  return inherited ? undefined : entries.find(({ scanUid }) => scanUid === scan.metadata.uid);
}

export function isGated(node: NodeObject): boolean {
  return recordOf(node).entries.some(({ holding }) => holding);
}

/** Gated since it joined, or found free of work by a run since. A person may lift the taint before the record shows it. */
export function servesNothing(node: NodeObject): boolean {
  return recordOf(node).entries.some(
    ({ holding, wasServing, taint }) =>
      holding && !wasServing && node.spec.taints.some(({ key }) => key === taint),
  );
}
