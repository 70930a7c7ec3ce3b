{{ include "quietnode.account" (list . "operator") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {{- include "quietnode.clusterMetadata" (list . "operator") | nindent 2 }}
rules:
  - apiGroups: [""]
    resources: [nodes]
    verbs: [get, list, watch, patch]
  # To tell whether a node is busy.
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch]
  {{- if .Values.drain.enabled }}
  - apiGroups: [""]
    resources: [pods/eviction]
    verbs: [create]
  # To evict the pods that have a budget first.
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [list]
  {{- end }}
  - apiGroups: [quietnode.dev]
    resources: [nodetunings, latencyscans]
    verbs: [get, list, watch, patch]
  - apiGroups: [quietnode.dev]
    resources: [nodetunings/status, latencyscans/status, latencyscanruns/status]
    verbs: [patch, update]
  - apiGroups: [quietnode.dev]
    resources: [nodetuningstates, latencyscanruns]
    verbs: [get, list, watch, create, update, patch, delete]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: quietnode-lease
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "quietnode.labels" (list . "operator") | nindent 4 }}
rules:
  # RBAC cannot hold a create to one name.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [quietnode-operator]
    verbs: [get, update]
---
# The events of cluster-scoped objects live in the default namespace.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: quietnode-events
  namespace: default
  labels: {{- include "quietnode.labels" (list . "operator") | nindent 4 }}
rules:
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
{{- range $role, $namespace := dict "quietnode-lease" .Release.Namespace "quietnode-events" "default" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ $role }}
  namespace: {{ quote $namespace }}
  labels: {{- include "quietnode.labels" (list $ "operator") | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $role }}}
subjects:
  - {kind: ServiceAccount, name: quietnode-operator, namespace: {{ quote $.Release.Namespace }}}
{{- end }}
