{{ include "quietnode.account" (list . "agent") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {{- include "quietnode.clusterMetadata" (list . "agent") | nindent 2 }}
rules:
  - apiGroups: [quietnode.dev]
    resources: [nodetuningstates, latencyscanruns]
    verbs: [get, list, watch]
  - apiGroups: [quietnode.dev]
    resources: [nodetuningstates/status, latencyscanruns/status]
    verbs: [patch, update]
  # An agent whose state is lost asks whether its settings are still wanted.
  - apiGroups: [quietnode.dev]
    resources: [nodetunings]
    verbs: [get]
  - apiGroups: [""]
    resources: [nodes]
    verbs: [get]
{{- if and .Values.agent.scc (not .Values.agent.simulate) }}
---
# For OpenShift, and of no effect elsewhere. It does not go by the cluster's APIs, which "helm template" cannot see.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- include "quietnode.metadata" (list . "agent") | nindent 2 }}
rules:
  - apiGroups: [security.openshift.io]
    resources: [securitycontextconstraints]
    resourceNames: [{{ quote .Values.agent.scc }}]
    verbs: [use]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{- include "quietnode.metadata" (list . "agent") | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: quietnode-agent}
subjects:
  - {kind: ServiceAccount, name: quietnode-agent, namespace: {{ quote .Release.Namespace }}}
{{- end }}
---
# All agents share one account, so RBAC cannot tell them apart. Their tokens can: each names its node.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata: {{- include "quietnode.clusterMetadata" (list . "agent") | nindent 2 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [quietnode.dev]
        apiVersions: ["*"]
        operations: [UPDATE]
        resources: [nodetuningstates/status, latencyscanruns/status]
  matchConditions:
    - name: is-agent
      expression: request.userInfo.username == 'system:serviceaccount:{{ .Release.Namespace }}:quietnode-agent'
  variables:
    - name: tokenNode
      expression: request.userInfo.?extra[?'authentication.kubernetes.io/node-name'][?0].orValue('')
    - name: objectNode
      expression: "request.resource.resource == 'nodetuningstates' ? request.name : string(oldObject.spec.nodeName)"
  validations:
    - expression: variables.tokenNode != ''
      reason: Forbidden
      message: this token names no node; an agent must use the token of its pod
    - expression: variables.tokenNode == variables.objectNode
      reason: Forbidden
      messageExpression: "'the agent of ' + variables.tokenNode + ' may not report for ' + variables.objectNode"
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata: {{- include "quietnode.clusterMetadata" (list . "agent") | nindent 2 }}
spec:
  policyName: quietnode-agent
  validationActions: [Deny]
