# A first look, once. Scan for minutes to trust a node, and for 12 hours to certify it.
apiVersion: quietnode.dev/v1alpha1
kind: LatencyScan
metadata:
  name: first-look
spec:
  nodeSelector:
    matchLabels: { pool: realtime }
  duration: 5s
  threshold: 10us
  limits:
    maxLatency: 20us
