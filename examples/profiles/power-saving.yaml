# The least power, for nodes that mostly wait.
# A setting marked optional is skipped on a node whose processor, kernel or devices lack it.
apiVersion: quietnode.dev/v1alpha1
kind: NodeTuning
metadata:
  name: power-saving
spec:
  nodeSelector:
    matchLabels: { pool: spare }
  settings:
    - knob: turbo
      value: disabled
    - knob: energy-perf-bias
      value: power
      optional: true
    - knob: energy-perf-preference
      value: power
      optional: true
    - knob: c1e
      value: enabled
      optional: true
    - knob: idle-state-c6
      value: enabled
      optional: true
    # Keeps the last-level cache at 1.6 GHz or less.
    - knob: uncore-max-ratio
      value: 16
      optional: true
