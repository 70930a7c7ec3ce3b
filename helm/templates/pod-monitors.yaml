{{- $monitor := .Values.monitoring.podMonitor -}}
{{- if $monitor.enabled -}}
{{- range $component := list "operator" "agent" }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: quietnode-{{ $component }}
  namespace: {{ quote $.Release.Namespace }}
  labels: {{- include "quietnode.labelsWith" (list $ $component $monitor.labels) | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "quietnode.selector" $component | nindent 6 }}
  podMetricsEndpoints:
    - port: metrics
      interval: {{ $monitor.interval }}
      relabelings:
        - {action: replace, targetLabel: job, replacement: quietnode-{{ $component }}}
        {{- if eq $component "agent" }}
        # Not for the operator, whose series name the nodes that they are about.
        - {action: replace, targetLabel: node, sourceLabels: [__meta_kubernetes_pod_node_name]}
        {{- end }}
{{- end }}
{{- end }}
