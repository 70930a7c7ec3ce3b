# Generated from the schemas in crds/ by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: latencyscanruns.quietnode.dev
spec:
  group: quietnode.dev
  scope: Cluster
  names:
    kind: LatencyScanRun
    plural: latencyscanruns
    singular: latencyscanrun
    shortNames:
      - lsrun
    categories:
      - quietnode
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Node
          type: string
          jsonPath: .spec.nodeName
        - name: Trigger
          type: string
          jsonPath: .spec.trigger
        - name: Phase
          type: string
          jsonPath: .status.phase
        - name: Verdict
          type: string
          jsonPath: .status.result.verdict
        - name: Worst
          type: string
          jsonPath: .status.result.worst
        - name: SMIs
          type: integer
          jsonPath: .status.result.smiCount
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Progress
          type: string
          jsonPath: .status.progress.message
        - name: Stall-ns
          type: integer
          jsonPath: .status.result.maxLatencyNs
          priority: 1
        - name: Reason
          type: string
          jsonPath: .status.result.reason
          priority: 1
      schema:
        openAPIV3Schema:
          description: One scan of one node, created by the operator. The agent writes its result.
          type: object
          required:
            - spec
          properties:
            spec:
              description: What is asked for.
              type: object
              properties:
                scanName:
                  description: The LatencyScan that asked for this run.
                  type: string
                scanUid:
                  description: Its uid, which tells it from an earlier one of the same name.
                  type: string
                nodeName:
                  description: The node to scan.
                  type: string
                nodeUid:
                  description: Its uid, which tells it from an earlier one of the same name.
                  type: string
                trigger:
                  description: Why the node is scanned.
                  type: string
                  enum:
                    - Once
                    - Schedule
                    - Qualification
                    - Verification
                round:
                  description: The round of a one-time or scheduled scan.
                  type: integer
                  minimum: 0
                  format: int64
                profile:
                  description: The NodeTuning that a verification is for.
                  type: string
                parameters:
                  description: The scan's parameters at the time of the run.
                  type: object
                  properties:
                    tests:
                      description: "Any of `firmware` (as hwlatdetect), `noise` (as oslat) and `wakeup` (as cyclictest), which run in that order. Default: `[firmware]`."
                      minItems: 1
                      maxItems: 3
                      type: array
                      items:
                        type: string
                        maxLength: 32
                        x-kubernetes-validations:
                          - rule: self.trim().lowerAscii() in ["firmware","noise","wakeup"]
                            message: must be one of firmware, noise, wakeup
                      nullable: true
                    duration:
                      description: How long each test runs on a node, up to 30 days. A bare number is seconds.
                      x-kubernetes-int-or-string: true
                      pattern: (?i)^\s*(?:(?:\d+\.?\d*|\.\d+)\s*|(?:(?:\d+\.?\d*|\.\d+)\s*(?:ns|nsecs?|nanoseconds?|[uµμ]s|[uµμ]secs?|microseconds?|ms|msecs?|milliseconds?|s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)\s*)+)$
                      minimum: 0
                      maxLength: 4096
                      default: 2m
                    threshold:
                      description: Gaps above it are recorded. A bare number is microseconds.
                      x-kubernetes-int-or-string: true
                      pattern: (?i)^\s*(?:(?:\d+\.?\d*|\.\d+)\s*|(?:(?:\d+\.?\d*|\.\d+)\s*(?:ns|nsecs?|nanoseconds?|[uµμ]s|[uµμ]secs?|microseconds?|ms|msecs?|milliseconds?|s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)\s*)+)$
                      minimum: 0
                      maxLength: 4096
                      default: 10us
                    width:
                      description: "The sampling time in each window. Default: all of the window. A bare number is microseconds."
                      x-kubernetes-int-or-string: true
                      pattern: (?i)^\s*(?:(?:\d+\.?\d*|\.\d+)\s*|(?:(?:\d+\.?\d*|\.\d+)\s*(?:ns|nsecs?|nanoseconds?|[uµμ]s|[uµμ]secs?|microseconds?|ms|msecs?|milliseconds?|s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)\s*)+)$
                      minimum: 0
                      maxLength: 4096
                    window:
                      description: The period in which one width is sampled. A bare number is microseconds.
                      x-kubernetes-int-or-string: true
                      pattern: (?i)^\s*(?:(?:\d+\.?\d*|\.\d+)\s*|(?:(?:\d+\.?\d*|\.\d+)\s*(?:ns|nsecs?|nanoseconds?|[uµμ]s|[uµμ]secs?|microseconds?|ms|msecs?|milliseconds?|s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)\s*)+)$
                      minimum: 0
                      maxLength: 4096
                      default: 1s
                    cpus:
                      description: '`all`, `isolated`, `housekeeping`, `allocatable`, `reserved`, a list such as "2-5,8", or one CPU.'
                      x-kubernetes-int-or-string: true
                      pattern: (?i)^\s*(all|isolated|housekeeping|allocatable|reserved|(?:(?:nohz|domain|managed_irq)\s*,\s*)*(?:(\d+|n)\s*(?:-\s*(\d+|n)\s*(?::\s*(\d+|n)\s*/\s*(\d+|n)\s*)?)?|all\s*:\s*(\d+|n)\s*/\s*(\d+|n)\s*)(?:,\s*(?:(\d+|n)\s*(?:-\s*(\d+|n)\s*(?::\s*(\d+|n)\s*/\s*(\d+|n)\s*)?)?|all\s*:\s*(\d+|n)\s*/\s*(\d+|n)\s*))*)\s*$
                      minimum: 0
                      maxLength: 4096
                      default: all
                      nullable: true
                    engine:
                      description: "`hwlat` is the kernel tracer and `tsc` a loop in user space. `auto` takes the tracer where it exists and is safe to use."
                      type: string
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.trim().lowerAscii() in ["auto","hwlat","tsc"]
                          message: must be one of auto, hwlat, tsc
                      default: auto
                    load:
                      description: "What keeps the unwatched CPUs busy during each test: `none` (the default), `cpu`, `memory`, `scheduler` or `all`."
                      type: string
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.trim().lowerAscii() in ["none","cpu","memory","scheduler","all"]
                          message: must be one of none, cpu, memory, scheduler, all
                      nullable: true
                    wakeup:
                      description: How the `wakeup` test measures.
                      type: object
                      properties:
                        interval:
                          description: The time between wake-ups, from 50us to 1s. A bare number is microseconds.
                          x-kubernetes-int-or-string: true
                          pattern: (?i)^\s*(?:(?:\d+\.?\d*|\.\d+)\s*|(?:(?:\d+\.?\d*|\.\d+)\s*(?:ns|nsecs?|nanoseconds?|[uµμ]s|[uµμ]secs?|microseconds?|ms|msecs?|milliseconds?|s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)\s*)+)$
                          minimum: 0
                          maxLength: 4096
                          default: 1ms
                        priority:
                          description: The SCHED_FIFO priority of the thread that wakes.
                          default: 95
                          type: integer
                          minimum: 1
                          maximum: 99
                    limits:
                      description: What a node must stay within to pass.
                      type: object
                      properties:
                        maxLatency:
                          description: "The longest gap that passes. Default: the threshold. A bare number is microseconds."
                          x-kubernetes-int-or-string: true
                          pattern: (?i)^\s*(?:(?:\d+\.?\d*|\.\d+)\s*|(?:(?:\d+\.?\d*|\.\d+)\s*(?:ns|nsecs?|nanoseconds?|[uµμ]s|[uµμ]secs?|microseconds?|ms|msecs?|milliseconds?|s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)\s*)+)$
                          minimum: 0
                          maxLength: 4096
                        maxSmiCount:
                          description: "The most SMIs that pass. Default: no limit."
                          type: integer
                          minimum: 0
                          nullable: true
                          format: int64
                        maxNoise:
                          description: "For `noise`, the longest gap of any cause that passes. Default: `maxLatency`. A bare number is microseconds."
                          x-kubernetes-int-or-string: true
                          pattern: (?i)^\s*(?:(?:\d+\.?\d*|\.\d+)\s*|(?:(?:\d+\.?\d*|\.\d+)\s*(?:ns|nsecs?|nanoseconds?|[uµμ]s|[uµμ]secs?|microseconds?|ms|msecs?|milliseconds?|s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)\s*)+)$
                          minimum: 0
                          maxLength: 4096
                          nullable: true
                        maxWakeup:
                          description: "For `wakeup`, the latest wake-up that passes. Default: `maxLatency`. A bare number is microseconds."
                          x-kubernetes-int-or-string: true
                          pattern: (?i)^\s*(?:(?:\d+\.?\d*|\.\d+)\s*|(?:(?:\d+\.?\d*|\.\d+)\s*(?:ns|nsecs?|nanoseconds?|[uµμ]s|[uµμ]secs?|microseconds?|ms|msecs?|milliseconds?|s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)\s*)+)$
                          minimum: 0
                          maxLength: 4096
                          nullable: true
                        wakeupPercentile:
                          description: "For `wakeup`, a second limit that nearly all wake-ups must meet. Default: none."
                          type: object
                          properties:
                            percent:
                              description: The share of each CPU's wake-ups, such as 99.9999.
                              type: number
                              minimum: 1
                              maximum: 100
                              exclusiveMaximum: true
                            max:
                              description: How late those may be. A bare number is microseconds.
                              x-kubernetes-int-or-string: true
                              pattern: (?i)^\s*(?:(?:\d+\.?\d*|\.\d+)\s*|(?:(?:\d+\.?\d*|\.\d+)\s*(?:ns|nsecs?|nanoseconds?|[uµμ]s|[uµμ]secs?|microseconds?|ms|msecs?|milliseconds?|s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)\s*)+)$
                              minimum: 0
                              maxLength: 4096
                          required:
                            - percent
                            - max
                          nullable: true
                    allowBusy:
                      description: "Whether to scan the CPUs of pollers that have ordinary priority, as under `busyNodes: Allow`."
                      type: boolean
                startBy:
                  description: The agent does not begin the run after this time.
                  type: string
                  format: date-time
                attempt:
                  description: From 2, once the operator has asked for a run that was cut short again.
                  type: integer
                  minimum: 0
                  format: int64
                abandoned:
                  description: Why the operator gave the run up. It is then `Inconclusive`, unless it has found a failure.
                  type: string
                unconfirmed:
                  description: True until the operator has seen that no pod came to the node during the scan. Only then does a pass count.
                  type: boolean
              required:
                - scanName
                - scanUid
                - nodeName
                - nodeUid
                - trigger
                - parameters
            status:
              description: What quietnode last saw.
              type: object
              properties:
                phase:
                  description: "`Running` or `Finished`."
                  type: string
                  enum:
                    - Running
                    - Finished
                conditions:
                  description: "`Complete` once there is a result."
                  type: array
                  items:
                    type: object
                    properties:
                      type:
                        description: What the condition is about.
                        type: string
                      status:
                        description: Whether it holds.
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                      reason:
                        description: The cause, as one word for programs.
                        type: string
                      message:
                        description: The cause and the remedy, for people.
                        type: string
                      observedGeneration:
                        description: The generation that the condition speaks of.
                        type: integer
                        minimum: 0
                        format: int64
                      lastTransitionTime:
                        description: When `status` last changed.
                        type: string
                        format: date-time
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                bootId:
                  description: The boot in which the node was scanned.
                  type: string
                startedAt:
                  description: When the agent took up the run.
                  type: string
                  format: date-time
                finishedAt:
                  description: When it ended.
                  type: string
                  format: date-time
                attempt:
                  description: The `spec.attempt` that this status speaks of.
                  type: integer
                  minimum: 0
                  format: int64
                interrupted:
                  description: True if a stop or a crash cut the scan short. It is begun up to 3 times.
                  type: boolean
                progress:
                  description: How a running scan with a `duration` over 2 minutes is going, up to a minute ago. It is no verdict.
                  type: object
                  properties:
                    tests:
                      description: What runs now.
                      type: array
                      items:
                        type: string
                        enum:
                          - firmware
                          - noise
                          - wakeup
                    endsAt:
                      description: When the last test should end.
                      type: string
                      format: date-time
                    worstSoFar:
                      description: Each test that has begun.
                      type: array
                      items:
                        type: object
                        properties:
                          name:
                            description: The test.
                            type: string
                            enum:
                              - firmware
                              - noise
                              - wakeup
                          maxNs:
                            description: Its worst sample so far.
                            type: integer
                            minimum: 0
                            format: int64
                        required:
                          - name
                          - maxNs
                    message:
                      description: The same in words, for `kubectl get`.
                      type: string
                  required:
                    - tests
                    - endsAt
                    - worstSoFar
                    - message
                failure:
                  description: A failure that the running scan has found. It stands if the scan never ends.
                  type: object
                  properties:
                    reason:
                      description: Why, and the remedy; for a pass, what it rules out.
                      type: string
                    maxLatencyNs:
                      description: The longest gap that the OS did not cause.
                      type: integer
                      minimum: 0
                      format: int64
                    worst:
                      description: The `maxNs` of each test that has this verdict, as in "firmware 152 µs, noise 9 ms".
                      type: string
                    worstNs:
                      description: The greatest of those.
                      type: integer
                      minimum: 0
                      format: int64
                  required:
                    - reason
                    - maxLatencyNs
                result:
                  description: The verdict and its evidence.
                  type: object
                  properties:
                    verdict:
                      description: "`Passed`, `Failed` or `Inconclusive`: the worst of all tests."
                      type: string
                      enum:
                        - Passed
                        - Failed
                        - Inconclusive
                    reason:
                      description: Why, and the remedy; for a pass, what it rules out.
                      type: string
                    worst:
                      description: The `maxNs` of each test that has this verdict, as in "firmware 152 µs, noise 9 ms".
                      type: string
                    worstNs:
                      description: The greatest of those.
                      type: integer
                      minimum: 0
                      format: int64
                    engine:
                      description: The engine that ran.
                      type: string
                      enum:
                        - hwlat
                        - tsc
                    resolutionNs:
                      description: The measured time between two clock reads; with `hwlat`, the 1 µs in which the tracer reports.
                      type: number
                    maxLatencyNs:
                      description: The longest gap that the OS did not cause.
                      type: integer
                      minimum: 0
                      format: int64
                    smiCount:
                      description: SMIs during the scan; null where they cannot be counted.
                      nullable: true
                      type: integer
                      minimum: 0
                      format: int64
                    smisTimed:
                      description: How many of those fell in watched time, so that their length is known.
                      type: integer
                      minimum: 0
                      format: int64
                    nmiCount:
                      description: NMIs during the scan, added up over the selected CPUs; null where they cannot be counted.
                      nullable: true
                      type: integer
                      minimum: 0
                      format: int64
                    cpus:
                      description: The selected CPUs.
                      type: array
                      items:
                        type: object
                        properties:
                          cpu:
                            description: The CPU.
                            type: integer
                            minimum: 0
                            format: int64
                          observedNs:
                            description: How long it was watched.
                            type: integer
                            minimum: 0
                            format: int64
                          maxLatencyNs:
                            description: Its longest gap that the OS did not cause.
                            type: integer
                            minimum: 0
                            format: int64
                        required:
                          - cpu
                          - observedNs
                          - maxLatencyNs
                    gaps:
                      description: The worst gaps.
                      type: array
                      items:
                        type: object
                        properties:
                          cpu:
                            description: The CPU that stalled.
                            type: integer
                            minimum: 0
                            format: int64
                          time:
                            description: When the gap began, in UTC to the nanosecond.
                            type: string
                          durationNs:
                            description: How long it lasted.
                            type: integer
                            minimum: 0
                            format: int64
                          cause:
                            description: What the evidence points to. `hardware` means that nothing in the OS explains it.
                            type: string
                            enum:
                              - smi
                              - hardware
                              - nmi
                              - interrupt
                              - preemption
                              - throttling
                              - steal
                              - unknown
                          isUpperBound:
                            description: "`tsc` only: true if an interrupt came in the same gap, so that the stall was somewhat shorter."
                            type: boolean
                          innerNs:
                            description: "`hwlat` only: the width's longest gap within a pair of clock reads."
                            type: integer
                            minimum: 0
                            format: int64
                          outerNs:
                            description: "`hwlat` only: the width's longest gap between two pairs."
                            type: integer
                            minimum: 0
                            format: int64
                          count:
                            description: "`hwlat` only: how many gaps the width had. This is the longest."
                            type: integer
                            minimum: 0
                            format: int64
                          nmiCount:
                            description: "`hwlat` only: NMIs during the width."
                            type: integer
                            minimum: 0
                            format: int64
                          nmiNs:
                            description: "`hwlat` only: the time that those NMIs took."
                            type: integer
                            minimum: 0
                            format: int64
                        required:
                          - cpu
                          - time
                          - durationNs
                          - cause
                    gapsOmitted:
                      description: How many more gaps there were.
                      type: integer
                      minimum: 0
                      format: int64
                    gapsUntimed:
                      description: How many of all gaps were only counted. With the counts of `causes` they add up to all gaps.
                      type: integer
                      minimum: 0
                      format: int64
                    startTime:
                      description: When sampling began.
                      type: string
                      format: date-time
                    endTime:
                      description: When it ended.
                      type: string
                      format: date-time
                    sampling:
                      description: How the node was sampled.
                      type: object
                      properties:
                        durationNs:
                          description: The duration that was asked for.
                          type: integer
                          minimum: 0
                          format: int64
                        thresholdNs:
                          description: Gaps above it were recorded.
                          type: integer
                          minimum: 0
                          format: int64
                        widthNs:
                          description: The sampling time in each window.
                          type: integer
                          minimum: 0
                          format: int64
                        windowNs:
                          description: The period in which one width was sampled.
                          type: integer
                          minimum: 0
                          format: int64
                      required:
                        - durationNs
                        - thresholdNs
                        - widthNs
                        - windowNs
                    limits:
                      description: What the node was held to.
                      type: object
                      properties:
                        maxLatencyNs:
                          description: The longest gap that passes.
                          type: integer
                          minimum: 0
                          format: int64
                        maxSmiCount:
                          description: The most SMIs that pass.
                          type: integer
                          minimum: 0
                          format: int64
                      required:
                        - maxLatencyNs
                    causes:
                      description: Every timed gap, counted by cause and length.
                      type: array
                      items:
                        type: object
                        properties:
                          cause:
                            description: The cause.
                            type: string
                            enum:
                              - smi
                              - hardware
                              - nmi
                              - interrupt
                              - preemption
                              - throttling
                              - steal
                              - unknown
                          count:
                            description: How many gaps had it.
                            type: integer
                            minimum: 0
                            format: int64
                          totalNs:
                            description: Their lengths, added up.
                            type: integer
                            minimum: 0
                            format: int64
                          maxNs:
                            description: The longest of them.
                            type: integer
                            minimum: 0
                            format: int64
                          histogram:
                            description: Their lengths. Empty buckets are left out.
                            type: array
                            items:
                              type: object
                              properties:
                                upToNs:
                                  description: The upper bound, in steps of 1, 2, 5, 10.
                                  type: integer
                                  minimum: 0
                                  format: int64
                                count:
                                  description: Gaps above the step before, and up to this one.
                                  type: integer
                                  minimum: 0
                                  format: int64
                              required:
                                - upToNs
                                - count
                        required:
                          - cause
                          - count
                          - totalNs
                          - maxNs
                          - histogram
                    percentiles:
                      description: The lengths of all timed gaps, the OS's too, to 5%. Absent if there were none.
                      type: object
                      properties:
                        p50Ns:
                          description: Half of the gaps were no longer.
                          type: integer
                          minimum: 0
                          format: int64
                        p90Ns:
                          description: 90% were no longer.
                          type: integer
                          minimum: 0
                          format: int64
                        p99Ns:
                          description: 99% were no longer.
                          type: integer
                          minimum: 0
                          format: int64
                        p999Ns:
                          description: 99.9% were no longer.
                          type: integer
                          minimum: 0
                          format: int64
                      required:
                        - p50Ns
                        - p90Ns
                        - p99Ns
                        - p999Ns
                    timeline:
                      description: The scan in at most 60 slots of time.
                      type: object
                      properties:
                        slotNs:
                          description: The length of one slot.
                          type: integer
                          minimum: 0
                          format: int64
                        maxLatencyNs:
                          description: For each slot, the longest gap that the OS did not cause.
                          type: array
                          items:
                            type: integer
                            minimum: 0
                            format: int64
                        maxOsGapNs:
                          description: For each slot, the longest gap that the OS caused.
                          type: array
                          items:
                            type: integer
                            minimum: 0
                            format: int64
                      required:
                        - slotNs
                        - maxLatencyNs
                        - maxOsGapNs
                    period:
                      description: Present where stalls or SMIs recur at a steady rate.
                      type: object
                      properties:
                        periodNs:
                          description: The time from one to the next.
                          type: integer
                          minimum: 0
                          format: int64
                        of:
                          description: "What recurs: timed gaps, or steps of the SMI counter."
                          type: string
                          enum:
                            - gaps
                            - smis
                        hint:
                          description: What such a period is consistent with.
                          type: string
                      required:
                        - periodNs
                        - of
                        - hint
                    virtualMachine:
                      description: If true, the scan measured the hypervisor, not firmware.
                      type: boolean
                    warnings:
                      description: What made the scan less sharp than it can be.
                      type: array
                      items:
                        type: string
                    tests:
                      description: Each test that was asked for. The measurements outside this list are those of `firmware`.
                      type: array
                      items:
                        type: object
                        properties:
                          name:
                            description: "`firmware`, `noise` or `wakeup`."
                            type: string
                            enum:
                              - firmware
                              - noise
                              - wakeup
                          verdict:
                            description: Its verdict.
                            type: string
                            enum:
                              - Passed
                              - Failed
                              - Inconclusive
                          reason:
                            description: Why, and the remedy.
                            type: string
                          maxNs:
                            description: The longest stall, the longest gap of any cause, or the latest wake-up.
                            type: integer
                            minimum: 0
                            format: int64
                          samples:
                            description: "Over all CPUs: the timed stalls above the threshold, the intervals between clock reads, or the wake-ups."
                            type: integer
                            minimum: 0
                            format: int64
                          cpus:
                            description: The selected CPUs.
                            type: array
                            items:
                              type: object
                              properties:
                                cpu:
                                  description: The CPU.
                                  type: integer
                                  minimum: 0
                                  format: int64
                                maxNs:
                                  description: Its worst sample.
                                  type: integer
                                  minimum: 0
                                  format: int64
                              required:
                                - cpu
                                - maxNs
                          culprits:
                            description: What caused the worst samples, worst first.
                            type: array
                            items:
                              type: object
                              properties:
                                cause:
                                  description: What took the time. `idle` is the exit from an idle state.
                                  type: string
                                  enum:
                                    - smi
                                    - hardware
                                    - nmi
                                    - interrupt
                                    - preemption
                                    - throttling
                                    - steal
                                    - unknown
                                    - softirq
                                    - idle
                                name:
                                  description: The task, interrupt or idle state, where the kernel names one.
                                  type: string
                                count:
                                  description: How many of the samples that were looked into it caused.
                                  type: integer
                                  minimum: 0
                                  format: int64
                                maxNs:
                                  description: The longest of those.
                                  type: integer
                                  minimum: 0
                                  format: int64
                              required:
                                - cause
                                - count
                                - maxNs
                          histogram:
                            description: All samples by length. Empty buckets are left out.
                            type: array
                            items:
                              type: object
                              properties:
                                upToNs:
                                  description: The upper bound, in steps of 1, 2, 5, 10.
                                  type: integer
                                  minimum: 0
                                  format: int64
                                count:
                                  description: Samples above the step before, and up to this one. The first takes all below.
                                  type: integer
                                  minimum: 0
                                  format: int64
                              required:
                                - upToNs
                                - count
                          limitNs:
                            description: The longest sample that passes.
                            type: integer
                            minimum: 0
                            format: int64
                          elapsedNs:
                            description: How long the test ran.
                            type: integer
                            minimum: 0
                            format: int64
                          medianNs:
                            description: "`noise` and `wakeup`: half of the samples were no longer, to 2%."
                            type: integer
                            minimum: 0
                            format: int64
                          percentile:
                            description: "`wakeup`: how `limits.wakeupPercentile` was met."
                            type: object
                            properties:
                              percent:
                                description: The share of each CPU's wake-ups.
                                type: number
                              limitNs:
                                description: How late those may be.
                                type: integer
                                minimum: 0
                                format: int64
                              late:
                                description: How many were later, on the CPU with the largest share of them.
                                type: integer
                                minimum: 0
                                format: int64
                              allowed:
                                description: How many may be, of the samples of that CPU.
                                type: integer
                                minimum: 0
                                format: int64
                            required:
                              - percent
                              - limitNs
                              - late
                              - allowed
                          problems:
                            description: "A failed `noise` or `wakeup`: what the audit finds on the CPUs that failed."
                            type: array
                            items:
                              type: object
                              properties:
                                check:
                                  description: The check of `quietnode audit`.
                                  type: string
                                cpus:
                                  description: The CPUs that have the problem.
                                  type: array
                                  items:
                                    type: integer
                                    minimum: 0
                                    format: int64
                                message:
                                  description: What is wrong.
                                  type: string
                                remedy:
                                  description: What to do.
                                  type: string
                              required:
                                - check
                                - cpus
                                - message
                                - remedy
                        required:
                          - name
                          - verdict
                          - reason
                          - maxNs
                          - samples
                          - cpus
                          - culprits
                          - histogram
                          - limitNs
                          - elapsedNs
                    load:
                      description: What kept the unwatched CPUs busy. Absent if nothing did.
                      type: string
                      enum:
                        - none
                        - cpu
                        - memory
                        - scheduler
                        - all
                    version:
                      description: The release of quietnode that scanned.
                      type: string
                    machine:
                      description: What was scanned. A field that cannot be read is left out.
                      type: object
                      properties:
                        vendor:
                          description: The system's vendor.
                          type: string
                        product:
                          description: Its product name.
                          type: string
                        biosVersion:
                          description: The version of its firmware.
                          type: string
                        processor:
                          description: The processor's model.
                          type: string
                        microcode:
                          description: Its microcode revision.
                          type: string
                        kernel:
                          description: The kernel's release.
                          type: string
                  required:
                    - verdict
                    - reason
                    - engine
                    - resolutionNs
                    - maxLatencyNs
                    - smiCount
                    - cpus
                    - gaps
                    - gapsOmitted
              required:
                - phase
                - conditions
                - bootId
                - startedAt
