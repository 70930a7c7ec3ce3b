# Steady clocks and no speculative fetches, on every node labelled pool=realtime.
apiVersion: quietnode.dev/v1alpha1
kind: NodeTuning
metadata:
  name: steady
spec:
  nodeSelector:
    matchLabels: { pool: realtime }
  settings:
    - knob: turbo
      value: disabled
    - knob: prefetch-l2
      value: disabled
    - knob: prefetch-l2-adjacent
      value: disabled
      optional: true # skipped on processors that lack it
