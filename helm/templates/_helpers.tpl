{{/* The kinds are cluster-scoped, so a cluster has one release, and its objects have fixed names. */}}

{{- define "quietnode.selector" -}}
app.kubernetes.io/name: quietnode
app.kubernetes.io/component: {{ . }}
{{- end }}

{{/* Takes (list $ COMPONENT). */}}
{{- define "quietnode.labels" -}}
{{- $root := first . -}}
{{ include "quietnode.selector" (last .) }}
app.kubernetes.io/instance: {{ $root.Release.Name | quote }}
app.kubernetes.io/version: {{ $root.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ $root.Release.Service }}
{{- end }}

{{/* Takes (list $ COMPONENT LABELS). Ours win over the user's, since selectors depend on them. */}}
{{- define "quietnode.labelsWith" -}}
{{- merge (include "quietnode.labels" (initial .) | fromYaml) (last . | default dict) | toYaml -}}
{{- end }}

{{/* The name and labels of a component's object. Takes (list $ COMPONENT). */}}
{{- define "quietnode.clusterMetadata" -}}
name: quietnode-{{ last . }}
labels: {{- include "quietnode.labels" . | nindent 2 }}
{{- end }}

{{- define "quietnode.metadata" -}}
namespace: {{ (first .).Release.Namespace | quote }}
{{ include "quietnode.clusterMetadata" . }}
{{- end }}

{{- define "quietnode.image" -}}
{{- $image := .Values.image -}}
{{- /* No default: an upgrade that forgot its values would run, privileged, whatever a public registry has under that name. */ -}}
{{- $repository := required "image.repository is required: set it to where you pushed the image, as in --set image.repository=registry.example.com/quietnode. In an upgrade, --reset-then-reuse-values keeps the values that you set before" $image.repository -}}
{{- /* Through JSON, or the tag 20261221 would read 2.0261221e+07. */ -}}
{{- $tag := $image.tag | default .Chart.AppVersion | toJson | trimAll "\"" -}}
{{- $version := empty $image.digest | ternary (print ":" $tag) (print "@" $image.digest) -}}
image: {{ print $repository $version | quote }}
imagePullPolicy: {{ $image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
{{- end }}

{{/* What every pod has. Takes (list $ COMPONENT VALUES). */}}
{{- define "quietnode.pod" -}}
{{- $root := first . -}}
{{- $values := last . -}}
{{- $tolerations := $values.tolerations | default list -}}
{{- /* With the cordon's taint: on a small cluster the operator could otherwise not return to lift its own cordon. */ -}}
{{- range concat $root.Values.qualificationTaints (list "quietnode.dev/scanning" "node.kubernetes.io/unschedulable") | uniq -}}
{{- $tolerations = append $tolerations (dict "key" . "operator" "Exists") -}}
{{- end -}}
serviceAccountName: quietnode-{{ index . 1 }}
enableServiceLinks: false
nodeSelector: {{- merge (dict "kubernetes.io/os" "linux" "kubernetes.io/arch" "amd64") ($values.nodeSelector | default dict) | toYaml | nindent 2 }}
tolerations: {{- toYaml $tolerations | nindent 2 }}
{{- with $values.affinity }}
affinity: {{- toYaml . | nindent 2 }}
{{- end }}
{{- with $values.priorityClassName }}
priorityClassName: {{ quote . }}
{{- end }}
{{- with $root.Values.imagePullSecrets }}
imagePullSecrets: {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{/* Meets the "restricted" Pod Security Standard. The user is the image's, since OpenShift assigns its own and refuses any other. */}}
{{- define "quietnode.unprivileged" -}}
runAsNonRoot: true
readOnlyRootFilesystem: true
allowPrivilegeEscalation: false
capabilities: {drop: [ALL]}
seccompProfile: {type: RuntimeDefault}
{{- end }}

{{/* HTTP only: an exec probe would start a process on the CPUs that a scan is watching. */}}
{{- define "quietnode.probes" -}}
startupProbe:
  httpGet: {path: /healthz, port: metrics}
  periodSeconds: 2
  timeoutSeconds: 5
  failureThreshold: 90
livenessProbe:
  httpGet: {path: /healthz, port: metrics}
  periodSeconds: 30
  timeoutSeconds: 10
  failureThreshold: 4
readinessProbe:
  httpGet: {path: /readyz, port: metrics}
  periodSeconds: 10
  timeoutSeconds: 5
{{- end }}

{{/* A component's account, bound to the ClusterRole of the same name. Takes (list $ COMPONENT). */}}
{{- define "quietnode.account" -}}
apiVersion: v1
kind: ServiceAccount
metadata: {{- include "quietnode.metadata" . | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {{- include "quietnode.clusterMetadata" . | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: quietnode-{{ last . }}}
subjects:
  - {kind: ServiceAccount, name: quietnode-{{ last . }}, namespace: {{ (first .).Release.Namespace | quote }}}
{{- end }}
