// The names that quietnode puts into a cluster.
import { createHash } from 'node:crypto';

export const GROUP = 'quietnode.dev';
export const VERSION = 'v1alpha1';
export const API_VERSION = `${GROUP}/${VERSION}`;

export const LABEL = {
  node: `${GROUP}/node`,
  scan: `${GROUP}/scan`,
  verdict: `${GROUP}/verdict`,
  phase: `${GROUP}/phase`,
} as const;
export const ANNOTATION = {
  abandonNodes: `${GROUP}/abandon-nodes`,
  qualification: `${GROUP}/qualification`,
  rejections: `${GROUP}/rejections`,
  reservation: `${GROUP}/reservation`,
  run: `${GROUP}/run`,
  soaks: `${GROUP}/soaks`,
} as const;
export const FINALIZER = { restore: `${GROUP}/restore`, taints: `${GROUP}/taints` } as const;
export const DEFAULT_TAINT = `${GROUP}/unqualified`;
export const SCANNING_TAINT = `${GROUP}/scanning`;

/** What Kubernetes takes as the name of a Node, or of one of our objects. */
export const OBJECT_NAME = /^[a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?$/;

export interface Kind {
  apiVersion: string;
  kind: string;
  plural: string;
  /** For a kind whose objects are large: how many to list at a time. */
  pageSize?: number;
}

export const NODE_TUNING: Kind = { apiVersion: API_VERSION, kind: 'NodeTuning', plural: 'nodetunings' };
export const NODE_TUNING_STATE: Kind = {
  apiVersion: API_VERSION,
  kind: 'NodeTuningState',
  plural: 'nodetuningstates',
};
export const LATENCY_SCAN: Kind = { apiVersion: API_VERSION, kind: 'LatencyScan', plural: 'latencyscans' };
export const LATENCY_SCAN_RUN: Kind = {
  apiVersion: API_VERSION,
  kind: 'LatencyScanRun',
  plural: 'latencyscanruns',
  pageSize: 50,
};

export function digest(...parts: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 10);
}

/** Cuts a name so that it still ends as a name must. */
export function shorten(name: string, length: number): string {
  return name.slice(0, length).replace(/[^a-z0-9]+$/, '');
}

/** An object's name may have 253 characters, a label's value only 63. */
export function labelValue(name: string): string {
  return name.length <= 63 ? name : `${shorten(name, 52)}-${digest(name)}`;
}
