# A tenth of the nodes change at a time. One that then fails the scan goes back, and the rollout stops.
apiVersion: quietnode.dev/v1alpha1
kind: LatencyScan
metadata:
  name: quick-check
spec:
  nodeSelector:
    matchLabels: { pool: trading }
  suspend: true # runs only for verifyWith
  duration: 30s
  cpus: housekeeping
  busyNodes: Allow # takes half the time of those CPUs from running pods
  maxConcurrentNodes: 10%
  limits:
    maxLatency: 50us
---
apiVersion: quietnode.dev/v1alpha1
kind: NodeTuning
metadata:
  name: no-turbo
spec:
  nodeSelector:
    matchLabels: { pool: trading }
  settings:
    - knob: turbo
      value: disabled
  rollout:
    maxUnavailable: 10%
    verifyWith: quick-check
