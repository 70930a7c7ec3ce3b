# Each node that joins the pool, or reboots, takes work only after it has passed.
apiVersion: quietnode.dev/v1alpha1
kind: LatencyScan
metadata:
  name: qualify
spec:
  nodeSelector:
    matchLabels: { pool: realtime }
  duration: 10m
  limits:
    maxLatency: 20us
    maxSmiCount: 0
  maxConcurrentNodes: 25%
  qualification:
    afterReboot: true
