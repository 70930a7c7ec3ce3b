# Generated from helm/monitoring/alerts.ts by "npm run generate".
apiVersion: 1
groups:
  - orgId: 1
    name: quietnode
    folder: quietnode
    interval: 1m
    rules:
      - uid: quietnode-smi-rate-high
        title: QuietnodeSmiRateHigh
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange:
              from: 600
              to: 0
            model:
              refId: A
              expr: max by (node) (increase(quietnode_smi_total[10m]) and resets(quietnode_smi_total[10m]) == 0) > 10
              instant: true
              range: false
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange:
              from: 0
              to: 0
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 0s
        labels:
          severity: warning
        annotations:
          summary: Firmware is interrupting a node.
          description: '{{ .Labels.node }} took {{ printf "%.0f" .Values.A.Value }} SMIs in 10 minutes. Each stops its CPUs unseen by the kernel.'
          runbook: docs/how-to/runbooks.md#quietnodesmiratehigh
      - uid: quietnode-smi-counter-unavailable
        title: QuietnodeSmiCounterUnavailable
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange:
              from: 600
              to: 0
            model:
              refId: A
              expr: 1 - max by (node) (quietnode_smi_counter_available) > 0
              instant: true
              range: false
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange:
              from: 0
              to: 0
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 15m
        labels:
          severity: info
        annotations:
          summary: SMIs cannot be counted on a node.
          description: The agent on {{ .Labels.node }} cannot read an SMI counter, so QuietnodeSmiRateHigh cannot fire for it.
          runbook: docs/how-to/runbooks.md#quietnodesmicounterunavailable
      - uid: quietnode-scan-failed
        title: QuietnodeScanFailed
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange:
              from: 600
              to: 0
            model:
              refId: A
              expr: max by (scan) (quietnode_scan_nodes{state="failed"}) > 0
              instant: true
              range: false
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange:
              from: 0
              to: 0
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 0s
        labels:
          severity: warning
        annotations:
          summary: Nodes failed a latency scan.
          description: '{{ printf "%.0f" .Values.A.Value }} node(s) failed the LatencyScan {{ .Labels.scan }}.'
          runbook: docs/how-to/runbooks.md#quietnodescanfailed
      - uid: quietnode-test-failed
        title: QuietnodeTestFailed
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange:
              from: 600
              to: 0
            model:
              refId: A
              expr: max by (node, test) (quietnode_scan_last_test_verdict{verdict="Failed"}) > 0
              instant: true
              range: false
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange:
              from: 0
              to: 0
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 0s
        labels:
          severity: info
        annotations:
          summary: A node failed one of the latency tests.
          description: "{{ .Labels.node }} failed the {{ .Labels.test }} test of its last scan."
          runbook: docs/how-to/runbooks.md#quietnodetestfailed
      - uid: quietnode-scan-inconclusive
        title: QuietnodeScanInconclusive
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange:
              from: 600
              to: 0
            model:
              refId: A
              expr: max by (scan) (quietnode_scan_nodes{state="inconclusive"}) > 0
              instant: true
              range: false
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange:
              from: 0
              to: 0
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 15m
        labels:
          severity: info
        annotations:
          summary: A latency scan could not judge some nodes.
          description: The LatencyScan {{ .Labels.scan }} was inconclusive on {{ printf "%.0f" .Values.A.Value }} node(s).
          runbook: docs/how-to/runbooks.md#quietnodescaninconclusive
      - uid: quietnode-scan-stalled
        title: QuietnodeScanStalled
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange:
              from: 600
              to: 0
            model:
              refId: A
              expr: max by (scan, reason) (quietnode_scan_stalled{reason=~"NoNodesSelected|InvalidSpec|DrainNotPermitted"}) > 0
              instant: true
              range: false
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange:
              from: 0
              to: 0
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: A latency scan cannot run.
          description: "The LatencyScan {{ .Labels.scan }} cannot run: {{ .Labels.reason }}."
          runbook: docs/how-to/runbooks.md#quietnodescanstalled
      - uid: quietnode-scan-overdue
        title: QuietnodeScanOverdue
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange:
              from: 600
              to: 0
            model:
              refId: A
              expr: (time() - min by (scan) (quietnode_scan_due_timestamp_seconds)) / 3600 > 6
              instant: true
              range: false
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange:
              from: 0
              to: 0
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 0s
        labels:
          severity: warning
        annotations:
          summary: A scheduled latency scan is overdue.
          description: A round of the LatencyScan {{ .Labels.scan }} was due {{ printf "%.0f" .Values.A.Value }} hours ago and has not finished.
          runbook: docs/how-to/runbooks.md#quietnodescanoverdue
      - uid: quietnode-node-overdue
        title: QuietnodeNodeOverdue
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange:
              from: 600
              to: 0
            model:
              refId: A
              expr: (time() - max by (scan, node) (quietnode_node_last_pass_timestamp_seconds)) / 86400 > 15
              instant: true
              range: false
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange:
              from: 0
              to: 0
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 0s
        labels:
          severity: warning
        annotations:
          summary: A node has not passed its scheduled scan for a long time.
          description: '{{ .Labels.node }} has not passed the LatencyScan {{ .Labels.scan }} for {{ printf "%.0f" .Values.A.Value }} days.'
          runbook: docs/how-to/runbooks.md#quietnodenodeoverdue
      - uid: quietnode-node-stuck-out-of-service
        title: QuietnodeNodeStuckOutOfService
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange:
              from: 600
              to: 0
            model:
              refId: A
              expr: (time() - min by (scan, node, phase) (quietnode_node_out_of_service_since_timestamp_seconds unless on (node) max_over_time(quietnode_scan_running[5m]) == 1)) / 60 > 60
              instant: true
              range: false
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange:
              from: 0
              to: 0
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 0s
        labels:
          severity: warning
        annotations:
          summary: A scan keeps a node out of service.
          description: The LatencyScan {{ .Labels.scan }} has kept {{ .Labels.node }} out of service for {{ printf "%.0f" .Values.A.Value }} minutes, in the phase {{ .Labels.phase }}.
          runbook: docs/how-to/runbooks.md#quietnodenodestuckoutofservice
      - uid: quietnode-node-stuck-unqualified
        title: QuietnodeNodeStuckUnqualified
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange:
              from: 600
              to: 0
            model:
              refId: A
              expr: (time() - min by (node) (quietnode_node_unqualified_since_timestamp_seconds unless on (node) max_over_time(quietnode_scan_running[5m]) == 1)) / 60 > 60
              instant: true
              range: false
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange:
              from: 0
              to: 0
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 0s
        labels:
          severity: warning
        annotations:
          summary: A node is kept out of service.
          description: '{{ .Labels.node }} has had its qualification taint for {{ printf "%.0f" .Values.A.Value }} minutes.'
          runbook: docs/how-to/runbooks.md#quietnodenodestuckunqualified
      - uid: quietnode-drift
        title: QuietnodeDrift
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange:
              from: 600
              to: 0
            model:
              refId: A
              expr: sum by (node, knob) ((quietnode_tuning_drift_total unless last_over_time(quietnode_tuning_drift_total[1h] offset 15m)) or increase(quietnode_tuning_drift_total[15m])) > 0
              instant: true
              range: false
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange:
              from: 0
              to: 0
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 0s
        labels:
          severity: info
        annotations:
          summary: Something else changed a tuned knob.
          description: "{{ .Labels.knob }} drifted on {{ .Labels.node }} in the last 15 minutes."
          runbook: docs/how-to/runbooks.md#quietnodedrift
      - uid: quietnode-drift-unrepaired
        title: QuietnodeDriftUnrepaired
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange:
              from: 600
              to: 0
            model:
              refId: A
              expr: max by (node) (quietnode_tuning_drifted_settings) > 0
              instant: true
              range: false
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange:
              from: 0
              to: 0
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: A node is not tuned as its profiles say.
          description: '{{ printf "%.0f" .Values.A.Value }} setting(s) on {{ .Labels.node }} differ from the wanted value.'
          runbook: docs/how-to/runbooks.md#quietnodedriftunrepaired
      - uid: quietnode-profile-stalled
        title: QuietnodeProfileStalled
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange:
              from: 600
              to: 0
            model:
              refId: A
              expr: max by (profile) (quietnode_profile_stalled) > 0
              instant: true
              range: false
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange:
              from: 0
              to: 0
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: A profile needs attention.
          description: The NodeTuning {{ .Labels.profile }} cannot go on without help.
          runbook: docs/how-to/runbooks.md#quietnodeprofilestalled
      - uid: quietnode-agent-down
        title: QuietnodeAgentDown
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange:
              from: 600
              to: 0
            model:
              refId: A
              expr: 1 - max by (node) (up{job="quietnode-agent"}) > 0
              instant: true
              range: false
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange:
              from: 0
              to: 0
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: An agent does not answer.
          description: The agent on {{ .Labels.node }} cannot be scraped. The node keeps its settings, but nothing watches them.
          runbook: docs/how-to/runbooks.md#quietnodeagentdown
      - uid: quietnode-agents-missing
        title: QuietnodeAgentsMissing
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange:
              from: 600
              to: 0
            model:
              refId: A
              expr: max(kube_daemonset_status_number_unavailable{daemonset="quietnode-agent"} or absent(up{job="quietnode-agent"})) > 0
              instant: true
              range: false
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange:
              from: 0
              to: 0
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: Some nodes have no running agent.
          description: The DaemonSet quietnode-agent has unavailable pods, or Prometheus finds no agent at all.
          runbook: docs/how-to/runbooks.md#quietnodeagentsmissing
      - uid: quietnode-operator-down
        title: QuietnodeOperatorDown
        condition: B
        data:
          - refId: A
            datasourceUid: prometheus
            relativeTimeRange:
              from: 600
              to: 0
            model:
              refId: A
              expr: 1 - (max(quietnode_operator_leader) or vector(0)) > 0
              instant: true
              range: false
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange:
              from: 0
              to: 0
            model:
              refId: B
              type: threshold
              expression: A
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
        noDataState: OK
        execErrState: Error
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: No operator is leading.
          description: Profiles do not roll out, scans do not start, and new nodes stay tainted.
          runbook: docs/how-to/runbooks.md#quietnodeoperatordown
