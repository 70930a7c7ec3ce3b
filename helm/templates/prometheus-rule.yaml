{{- if .Values.monitoring.prometheusRule.enabled -}}
{{- $rules := list -}}
{{- range include "quietnode.alerts" . | fromJson -}}
{{- $rules = append $rules . -}}
{{- end -}}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: quietnode
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "quietnode.labelsWith" (list . "alerts" .Values.monitoring.prometheusRule.labels) | nindent 4 }}
spec:
  groups:
    - name: quietnode
      rules: {{- toYaml $rules | nindent 8 }}
{{- end }}
