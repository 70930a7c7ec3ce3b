image:
  # Required: where you pushed the image built from the Dockerfile, such as registry.example.com/quietnode.
  repository: ""
  # Default: the chart's appVersion.
  tag: ""
  # "sha256:…"; wins over the tag.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# debug, info, warn or error.
logLevel: info

# The key of every taint that a LatencyScan names in spec.qualification.taint. The operator
# tolerates them, since on a new cluster every node has one. quietnode.dev/scanning and a cordon are always tolerated.
qualificationTaints:
  - quietnode.dev/unqualified

# Definitions to add to the built-in set, as NAME: text. From a file:
#   --set-file definitions.knobs.my-knob=my-knob.txt
definitions:
  knobs: {}
  processors: {}

operator:
  replicas: 2
  priorityClassName: system-cluster-critical
  resources:
    requests: {cpu: 20m, memory: 128Mi}
    limits: {memory: 512Mi}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  podLabels: {}
  podAnnotations: {}

agent:
  # Tunes a copy of a bundled snapshot in place of the node, without privileges or host folders.
  simulate: false
  # How often settings are compared with the hardware.
  driftInterval: 60s
  # Also check isolated CPUs for drift, which interrupts them.
  checkIsolatedCpus: false
  # The host folder for the journal of defaults. Changing it on tuned nodes loses those defaults until they reboot.
  stateDir: /var/lib/quietnode
  # The host's kernel modules, for loading msr and cpuid. "" where the host has none.
  modulesDir: /lib/modules
  # The folder of the kubelet's pod-resources socket, for `cpus: allocatable`. "" to do without.
  podResourcesDir: /var/lib/kubelet/pod-resources
  # Use the host's network, and its port, so that the agent can start before the pod network does.
  hostNetwork: false
  port: 9471
  priorityClassName: system-node-critical
  # A CPU limit is refused: throttling would show as gaps in a scan.
  resources:
    requests: {cpu: 10m, memory: 96Mi}
    limits: {memory: 512Mi}
  # The SecurityContextConstraints that the agent may use on OpenShift. Whoever installs must be allowed
  # to use it too, on any cluster. "" grants none.
  scc: privileged
  # Replacing an agent cuts its scan short. With OnDelete, an upgrade replaces none until you delete its pod.
  updateStrategy:
    type: RollingUpdate
  # Agents replaced at once in a RollingUpdate, unless updateStrategy.rollingUpdate says. Nodes stay tuned meanwhile.
  maxUnavailable: 10%
  nodeSelector: {}
  # Every taint, the qualification taints among them. With a narrower list, those are still added.
  tolerations:
    - operator: Exists
  affinity: {}
  podLabels: {}
  podAnnotations: {}

drain:
  # Lets the operator evict pods, for scans with `busyNodes: Drain`.
  enabled: false

monitoring:
  # These two need the Prometheus Operator's CRDs. Its selectors often ask for labels, such as `release`.
  podMonitor:
    enabled: false
    interval: 30s
    labels: {}
  prometheusRule:
    enabled: false
    labels: {}
  # These two are ConfigMaps, labelled for Grafana's sidecar. Enable the alerts here or above, not both.
  grafanaDashboard:
    enabled: false
    labels: {grafana_dashboard: "1"}
    annotations: {}
  grafanaAlerts:
    enabled: false
    labels: {grafana_alert: "1"}
    datasourceUid: prometheus
    folder: quietnode
  # Changes to single alerts, for both forms. For example:
  #   QuietnodeSmiRateHigh: {threshold: 0, for: 5m, severity: critical}
  #   QuietnodeSmiCounterUnavailable: {enabled: false}
  alerts: {}
  # Where you serve docs/how-to/runbooks.md. Each alert then gets a runbook_url.
  runbookUrl: ""
