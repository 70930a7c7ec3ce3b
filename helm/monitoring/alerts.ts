// The one source of the alerts, for Prometheus and for Grafana. Each has an entry in docs/how-to/runbooks.md.

export interface Alert {
  name: string;
  /** The alert fires for each series of this query that is above the threshold, which is never negative. */
  query: string;
  threshold: number;
  for: string;
  severity: 'info' | 'warning' | 'critical';
  summary: string;
  description: string;
}

// Both Prometheus and Grafana know these forms, and Grafana cannot mistake them for environment variables.
const NODE = '{{ .Labels.node }}';
const SCAN = '{{ .Labels.scan }}';
/** Stands for the query's value, which the two name differently. */
export const VALUE = '{{ printf "%.0f" .Value }}';

/** A node is not stuck while it is being scanned, which can take days. */
const UNLESS_SCANNING = 'unless on (node) max_over_time(quietnode_scan_running[5m]) == 1';

export const ALERTS: Alert[] = [
  {
    name: 'QuietnodeSmiRateHigh',
    // The count starts again at a reboot, and booting raises many SMIs, which disturb no workload.
    query: 'max by (node) (increase(quietnode_smi_total[10m]) and resets(quietnode_smi_total[10m]) == 0)',
    threshold: 10,
    for: '0s',
    severity: 'warning',
    summary: 'Firmware is interrupting a node.',
    description: `${NODE} took ${VALUE} SMIs in 10 minutes. Each stops its CPUs unseen by the kernel.`,
  },
  {
    name: 'QuietnodeSmiCounterUnavailable',
    query: '1 - max by (node) (quietnode_smi_counter_available)',
    threshold: 0,
    for: '15m',
    severity: 'info',
    summary: 'SMIs cannot be counted on a node.',
    description: `The agent on ${NODE} cannot read an SMI counter, so QuietnodeSmiRateHigh cannot fire for it.`,
  },
  {
    name: 'QuietnodeScanFailed',
    query: 'max by (scan) (quietnode_scan_nodes{state="failed"})',
    threshold: 0,
    for: '0s',
    severity: 'warning',
    summary: 'Nodes failed a latency scan.',
    description: `${VALUE} node(s) failed the LatencyScan ${SCAN}.`,
  },
  {
    name: 'QuietnodeTestFailed',
    query: 'max by (node, test) (quietnode_scan_last_test_verdict{verdict="Failed"})',
    threshold: 0,
    for: '0s',
    severity: 'info',
    summary: 'A node failed one of the latency tests.',
    description: `${NODE} failed the {{ .Labels.test }} test of its last scan.`,
  },
  {
    name: 'QuietnodeScanInconclusive',
    query: 'max by (scan) (quietnode_scan_nodes{state="inconclusive"})',
    threshold: 0,
    for: '15m',
    severity: 'info',
    summary: 'A latency scan could not judge some nodes.',
    description: `The LatencyScan ${SCAN} was inconclusive on ${VALUE} node(s).`,
  },
  {
    name: 'QuietnodeScanStalled',
    // The other reasons are about nodes, and have alerts of their own.
    query:
      'max by (scan, reason) (quietnode_scan_stalled{reason=~"NoNodesSelected|InvalidSpec|DrainNotPermitted"})',
    threshold: 0,
    for: '10m',
    severity: 'warning',
    summary: 'A latency scan cannot run.',
    description: `The LatencyScan ${SCAN} cannot run: {{ .Labels.reason }}.`,
  },
  {
    name: 'QuietnodeScanOverdue',
    query: '(time() - min by (scan) (quietnode_scan_due_timestamp_seconds)) / 3600',
    threshold: 6,
    for: '0s',
    severity: 'warning',
    summary: 'A scheduled latency scan is overdue.',
    description: `A round of the LatencyScan ${SCAN} was due ${VALUE} hours ago and has not finished.`,
  },
  {
    name: 'QuietnodeNodeOverdue',
    query: '(time() - max by (scan, node) (quietnode_node_last_pass_timestamp_seconds)) / 86400',
    threshold: 15,
    for: '0s',
    severity: 'warning',
    summary: 'A node has not passed its scheduled scan for a long time.',
    description: `${NODE} has not passed the LatencyScan ${SCAN} for ${VALUE} days.`,
  },
  {
    name: 'QuietnodeNodeStuckOutOfService',
    query: `(time() - min by (scan, node, phase) (quietnode_node_out_of_service_since_timestamp_seconds ${UNLESS_SCANNING})) / 60`,
    threshold: 60,
    for: '0s',
    severity: 'warning',
    summary: 'A scan keeps a node out of service.',
    description: `The LatencyScan ${SCAN} has kept ${NODE} out of service for ${VALUE} minutes, in the phase {{ .Labels.phase }}.`,
  },
  {
    name: 'QuietnodeNodeStuckUnqualified',
    query: `(time() - min by (node) (quietnode_node_unqualified_since_timestamp_seconds ${UNLESS_SCANNING})) / 60`,
    threshold: 60,
    for: '0s',
    severity: 'warning',
    summary: 'A node is kept out of service.',
    description: `${NODE} has had its qualification taint for ${VALUE} minutes.`,
  },
  {
    name: 'QuietnodeDrift',
    // A knob's series begins at its first drift, which increase() alone would miss.
    query:
      'sum by (node, knob) ((quietnode_tuning_drift_total unless last_over_time(quietnode_tuning_drift_total[1h] offset 15m)) or increase(quietnode_tuning_drift_total[15m]))',
    threshold: 0,
    for: '0s',
    severity: 'info',
    summary: 'Something else changed a tuned knob.',
    description: `{{ .Labels.knob }} drifted on ${NODE} in the last 15 minutes.`,
  },
  {
    name: 'QuietnodeDriftUnrepaired',
    query: 'max by (node) (quietnode_tuning_drifted_settings)',
    threshold: 0,
    for: '10m',
    severity: 'warning',
    summary: 'A node is not tuned as its profiles say.',
    description: `${VALUE} setting(s) on ${NODE} differ from the wanted value.`,
  },
  {
    name: 'QuietnodeProfileStalled',
    query: 'max by (profile) (quietnode_profile_stalled)',
    threshold: 0,
    for: '10m',
    severity: 'warning',
    summary: 'A profile needs attention.',
    description: 'The NodeTuning {{ .Labels.profile }} cannot go on without help.',
  },
  {
    name: 'QuietnodeAgentDown',
    query: '1 - max by (node) (up{job="quietnode-agent"})',
    threshold: 0,
    for: '10m',
    severity: 'warning',
    summary: 'An agent does not answer.',
    description: `The agent on ${NODE} cannot be scraped. The node keeps its settings, but nothing watches them.`,
  },
  {
    name: 'QuietnodeAgentsMissing',
    // A pod that never started is no target, so `up` says nothing of it.
    query:
      'max(kube_daemonset_status_number_unavailable{daemonset="quietnode-agent"} or absent(up{job="quietnode-agent"}))',
    threshold: 0,
    for: '30m',
    severity: 'warning',
    summary: 'Some nodes have no running agent.',
    description: 'The DaemonSet quietnode-agent has unavailable pods, or Prometheus finds no agent at all.',
  },
  {
    name: 'QuietnodeOperatorDown',
    query: '1 - (max(quietnode_operator_leader) or vector(0))',
    threshold: 0,
    for: '10m',
    severity: 'critical',
    summary: 'No operator is leading.',
    description: 'Profiles do not roll out, scans do not start, and new nodes stay tainted.',
  },
];
