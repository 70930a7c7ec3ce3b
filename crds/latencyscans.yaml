# Generated from the schemas in crds/ by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: latencyscans.quietnode.dev
spec:
  group: quietnode.dev
  scope: Cluster
  names:
    kind: LatencyScan
    plural: latencyscans
    singular: latencyscan
    shortNames:
      - lscan
    categories:
      - quietnode
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Verdict
          type: string
          jsonPath: .status.verdict
        - name: Nodes
          type: integer
          jsonPath: .status.nodes.selected
        - name: Passed
          type: integer
          jsonPath: .status.nodes.passed
        - name: Failed
          type: integer
          jsonPath: .status.nodes.failed
        - name: Phase
          type: string
          jsonPath: .status.phase
        - name: Schedule
          type: string
          jsonPath: .spec.schedule
          priority: 1
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Status
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
      schema:
        openAPIV3Schema:
          description: "Tests for firmware stalls, OS noise and late wake-ups: once, on a schedule, or before a new node takes work."
          type: object
          required:
            - spec
          properties:
            spec:
              description: What is asked for.
              type: object
              properties:
                nodeSelector:
                  description: "The nodes to scan. Every node is `matchLabels: {kubernetes.io/os: linux}`."
                  type: object
                  properties:
                    matchLabels:
                      description: Labels that a node must all have.
                      type: object
                      additionalProperties:
                        type: string
                        maxLength: 63
                        nullable: true
                    matchExpressions:
                      description: Tests that a node must all pass.
                      maxItems: 64
                      type: array
                      items:
                        type: object
                        properties:
                          key:
                            description: The label to test.
                            type: string
                            minLength: 1
                            maxLength: 317
                          operator:
                            description: In, NotIn, Exists or DoesNotExist.
                            type: string
                            maxLength: 32
                            x-kubernetes-validations:
                              - rule: self.trim().lowerAscii() in ["in","notin","exists","doesnotexist"]
                                message: must be one of In, NotIn, Exists, DoesNotExist
                          values:
                            description: The values for In and NotIn.
                            maxItems: 5000
                            type: array
                            items:
                              type: string
                              maxLength: 63
                        required:
                          - key
                          - operator
                        x-kubernetes-validations:
                          - rule: self.operator.trim().lowerAscii().endsWith('in') == (has(self.values) && size(self.values) > 0)
                            message: In and NotIn need values; Exists and DoesNotExist take none
                  x-kubernetes-validations:
                    - rule: "((has(self.matchLabels) && size(self.matchLabels) > 0) || (has(self.matchExpressions) && size(self.matchExpressions) > 0)) || (oldSelf.hasValue() && (has(self.matchLabels) ? has(oldSelf.value().matchLabels) && oldSelf.value().matchLabels == self.matchLabels : !has(oldSelf.value().matchLabels)) && (has(self.matchExpressions) ? has(oldSelf.value().matchExpressions) && oldSelf.value().matchExpressions == self.matchExpressions : !has(oldSelf.value().matchExpressions)))"
                      message: 'needs a label in matchLabels or a test in matchExpressions; write "matchLabels: {kubernetes.io/os: linux}" to select every node'
                      optionalOldSelf: true
                    - rule: "(!has(self.matchLabels) || self.matchLabels.all(key, dyn(self.matchLabels[key]) != null)) || (oldSelf.hasValue() && (has(self.matchLabels) ? has(oldSelf.value().matchLabels) && oldSelf.value().matchLabels == self.matchLabels : !has(oldSelf.value().matchLabels)))"
                      message: 'has a label with no value; give it one, or write "" for a label whose value is empty; "matchLabels: {kubernetes.io/os: linux}" selects every node'
                      fieldPath: .matchLabels
                      optionalOldSelf: true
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
                maxConcurrentNodes:
                  description: 'How many nodes are scanned at once: a number, or a share such as "25%".'
                  x-kubernetes-int-or-string: true
                  pattern: ^\s*([1-9]\d*|([1-9]\d?|100)\s*%)\s*$
                  minimum: 1
                  default: 1
                busyNodes:
                  description: Whether a scan may take CPUs from running pods. `Wait` holds off until the node's only pods are static, a DaemonSet's or quietnode's, and keeps new ones off; `Allow` does neither, and also scans beside pollers of ordinary priority; `Drain` evicts the others first, within their PodDisruptionBudgets.
                  type: string
                  maxLength: 32
                  x-kubernetes-validations:
                    - rule: self.trim().lowerAscii() in ["wait","allow","drain"]
                      message: must be one of Wait, Allow, Drain
                  default: Wait
                drain:
                  description: "How `busyNodes: Drain` empties a node."
                  type: object
                  properties:
                    timeout:
                      description: How long the pods may take to leave. Then the node goes back to work unscanned. A bare number is seconds.
                      x-kubernetes-int-or-string: true
                      pattern: (?i)^\s*(?:(?:\d+\.?\d*|\.\d+)\s*|(?:(?:\d+\.?\d*|\.\d+)\s*(?:ns|nsecs?|nanoseconds?|[uµμ]s|[uµμ]secs?|microseconds?|ms|msecs?|milliseconds?|s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)\s*)+)$
                      minimum: 0
                      maxLength: 4096
                      default: 30m
                    deleteEmptyDirData:
                      description: Also evict pods with an `emptyDir` volume, whose data is lost.
                      default: false
                      type: boolean
                startWithin:
                  description: "How long after a round was due a node may still begin. Those left over go first next time. Default: no limit. A bare number is seconds."
                  x-kubernetes-int-or-string: true
                  pattern: (?i)^\s*(?:(?:\d+\.?\d*|\.\d+)\s*|(?:(?:\d+\.?\d*|\.\d+)\s*(?:ns|nsecs?|nanoseconds?|[uµμ]s|[uµμ]secs?|microseconds?|ms|msecs?|milliseconds?|s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)\s*)+)$
                  minimum: 0
                  maxLength: 4096
                  nullable: true
                onFailure:
                  description: What becomes of a node that fails in a round. `Release`, the default, gives it back; `Hold` keeps it tainted, in its slot of `maxConcurrentNodes`.
                  type: string
                  maxLength: 32
                  x-kubernetes-validations:
                    - rule: self.trim().lowerAscii() in ["release","hold"]
                      message: must be one of Release, Hold
                  nullable: true
                schedule:
                  description: When to scan, in cron format, such as "0 3 * * 0". With neither this nor `qualification`, the scan runs once.
                  type: string
                  maxLength: 256
                  nullable: true
                timeZone:
                  description: "The IANA time zone of the schedule. Default: UTC."
                  type: string
                  maxLength: 64
                suspend:
                  description: Stops the scan, and leaves it usable by `verifyWith`.
                  default: false
                  type: boolean
                historyLimit:
                  description: How many finished rounds keep their LatencyScanRuns.
                  default: 3
                  type: integer
                  minimum: 0
                  maximum: 100
                qualification:
                  description: Keeps each node that joins tainted until it has passed this scan. Write `{}` for the defaults.
                  nullable: true
                  type: object
                  properties:
                    taint:
                      description: The key of the NoSchedule taint that keeps work off a node until it passes.
                      default: quietnode.dev/unqualified
                      type: string
                      maxLength: 253
                      pattern: ^([a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*\/)?[A-Za-z0-9]([-\w.]{0,61}[A-Za-z0-9])?$
                    afterReboot:
                      description: Qualify a node again each time its boot id changes.
                      default: false
                      type: boolean
              required:
                - nodeSelector
              x-kubernetes-validations:
                - rule: "(!(type(self.duration) == int || self.duration.matches('^([0-9.]+([num]?s|m|h))+$')) || !true || (type(self.duration) == int ? duration('%ds'.format([self.duration])) : duration(self.duration)) >= duration('1ms')) || (oldSelf.hasValue() && (has(self.duration) ? has(oldSelf.value().duration) && oldSelf.value().duration == self.duration : !has(oldSelf.value().duration)))"
                  fieldPath: .duration
                  message: is too short to watch a CPU; give at least 1ms
                  optionalOldSelf: true
                - rule: "(!(type(self.duration) == int || self.duration.matches('^([0-9.]+([num]?s|m|h))+$')) || !true || (type(self.duration) == int ? duration('%ds'.format([self.duration])) : duration(self.duration)) <= duration('720h')) || (oldSelf.hasValue() && (has(self.duration) ? has(oldSelf.value().duration) && oldSelf.value().duration == self.duration : !has(oldSelf.value().duration)))"
                  fieldPath: .duration
                  message: must be at most 30 days
                  optionalOldSelf: true
                - rule: "(!(type(self.threshold) == int || self.threshold.matches('^([0-9.]+([num]?s|m|h))+$')) || !true || (type(self.threshold) == int ? duration('%dus'.format([self.threshold])) : duration(self.threshold)) > duration('0s')) || (oldSelf.hasValue() && (has(self.threshold) ? has(oldSelf.value().threshold) && oldSelf.value().threshold == self.threshold : !has(oldSelf.value().threshold)))"
                  fieldPath: .threshold
                  message: must be above 0; try 10us
                  optionalOldSelf: true
                - rule: "(!has(self.width) || !(type(self.width) == int || self.width.matches('^([0-9.]+([num]?s|m|h))+$')) || !(type(self.window) == int || self.window.matches('^([0-9.]+([num]?s|m|h))+$')) || (type(self.width) == int ? duration('%dus'.format([self.width])) : duration(self.width)) <= (type(self.window) == int ? duration('%dus'.format([self.window])) : duration(self.window))) || (oldSelf.hasValue() && (has(self.width) ? has(oldSelf.value().width) && oldSelf.value().width == self.width : !has(oldSelf.value().width)) && (has(self.window) ? has(oldSelf.value().window) && oldSelf.value().window == self.window : !has(oldSelf.value().window)))"
                  fieldPath: .width
                  message: does not fit in the window; lower the width or raise the window
                  optionalOldSelf: true
                - rule: "(!has(self.width) || !(type(self.threshold) == int || self.threshold.matches('^([0-9.]+([num]?s|m|h))+$')) || !(type(self.width) == int || self.width.matches('^([0-9.]+([num]?s|m|h))+$')) || (type(self.threshold) == int ? duration('%dus'.format([self.threshold])) : duration(self.threshold)) < (type(self.width) == int ? duration('%dus'.format([self.width])) : duration(self.width))) || (oldSelf.hasValue() && (has(self.width) ? has(oldSelf.value().width) && oldSelf.value().width == self.width : !has(oldSelf.value().width)) && (has(self.threshold) ? has(oldSelf.value().threshold) && oldSelf.value().threshold == self.threshold : !has(oldSelf.value().threshold)))"
                  fieldPath: .threshold
                  message: is not below the width; lower it or raise the width (a bare number is microseconds)
                  optionalOldSelf: true
                - rule: "(has(self.width) || !(type(self.threshold) == int || self.threshold.matches('^([0-9.]+([num]?s|m|h))+$')) || !(type(self.window) == int || self.window.matches('^([0-9.]+([num]?s|m|h))+$')) || (type(self.threshold) == int ? duration('%dus'.format([self.threshold])) : duration(self.threshold)) < (type(self.window) == int ? duration('%dus'.format([self.window])) : duration(self.window))) || (oldSelf.hasValue() && (has(self.width) ? has(oldSelf.value().width) && oldSelf.value().width == self.width : !has(oldSelf.value().width)) && (has(self.threshold) ? has(oldSelf.value().threshold) && oldSelf.value().threshold == self.threshold : !has(oldSelf.value().threshold)) && (has(self.window) ? has(oldSelf.value().window) && oldSelf.value().window == self.window : !has(oldSelf.value().window)))"
                  fieldPath: .threshold
                  message: is not below the window; lower it or raise the window (a bare number is microseconds)
                  optionalOldSelf: true
                - rule: "(!has(self.limits) || !has(self.limits.maxLatency) || !(type(self.limits.maxLatency) == int || self.limits.maxLatency.matches('^([0-9.]+([num]?s|m|h))+$')) || !(type(self.threshold) == int || self.threshold.matches('^([0-9.]+([num]?s|m|h))+$')) || (type(self.limits.maxLatency) == int ? duration('%dus'.format([self.limits.maxLatency])) : duration(self.limits.maxLatency)) >= (type(self.threshold) == int ? duration('%dus'.format([self.threshold])) : duration(self.threshold))) || (oldSelf.hasValue() && (has(self.limits) ? has(oldSelf.value().limits) && oldSelf.value().limits == self.limits : !has(oldSelf.value().limits)) && (has(self.threshold) ? has(oldSelf.value().threshold) && oldSelf.value().threshold == self.threshold : !has(oldSelf.value().threshold)))"
                  fieldPath: .limits.maxLatency
                  message: is below the threshold, so gaps between the two would go unseen; lower the threshold too
                  optionalOldSelf: true
                - rule: "(!has(self.schedule) || self.schedule.matches(r'^\\s*(@\\w+|\\S+(\\s+\\S+){4})\\s*$|:')) || (oldSelf.hasValue() && (has(self.schedule) ? has(oldSelf.value().schedule) && oldSelf.value().schedule == self.schedule : !has(oldSelf.value().schedule)))"
                  fieldPath: .schedule
                  message: is not a schedule; write minute, hour, day, month and weekday, as in "0 3 * * 0"
                  optionalOldSelf: true
                - rule: "(!has(self.tests) || self.tests.all(a, self.tests.exists_one(b, a.trim().lowerAscii() == b.trim().lowerAscii()))) || (oldSelf.hasValue() && (has(self.tests) ? has(oldSelf.value().tests) && oldSelf.value().tests == self.tests : !has(oldSelf.value().tests)))"
                  fieldPath: .tests
                  message: must name each test once
                  optionalOldSelf: true
                - rule: "(!has(self.limits) || !has(self.limits.maxSmiCount) || (has(self.tests) ? self.tests.exists(t, t.trim().lowerAscii() == 'firmware') : true)) || (oldSelf.hasValue() && (has(self.limits) ? has(oldSelf.value().limits) && oldSelf.value().limits == self.limits : !has(oldSelf.value().limits)) && (has(self.tests) ? has(oldSelf.value().tests) && oldSelf.value().tests == self.tests : !has(oldSelf.value().tests)))"
                  fieldPath: .limits.maxSmiCount
                  message: is for the firmware test, which this scan does not run; add firmware to the tests, or leave this out
                  optionalOldSelf: true
                - rule: "(!has(self.limits) || !has(self.limits.maxNoise) || (has(self.tests) ? self.tests.exists(t, t.trim().lowerAscii() == 'noise') : false)) || (oldSelf.hasValue() && (has(self.limits) ? has(oldSelf.value().limits) && oldSelf.value().limits == self.limits : !has(oldSelf.value().limits)) && (has(self.tests) ? has(oldSelf.value().tests) && oldSelf.value().tests == self.tests : !has(oldSelf.value().tests)))"
                  fieldPath: .limits.maxNoise
                  message: is for the noise test, which this scan does not run; add noise to the tests, or leave this out
                  optionalOldSelf: true
                - rule: "(!has(self.limits) || !has(self.limits.maxWakeup) || (has(self.tests) ? self.tests.exists(t, t.trim().lowerAscii() == 'wakeup') : false)) || (oldSelf.hasValue() && (has(self.limits) ? has(oldSelf.value().limits) && oldSelf.value().limits == self.limits : !has(oldSelf.value().limits)) && (has(self.tests) ? has(oldSelf.value().tests) && oldSelf.value().tests == self.tests : !has(oldSelf.value().tests)))"
                  fieldPath: .limits.maxWakeup
                  message: is for the wakeup test, which this scan does not run; add wakeup to the tests, or leave this out
                  optionalOldSelf: true
                - rule: "(!has(self.limits) || !has(self.limits.wakeupPercentile) || (has(self.tests) ? self.tests.exists(t, t.trim().lowerAscii() == 'wakeup') : false)) || (oldSelf.hasValue() && (has(self.limits) ? has(oldSelf.value().limits) && oldSelf.value().limits == self.limits : !has(oldSelf.value().limits)) && (has(self.tests) ? has(oldSelf.value().tests) && oldSelf.value().tests == self.tests : !has(oldSelf.value().tests)))"
                  fieldPath: .limits.wakeupPercentile
                  message: is for the wakeup test, which this scan does not run; add wakeup to the tests, or leave this out
                  optionalOldSelf: true
                - rule: "(!has(self.wakeup) || (has(self.tests) ? self.tests.exists(t, t.trim().lowerAscii() == 'wakeup') : false)) || (oldSelf.hasValue() && (has(self.wakeup) ? has(oldSelf.value().wakeup) && oldSelf.value().wakeup == self.wakeup : !has(oldSelf.value().wakeup)) && (has(self.tests) ? has(oldSelf.value().tests) && oldSelf.value().tests == self.tests : !has(oldSelf.value().tests)))"
                  fieldPath: .wakeup
                  message: is for the wakeup test, which this scan does not run; add wakeup to the tests, or leave this out
                  optionalOldSelf: true
                - rule: "(!has(self.limits) || !has(self.limits.maxLatency) || !(type(self.limits.maxLatency) == int || self.limits.maxLatency.matches('^([0-9.]+([num]?s|m|h))+$')) || !true || (type(self.limits.maxLatency) == int ? duration('%dus'.format([self.limits.maxLatency])) : duration(self.limits.maxLatency)) > duration('0s')) || (oldSelf.hasValue() && (has(self.limits) ? has(oldSelf.value().limits) && oldSelf.value().limits == self.limits : !has(oldSelf.value().limits)))"
                  fieldPath: .limits.maxLatency
                  message: must be above 0; try 20us
                  optionalOldSelf: true
                - rule: "(!has(self.limits) || !has(self.limits.maxLatency) || type(self.limits.maxLatency) == int || !self.limits.maxLatency.matches(r'(?i)[\\d.]\\s*(?:m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)\\s*(?:[\\d.]|$)')) || (oldSelf.hasValue() && (has(self.limits) ? has(oldSelf.value().limits) && oldSelf.value().limits == self.limits : !has(oldSelf.value().limits)))"
                  fieldPath: .limits.maxLatency
                  message: is in minutes or more, which would pass any machine; write ms or us
                  optionalOldSelf: true
                - rule: "(!has(self.limits) || !has(self.limits.maxNoise) || !(type(self.limits.maxNoise) == int || self.limits.maxNoise.matches('^([0-9.]+([num]?s|m|h))+$')) || !true || (type(self.limits.maxNoise) == int ? duration('%dus'.format([self.limits.maxNoise])) : duration(self.limits.maxNoise)) > duration('0s')) || (oldSelf.hasValue() && (has(self.limits) ? has(oldSelf.value().limits) && oldSelf.value().limits == self.limits : !has(oldSelf.value().limits)))"
                  fieldPath: .limits.maxNoise
                  message: must be above 0; try 20us
                  optionalOldSelf: true
                - rule: "(!has(self.limits) || !has(self.limits.maxNoise) || type(self.limits.maxNoise) == int || !self.limits.maxNoise.matches(r'(?i)[\\d.]\\s*(?:m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)\\s*(?:[\\d.]|$)')) || (oldSelf.hasValue() && (has(self.limits) ? has(oldSelf.value().limits) && oldSelf.value().limits == self.limits : !has(oldSelf.value().limits)))"
                  fieldPath: .limits.maxNoise
                  message: is in minutes or more, which would pass any machine; write ms or us
                  optionalOldSelf: true
                - rule: "(!has(self.limits) || !has(self.limits.maxWakeup) || !(type(self.limits.maxWakeup) == int || self.limits.maxWakeup.matches('^([0-9.]+([num]?s|m|h))+$')) || !true || (type(self.limits.maxWakeup) == int ? duration('%dus'.format([self.limits.maxWakeup])) : duration(self.limits.maxWakeup)) > duration('0s')) || (oldSelf.hasValue() && (has(self.limits) ? has(oldSelf.value().limits) && oldSelf.value().limits == self.limits : !has(oldSelf.value().limits)))"
                  fieldPath: .limits.maxWakeup
                  message: must be above 0; try 20us
                  optionalOldSelf: true
                - rule: "(!has(self.limits) || !has(self.limits.maxWakeup) || type(self.limits.maxWakeup) == int || !self.limits.maxWakeup.matches(r'(?i)[\\d.]\\s*(?:m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)\\s*(?:[\\d.]|$)')) || (oldSelf.hasValue() && (has(self.limits) ? has(oldSelf.value().limits) && oldSelf.value().limits == self.limits : !has(oldSelf.value().limits)))"
                  fieldPath: .limits.maxWakeup
                  message: is in minutes or more, which would pass any machine; write ms or us
                  optionalOldSelf: true
                - rule: "(!has(self.limits) || !has(self.limits.wakeupPercentile) || !has(self.limits.wakeupPercentile.max) || !(type(self.limits.wakeupPercentile.max) == int || self.limits.wakeupPercentile.max.matches('^([0-9.]+([num]?s|m|h))+$')) || !true || (type(self.limits.wakeupPercentile.max) == int ? duration('%dus'.format([self.limits.wakeupPercentile.max])) : duration(self.limits.wakeupPercentile.max)) > duration('0s')) || (oldSelf.hasValue() && (has(self.limits) ? has(oldSelf.value().limits) && oldSelf.value().limits == self.limits : !has(oldSelf.value().limits)))"
                  fieldPath: .limits.wakeupPercentile.max
                  message: must be above 0; try 20us
                  optionalOldSelf: true
                - rule: "(!has(self.limits) || !has(self.limits.wakeupPercentile) || !has(self.limits.wakeupPercentile.max) || type(self.limits.wakeupPercentile.max) == int || !self.limits.wakeupPercentile.max.matches(r'(?i)[\\d.]\\s*(?:m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)\\s*(?:[\\d.]|$)')) || (oldSelf.hasValue() && (has(self.limits) ? has(oldSelf.value().limits) && oldSelf.value().limits == self.limits : !has(oldSelf.value().limits)))"
                  fieldPath: .limits.wakeupPercentile.max
                  message: is in minutes or more, which would pass any machine; write ms or us
                  optionalOldSelf: true
                - rule: "(!has(self.wakeup) || !has(self.wakeup.interval) || (!(type(self.wakeup.interval) == int || self.wakeup.interval.matches('^([0-9.]+([num]?s|m|h))+$')) || !true || (type(self.wakeup.interval) == int ? duration('%dus'.format([self.wakeup.interval])) : duration(self.wakeup.interval)) >= duration('50us')) && (!(type(self.wakeup.interval) == int || self.wakeup.interval.matches('^([0-9.]+([num]?s|m|h))+$')) || !true || (type(self.wakeup.interval) == int ? duration('%dus'.format([self.wakeup.interval])) : duration(self.wakeup.interval)) <= duration('1s'))) || (oldSelf.hasValue() && (has(self.wakeup) ? has(oldSelf.value().wakeup) && oldSelf.value().wakeup == self.wakeup : !has(oldSelf.value().wakeup)))"
                  fieldPath: .wakeup.interval
                  message: must be from 50us to 1s (a bare number is microseconds)
                  optionalOldSelf: true
                - rule: "(!has(self.wakeup) || !has(self.wakeup.interval) || !(type(self.wakeup.interval) == int || self.wakeup.interval.matches('^([0-9.]+([num]?s|m|h))+$')) || !(type(self.duration) == int || self.duration.matches('^([0-9.]+([num]?s|m|h))+$')) || (type(self.wakeup.interval) == int ? duration('%dus'.format([self.wakeup.interval])) : duration(self.wakeup.interval)) < (type(self.duration) == int ? duration('%ds'.format([self.duration])) : duration(self.duration))) || (oldSelf.hasValue() && (has(self.wakeup) ? has(oldSelf.value().wakeup) && oldSelf.value().wakeup == self.wakeup : !has(oldSelf.value().wakeup)) && (has(self.duration) ? has(oldSelf.value().duration) && oldSelf.value().duration == self.duration : !has(oldSelf.value().duration)))"
                  fieldPath: .wakeup.interval
                  message: is not below the duration; lower it or scan for longer
                  optionalOldSelf: true
                - rule: "(!has(self.limits) || !has(self.limits.wakeupPercentile) || !(type(self.duration) == int || self.duration.matches('^([0-9.]+([num]?s|m|h))+$')) || !(!has(self.wakeup) || (type(self.wakeup.interval) == int || self.wakeup.interval.matches('^([0-9.]+([num]?s|m|h))+$'))) || double(int((type(self.duration) == int ? duration('%ds'.format([self.duration])) : duration(self.duration)))) >= double((99999999999999 / (100000000000000 - int(self.limits.wakeupPercentile.percent * 1e12 + 0.5)) + 1)) * double(int((has(self.wakeup) ? (type(self.wakeup.interval) == int ? duration('%dus'.format([self.wakeup.interval])) : duration(self.wakeup.interval)) : duration('1ms'))))) || (oldSelf.hasValue() && (has(self.limits) ? has(oldSelf.value().limits) && oldSelf.value().limits == self.limits : !has(oldSelf.value().limits)) && (has(self.duration) ? has(oldSelf.value().duration) && oldSelf.value().duration == self.duration : !has(oldSelf.value().duration)) && (has(self.wakeup) ? has(oldSelf.value().wakeup) && oldSelf.value().wakeup == self.wakeup : !has(oldSelf.value().wakeup)))"
                  fieldPath: .limits.wakeupPercentile
                  message: needs more wake-ups than the scan has; raise the duration, or lower the percentage or the wake-up interval
                  messageExpression: "'needs more wake-ups than the scan has; raise the duration to at least %ds, or lower the percentage or the wake-up interval'.format([int((double((99999999999999 / (100000000000000 - int(self.limits.wakeupPercentile.percent * 1e12 + 0.5)) + 1)) * double(int((has(self.wakeup) ? (type(self.wakeup.interval) == int ? duration('%dus'.format([self.wakeup.interval])) : duration(self.wakeup.interval)) : duration('1ms')))) + 999999999.0) / 1e9)])"
                  optionalOldSelf: true
                - rule: "(!has(self.load) || self.load.trim().lowerAscii() == 'none' || !has(self.cpus) || type(self.cpus) == int || !self.cpus.matches(r'(?i)^\\s*all\\s*$')) || (oldSelf.hasValue() && (has(self.load) ? has(oldSelf.value().load) && oldSelf.value().load == self.load : !has(oldSelf.value().load)) && (has(self.cpus) ? has(oldSelf.value().cpus) && oldSelf.value().cpus == self.cpus : !has(oldSelf.value().cpus)))"
                  fieldPath: .load
                  message: runs on the CPUs that are not watched, and all are; leave some out of the cpus
                  optionalOldSelf: true
            status:
              description: What quietnode last saw.
              type: object
              properties:
                observedGeneration:
                  description: The generation that this status speaks of.
                  type: integer
                  minimum: 0
                  format: int64
                conditions:
                  description: "`Complete` once every node has a verdict, and `Ready` once all have passed; `Reconciling` and `Stalled` while they hold."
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
                phase:
                  description: "With `busyNodes: Drain` or `onFailure: Hold`, the first of these that the scan is doing."
                  type: string
                  enum:
                    - Draining
                    - Scanning
                    - Holding
                    - Waiting
                    - Idle
                verdict:
                  description: The worst verdict of the nodes, once all have one.
                  type: string
                  enum:
                    - Passed
                    - Failed
                    - Inconclusive
                nodes:
                  description: How many nodes stand where.
                  type: object
                  properties:
                    selected:
                      description: Nodes in the latest round; before a scheduled one, those that match; without rounds, those qualified or verified.
                      type: integer
                      minimum: 0
                      format: int64
                    passed:
                      description: Nodes that passed.
                      type: integer
                      minimum: 0
                      format: int64
                    failed:
                      description: Nodes that failed.
                      type: integer
                      minimum: 0
                      format: int64
                    inconclusive:
                      description: Nodes whose evidence was not enough.
                      type: integer
                      minimum: 0
                      format: int64
                    running:
                      description: Nodes being scanned.
                      type: integer
                      minimum: 0
                      format: int64
                    waiting:
                      description: Nodes not scanned yet.
                      type: integer
                      minimum: 0
                      format: int64
                  required:
                    - selected
                    - passed
                    - failed
                    - inconclusive
                    - running
                    - waiting
                failing:
                  description: Nodes that have failed and not passed since, where they are more than `nodes.failed`.
                  type: integer
                  minimum: 0
                  format: int64
                worst:
                  description: The few worst nodes.
                  type: array
                  items:
                    type: object
                    properties:
                      node:
                        description: The node.
                        type: string
                      verdict:
                        description: Its verdict.
                        type: string
                        enum:
                          - Passed
                          - Failed
                          - Inconclusive
                      reason:
                        description: Why.
                        type: string
                      worst:
                        description: The worst sample of each test that has that verdict.
                        type: string
                      worstNs:
                        description: The greatest of those, by which the nodes are ranked.
                        type: integer
                        minimum: 0
                        format: int64
                      maxLatencyNs:
                        description: Its longest gap that the OS did not cause.
                        type: integer
                        minimum: 0
                        format: int64
                      run:
                        description: The LatencyScanRun that holds its whole result.
                        type: string
                    required:
                      - node
                      - verdict
                      - reason
                waitingFor:
                  description: The first few nodes that cannot be scanned yet, and why.
                  type: array
                  items:
                    type: object
                    properties:
                      node:
                        description: The node.
                        type: string
                      reason:
                        description: The cause, as one word for programs.
                        type: string
                      message:
                        description: The cause and the remedy, for people.
                        type: string
                    required:
                      - node
                      - reason
                      - message
                round:
                  description: The latest pass over the selected nodes.
                  type: object
                  properties:
                    number:
                      description: Counts the rounds of this scan from 1.
                      type: integer
                      minimum: 0
                      format: int64
                    specDigest:
                      description: Identifies the selector and parameters. Changing them starts a one-time scan again.
                      type: string
                    dueAt:
                      description: When the round was due.
                      type: string
                      format: date-time
                    startedAt:
                      description: When it began.
                      type: string
                      format: date-time
                    finishedAt:
                      description: When its last node finished.
                      type: string
                      format: date-time
                    overtaken:
                      description: True if it was ended so that the next round could start.
                      type: boolean
                  required:
                    - number
                    - specDigest
                    - dueAt
                    - startedAt
                nextScheduleTime:
                  description: When the next round is due.
                  type: string
                  format: date-time
                qualifying:
                  description: Which nodes count as new.
                  type: object
                  properties:
                    since:
                      description: Nodes that joined before this time are in service, and are not tainted.
                      type: string
                      format: date-time
                    specDigest:
                      description: Identifies the selector and taint. Changing them moves `since`.
                      type: string
                    alreadyThere:
                      description: Uids of nodes that joined within the second of `since`, but before it.
                      type: array
                      items:
                        type: string
                    nodeSelector:
                      description: The selector, as JSON. A node that joined under it is still new after an edit.
                      type: string
                  required:
                    - since
                    - specDigest
                    - alreadyThere
              required:
                - observedGeneration
              default:
                observedGeneration: 0
