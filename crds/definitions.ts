// The four CustomResourceDefinitions.
import type * as z from 'zod';
import { latencyScanSpec, latencyScanStatus } from './latency-scan.ts';
import { latencyScanRunSpec, latencyScanRunStatus } from './latency-scan-run.ts';
import {
  GROUP,
  type Kind,
  LATENCY_SCAN,
  LATENCY_SCAN_RUN,
  NODE_TUNING,
  NODE_TUNING_STATE,
  VERSION,
} from './names.ts';
import { nodeTuningSpec, nodeTuningStatus } from './node-tuning.ts';
import { nodeTuningStateSpec, nodeTuningStateStatus } from './node-tuning-state.ts';
import { type OpenApiSchema, toOpenApi } from './openapi.ts';

/** A name, a type, a JSON path and, for a column that only `-o wide` shows, the priority 1. */
type Column = [name: string, type: 'string' | 'integer' | 'date', jsonPath: string, priority?: 1];

export interface KindDefinition extends Kind {
  shortName: string;
  description: string;
  spec: z.ZodType;
  status: z.ZodType;
  columns: Column[];
  /** People apply it, and their tools wait for its status. */
  awaited?: true;
}

const ready = (field: string): string => `.status.conditions[?(@.type=="Ready")].${field}`;
const AGE: Column = ['Age', 'date', '.metadata.creationTimestamp'];

export const KINDS: KindDefinition[] = [
  {
    ...NODE_TUNING,
    shortName: 'ntune',
    description: 'A profile of CPU and PCIe knobs, and the nodes that are to have it.',
    spec: nodeTuningSpec,
    status: nodeTuningStatus,
    awaited: true,
    columns: [
      ['Mode', 'string', '.spec.mode'],
      ['Priority', 'integer', '.spec.priority', 1],
      ['Nodes', 'integer', '.status.nodes.selected'],
      ['Done', 'integer', '.status.nodes.ready'],
      ['Failed', 'integer', '.status.nodes.failed'],
      ['Skipped', 'integer', '.status.skippedSettings'],
      ['Ready', 'string', ready('status')],
      AGE,
      ['Status', 'string', ready('message')],
    ],
  },
  {
    ...NODE_TUNING_STATE,
    shortName: 'ntstate',
    description:
      "One node's profiles, written by the operator, and what its agent made of them. It is named after the node.",
    spec: nodeTuningStateSpec,
    status: nodeTuningStateStatus,
    columns: [['Ready', 'string', ready('status')], AGE, ['Status', 'string', ready('message')]],
  },
  {
    ...LATENCY_SCAN,
    shortName: 'lscan',
    description:
      'Tests for firmware stalls, OS noise and late wake-ups: once, on a schedule, or before a new node takes work.',
    spec: latencyScanSpec,
    status: latencyScanStatus,
    awaited: true,
    columns: [
      ['Verdict', 'string', '.status.verdict'],
      ['Nodes', 'integer', '.status.nodes.selected'],
      ['Passed', 'integer', '.status.nodes.passed'],
      ['Failed', 'integer', '.status.nodes.failed'],
      ['Phase', 'string', '.status.phase'],
      ['Schedule', 'string', '.spec.schedule', 1],
      AGE,
      ['Status', 'string', ready('message')],
    ],
  },
  {
    ...LATENCY_SCAN_RUN,
    shortName: 'lsrun',
    description: 'One scan of one node, created by the operator. The agent writes its result.',
    spec: latencyScanRunSpec,
    status: latencyScanRunStatus,
    columns: [
      ['Node', 'string', '.spec.nodeName'],
      ['Trigger', 'string', '.spec.trigger'],
      ['Phase', 'string', '.status.phase'],
      ['Verdict', 'string', '.status.result.verdict'],
      ['Worst', 'string', '.status.result.worst'],
      ['SMIs', 'integer', '.status.result.smiCount'],
      AGE,
      ['Progress', 'string', '.status.progress.message'],
      // Runs that an older agent finished have no `worst`.
      ['Stall-ns', 'integer', '.status.result.maxLatencyNs', 1],
      ['Reason', 'string', '.status.result.reason', 1],
    ],
  },
];

/** kstatus takes an object with no status for done, and one with a stale generation for in progress. */
const UNSEEN: OpenApiSchema = { default: { observedGeneration: 0 }, required: ['observedGeneration'] };

export function schemaOf({ description, spec, status, awaited }: KindDefinition): OpenApiSchema {
  return {
    description,
    type: 'object',
    required: ['spec'],
    properties: {
      spec: { ...toOpenApi(spec), description: 'What is asked for.' },
      status: { ...toOpenApi(status), ...(awaited && UNSEEN), description: 'What quietnode last saw.' },
    },
  };
}

export function customResourceDefinition(definition: KindDefinition): object {
  const { kind, plural, shortName, columns } = definition;
  return {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: { name: `${plural}.${GROUP}` },
    spec: {
      group: GROUP,
      scope: 'Cluster',
      names: {
        kind,
        plural,
        singular: kind.toLowerCase(),
        shortNames: [shortName],
        categories: ['quietnode'],
      },
      versions: [
        {
          name: VERSION,
          served: true,
          storage: true,
          subresources: { status: {} },
          additionalPrinterColumns: columns.map(([name, type, jsonPath, priority]) => ({
            name,
            type,
            jsonPath,
            priority,
          })),
          schema: { openAPIV3Schema: schemaOf(definition) },
        },
      ],
    },
  };
}
