{{- $dashboard := .Values.monitoring.grafanaDashboard -}}
{{- if $dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: quietnode-dashboard
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "quietnode.labelsWith" (list . "dashboard" $dashboard.labels) | nindent 4 }}
  {{- with $dashboard.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
data:
  quietnode.json: {{ .Files.Get "files/dashboard.json" | toJson }}
{{- end }}

{{- $alerts := .Values.monitoring.grafanaAlerts -}}
{{- if $alerts.enabled -}}
{{- $wanted := include "quietnode.alerts" . | fromJson -}}
{{- $file := .Files.Get "files/grafana-alerts.yaml" | fromYaml -}}
{{- $group := first $file.groups -}}
{{- $kept := list -}}
{{- $deleted := list -}}
{{- range $rule := $group.rules -}}
{{- with get $wanted $rule.title -}}
{{- $query := first $rule.data -}}
{{- $_ := set $query "datasourceUid" $alerts.datasourceUid -}}
{{- $_ := set $query.model "expr" .expr -}}
{{- $kept = append $kept (mergeOverwrite $rule (dict "for" .for "labels" .labels "annotations" (pick .annotations "runbook_url"))) -}}
{{- else -}}
{{- /* Grafana keeps a provisioned rule until it is told to delete it. */ -}}
{{- $deleted = append $deleted (dict "orgId" $group.orgId "uid" $rule.uid) -}}
{{- end -}}
{{- end -}}
{{- $_ := set $group "rules" $kept -}}
{{- $_ := set $group "folder" $alerts.folder -}}
{{- $_ := set $file "deleteRules" $deleted }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: quietnode-alerts
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "quietnode.labelsWith" (list . "alerts" $alerts.labels) | nindent 4 }}
data:
  quietnode.yaml: | {{- toYaml $file | nindent 4 }}
{{- end }}
