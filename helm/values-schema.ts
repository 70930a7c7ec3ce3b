// What values.yaml may hold. Helm checks it, so that a misspelt value is refused and not ignored.
import * as z from 'zod';
import { ALERTS } from './monitoring/alerts.ts';

const strings = z.record(z.string(), z.string());
const objects = z.array(z.looseObject({}));
const quantities = z.record(z.string(), z.union([z.string(), z.number()]));
const duration = z.string().regex(/^([0-9]+(ms|s|m|h))+$/);
const taintKey = z.string().regex(/^([a-z0-9.-]+\/)?[A-Za-z0-9]([A-Za-z0-9._-]*[A-Za-z0-9])?$/);
const hostFolder = z.string().regex(/^(\/.+)?$/);
const maxUnavailable = z.union([z.int().min(1), z.string().regex(/^([1-9][0-9]?|100)%$/)]);
const files = z.record(z.string().regex(/^[A-Za-z0-9][A-Za-z0-9._-]*$/), z.string().min(1));

const pod = {
  priorityClassName: z.string().optional(),
  resources: z.strictObject({ requests: quantities, limits: quantities }).partial().optional(),
  nodeSelector: strings.optional(),
  tolerations: objects.optional(),
  affinity: z.looseObject({}).optional(),
  podLabels: strings.optional(),
  podAnnotations: strings.optional(),
};

const alertChange = z
  .strictObject({ enabled: z.boolean(), threshold: z.number().min(0), for: duration, severity: z.string() })
  .partial();

const addOn = { enabled: z.boolean(), labels: strings.optional() };

// Only what may be set to null is optional. An upgrade that lacks a new default is then refused, and not rendered wrong.
const VALUES = z.strictObject({
  // Helm adds `global` to a subchart's values, and a parent chart may switch it with `enabled`.
  global: z.looseObject({}).optional(),
  enabled: z.boolean().optional(),
  image: z.strictObject({
    // The template refuses an empty one, since it can say why.
    repository: z.string().regex(/^\S*$/).optional(),
    tag: z.union([z.string(), z.int()]),
    digest: z.string().regex(/^(sha256:[0-9a-f]{64})?$/),
    pullPolicy: z.enum(['Always', 'IfNotPresent', 'Never']),
  }),
  imagePullSecrets: z.array(z.strictObject({ name: z.string() })).optional(),
  logLevel: z.enum(['debug', 'info', 'warn', 'error']),
  qualificationTaints: z.array(taintKey),
  definitions: z.strictObject({ knobs: files, processors: files }).partial().optional(),
  operator: z.strictObject({ replicas: z.int().min(0), ...pod }),
  agent: z.strictObject({
    simulate: z.boolean(),
    driftInterval: duration,
    checkIsolatedCpus: z.boolean(),
    stateDir: z.string().regex(/^\/.+/),
    modulesDir: hostFolder,
    podResourcesDir: hostFolder,
    hostNetwork: z.boolean(),
    port: z.int().min(1).max(65_535),
    scc: z.string().regex(/^[a-z0-9.-]*$/),
    updateStrategy: z.strictObject({
      type: z.enum(['RollingUpdate', 'OnDelete']),
      rollingUpdate: z
        .strictObject({ maxUnavailable, maxSurge: z.literal(0) })
        .partial()
        .optional(),
    }),
    maxUnavailable,
    ...pod,
  }),
  drain: z.strictObject({ enabled: z.boolean() }),
  // Has no effect. A release of 0.1.0 may have stored it, and an upgrade reuses what is stored.
  uninstall: z.looseObject({}).optional(),
  monitoring: z.strictObject({
    podMonitor: z.strictObject({ ...addOn, interval: duration }),
    prometheusRule: z.strictObject(addOn),
    grafanaDashboard: z.strictObject({ ...addOn, annotations: strings.optional() }),
    grafanaAlerts: z.strictObject({ ...addOn, datasourceUid: z.string().min(1), folder: z.string().min(1) }),
    alerts: z.partialRecord(z.enum(ALERTS.map((alert) => alert.name)), alertChange).optional(),
    runbookUrl: z.string().regex(/^(https?:\/\/[^#\s]+)?$/),
  }),
});

export function valuesSchema(): object {
  return z.toJSONSchema(VALUES, { target: 'draft-7' });
}
