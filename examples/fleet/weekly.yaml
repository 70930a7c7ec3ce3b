# Scans the idle nodes every Sunday night. Busy ones are left alone, and named in the status.
apiVersion: quietnode.dev/v1alpha1
kind: LatencyScan
metadata:
  name: weekly
spec:
  nodeSelector:
    matchLabels: { pool: realtime }
  duration: 30m
  limits:
    maxLatency: 20us
  maxConcurrentNodes: 10%
  schedule: '0 3 * * 0'
  timeZone: Europe/Berlin
