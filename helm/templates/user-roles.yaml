apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: quietnode-viewer
  labels:
    {{- include "quietnode.labels" (list . "viewer") | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [quietnode.dev]
    resources: [nodetunings, nodetuningstates, latencyscans, latencyscanruns]
    verbs: [get, list, watch]
---
# Not added to the built-in "edit" role: whoever has this one can retune any node.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {{- include "quietnode.clusterMetadata" (list . "editor") | nindent 2 }}
rules:
  - apiGroups: [quietnode.dev]
    resources: [nodetunings, latencyscans]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
  - apiGroups: [quietnode.dev]
    resources: [nodetuningstates]
    verbs: [get, list, watch]
  # Deleting a run tries a qualification or verification again.
  - apiGroups: [quietnode.dev]
    resources: [latencyscanruns]
    verbs: [get, list, watch, delete, deletecollection]
