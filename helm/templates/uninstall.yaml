{{- if .Values.uninstall.restore -}}
{{ include "quietnode.account" (list . "uninstall") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {{- include "quietnode.clusterMetadata" (list . "uninstall") | nindent 2 }}
rules:
  - apiGroups: [quietnode.dev]
    resources: [nodetunings, latencyscans]
    verbs: [get, list, delete]
---
# Runs while the operator and the agents are still there to undo their work. If it fails, Helm removes nothing.
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "quietnode.metadata" (list . "uninstall") | nindent 2 }}
  annotations:
    helm.sh/hook: pre-delete
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
    helm.sh/hook-output-log-policy: hook-failed
spec:
  backoffLimit: 0
  template:
    metadata:
      labels: {{- include "quietnode.labelsWith" (list . "uninstall" .Values.operator.podLabels) | nindent 8 }}
      {{- with .Values.operator.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "quietnode.pod" (list . "uninstall" .Values.operator) | nindent 6 }}
      restartPolicy: Never
      containers:
        - name: uninstall
          {{- include "quietnode.image" . | nindent 10 }}
          args:
            - uninstall
            - --timeout={{ .Values.uninstall.timeout }}
          resources:
            requests: {cpu: 10m, memory: 64Mi}
            limits: {memory: 256Mi}
          securityContext: {{- include "quietnode.unprivileged" . | nindent 12 }}
{{- end }}
