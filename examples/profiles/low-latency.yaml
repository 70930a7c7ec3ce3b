# A steady clock and quick wake-ups, at the cost of power and peak speed.
# A setting marked optional is skipped on a node whose processor, kernel or devices lack it.
apiVersion: quietnode.dev/v1alpha1
kind: NodeTuning
metadata:
  name: low-latency
spec:
  nodeSelector:
    matchLabels: { pool: realtime }
  settings:
    # Each change of frequency stalls the core.
    - knob: turbo
      value: disabled
    # Isolated CPUs stay in the shallowest idle states.
    - knob: idle-latency-limit-us
      value: 2
      cpus: isolated
      optional: true
    - knob: c1e
      value: disabled
      optional: true
    - knob: energy-perf-bias
      value: performance
      optional: true
    - knob: energy-perf-preference
      value: performance
      optional: true
    # Keeps the last-level cache at 2 GHz or more.
    - knob: uncore-min-ratio
      value: 20
      optional: true
    # An Intel E810. Put your own NIC here; "lspci -nn" shows its id.
    - knob: pcie-aspm
      value: disabled
      devices: ['8086:159b']
      optional: true
