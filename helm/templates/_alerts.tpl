{{/* The rules of files/prometheus-rules.yaml with monitoring.alerts applied, as JSON: {NAME: RULE}. */}}
{{- define "quietnode.alerts" -}}
{{- $monitoring := .Values.monitoring -}}
{{- $rules := dict -}}
{{- range $rule := (first (.Files.Get "files/prometheus-rules.yaml" | fromYaml).groups).rules -}}
{{- $change := get ($monitoring.alerts | default dict) $rule.alert | default dict -}}
{{- if hasKey $change "threshold" -}}
{{- $_ := set $rule "expr" (regexReplaceAll "> [0-9.]+$" $rule.expr (printf "> %v" $change.threshold)) -}}
{{- end -}}
{{- $_ := set $rule "for" ($change.for | default $rule.for) -}}
{{- $_ := set $rule.labels "severity" ($change.severity | default $rule.labels.severity) -}}
{{- with $monitoring.runbookUrl -}}
{{- $_ := set $rule.annotations "runbook_url" (printf "%s#%s" . (lower $rule.alert)) -}}
{{- end -}}
{{- if dig "enabled" true $change -}}
{{- $_ := set $rules $rule.alert $rule -}}
{{- end -}}
{{- end -}}
{{- toJson $rules -}}
{{- end }}
