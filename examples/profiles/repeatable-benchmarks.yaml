# Takes away what makes one run differ from the next. Results are steadier, and slower than in production.
# A setting marked optional is skipped on a node whose processor, kernel or devices lack it.
apiVersion: quietnode.dev/v1alpha1
kind: NodeTuning
metadata:
  name: repeatable-benchmarks
spec:
  nodeSelector:
    matchLabels: { pool: benchmarks }
  settings:
    - knob: turbo
      value: disabled
    - knob: energy-perf-preference
      value: performance
      optional: true
    - knob: idle-latency-limit-us
      value: 2
      optional: true
    # The same floor and ceiling fix the clock of the last-level cache.
    - knob: uncore-min-ratio
      value: 20
      optional: true
    - knob: uncore-max-ratio
      value: 20
      optional: true
    - knob: prefetch-l1
      value: disabled
      optional: true
    - knob: prefetch-l1-ip
      value: disabled
      optional: true
    - knob: prefetch-l2
      value: disabled
      optional: true
    - knob: prefetch-l2-adjacent
      value: disabled
      optional: true
