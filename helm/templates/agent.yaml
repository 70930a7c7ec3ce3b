{{- $agent := .Values.agent -}}
{{- if dig "limits" "cpu" "" ($agent.resources | default dict) -}}
{{- fail "agent.resources.limits.cpu is set, but a CPU limit throttles scans, which then cannot pass a node. Remove it." -}}
{{- end -}}
{{- $annotations := deepCopy ($agent.podAnnotations | default dict) -}}
{{- $podResources := and (not $agent.simulate) $agent.podResourcesDir -}}
{{- $definitions := dict -}}
{{- $items := list -}}
{{- range $folder, $files := .Values.definitions -}}
{{- range $name, $text := $files -}}
{{- $file := printf "%s.txt" (trimSuffix ".txt" $name) -}}
{{- $key := printf "%s.%s" $folder $file -}}
{{- if hasKey $definitions $key -}}
{{- fail (printf "definitions.%s has %s twice, with and without .txt. Remove one." $folder $file) -}}
{{- end -}}
{{- $_ := set $definitions $key (b64enc $text) -}}
{{- $items = append $items (dict "key" $key "path" (printf "%s/%s" $folder $file)) -}}
{{- end -}}
{{- end -}}
{{- if $definitions -}}
{{- $_ := set $annotations "quietnode.dev/definitions" (toJson $definitions | sha256sum) -}}
apiVersion: v1
kind: ConfigMap
metadata: {{- include "quietnode.metadata" (list . "definitions") | nindent 2 }}
# As bytes, so that a file in any encoding arrives as it was saved.
binaryData: {{- toYaml $definitions | nindent 2 }}
---
{{ end -}}
apiVersion: apps/v1
kind: DaemonSet
metadata: {{- include "quietnode.metadata" (list . "agent") | nindent 2 }}
spec:
  selector:
    matchLabels: {{- include "quietnode.selector" "agent" | nindent 6 }}
  updateStrategy:
    type: {{ $agent.updateStrategy.type }}
    {{- if eq $agent.updateStrategy.type "RollingUpdate" }}
    {{- $maxUnavailable := dig "rollingUpdate" "maxUnavailable" $agent.maxUnavailable $agent.updateStrategy }}
    # No surge: two agents must never share a node's registers.
    rollingUpdate: {maxSurge: 0, maxUnavailable: {{ toJson $maxUnavailable }}}
    {{- end }}
  template:
    metadata:
      labels: {{- include "quietnode.labelsWith" (list . "agent" $agent.podLabels) | nindent 8 }}
      {{- with $annotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "quietnode.pod" (list . "agent" $agent) | nindent 6 }}
      hostNetwork: {{ $agent.hostNetwork }}
      # Started from a PID namespace, the hwlat tracer of older kernels ignores its CPU mask.
      hostPID: {{ not $agent.simulate }}
      containers:
        - name: agent
          {{- include "quietnode.image" . | nindent 10 }}
          args:
            - agent
            - --listen=:{{ $agent.port }}
            - --log-level={{ .Values.logLevel }}
            - --state-dir=/var/lib/quietnode
            - --drift-interval={{ $agent.driftInterval }}
            {{- if $agent.checkIsolatedCpus }}
            - --check-isolated-cpus
            {{- end }}
            {{- if $definitions }}
            - --definitions=/etc/quietnode/definitions
            {{- end }}
            {{- if $agent.simulate }}
            - --simulate
            {{- else }}
            - --dev-root=/host/dev
            - --sys-root=/host/sys
            - --modules-root=/host/lib/modules
            {{- end }}
            {{- if $podResources }}
            - --pod-resources-dir=/host/pod-resources
            {{- end }}
          env:
            - name: NODE_NAME
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
          ports:
            - {name: metrics, containerPort: {{ $agent.port }}}
          {{- include "quietnode.probes" . | nindent 10 }}
          resources: {{- toYaml $agent.resources | nindent 12 }}
          securityContext:
            {{- if $agent.simulate }}
            {{- include "quietnode.unprivileged" . | nindent 12 }}
            {{- else }}
            privileged: true
            runAsUser: 0
            runAsGroup: 0
            readOnlyRootFilesystem: true
            {{- end }}
          volumeMounts:
            - {name: state, mountPath: /var/lib/quietnode}
            - {name: tmp, mountPath: /tmp}
            {{- if $definitions }}
            - {name: definitions, mountPath: /etc/quietnode/definitions, readOnly: true}
            {{- end }}
            {{- if not $agent.simulate }}
            # A container's own /dev is a copy from its start, which lacks CPUs that come online later.
            - {name: dev, mountPath: /host/dev}
            - {name: sys, mountPath: /host/sys}
            {{- if $agent.modulesDir }}
            - {name: modules, mountPath: /host/lib/modules, readOnly: true}
            {{- end }}
            {{- end }}
            {{- if $podResources }}
            # The folder, since a kubelet that restarts replaces the socket.
            - {name: pod-resources, mountPath: /host/pod-resources, readOnly: true}
            {{- end }}
      volumes:
        - {name: tmp, emptyDir: {}}
        {{- if $definitions }}
        - name: definitions
          configMap:
            name: quietnode-definitions
            items: {{- toYaml $items | nindent 14 }}
        {{- end }}
        {{- if $agent.simulate }}
        - {name: state, emptyDir: {}}
        {{- else }}
        - {name: state, hostPath: {path: {{ quote $agent.stateDir }}, type: DirectoryOrCreate}}
        - {name: dev, hostPath: {path: /dev, type: Directory}}
        - {name: sys, hostPath: {path: /sys, type: Directory}}
        {{- with $agent.modulesDir }}
        - {name: modules, hostPath: {path: {{ quote . }}}}
        {{- end }}
        {{- end }}
        {{- with $podResources }}
        - {name: pod-resources, hostPath: {path: {{ quote . }}, type: DirectoryOrCreate}}
        {{- end }}
