# Generated from the schemas in crds/ by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: nodetuningstates.quietnode.dev
spec:
  group: quietnode.dev
  scope: Cluster
  names:
    kind: NodeTuningState
    plural: nodetuningstates
    singular: nodetuningstate
    shortNames:
      - ntstate
    categories:
      - quietnode
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Status
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
      schema:
        openAPIV3Schema:
          description: One node's profiles, written by the operator, and what its agent made of them. It is named after the node.
          type: object
          required:
            - spec
          properties:
            spec:
              description: What is asked for.
              type: object
              properties:
                nodeUid:
                  description: The uid of the Node, which tells it from an earlier one of the same name.
                  type: string
                bootId:
                  description: The boot id that the Node reported. A new one asks the agent for a new report.
                  default: ""
                  type: string
                profiles:
                  description: The profiles that the node is to have.
                  default: []
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        description: The name of the NodeTuning.
                        type: string
                      uid:
                        description: Its uid, which tells it from an earlier one of the same name.
                        type: string
                      generation:
                        description: Its generation.
                        type: integer
                        minimum: 0
                        format: int64
                      createdAt:
                        description: When it was created. Of two equal priorities, the older profile keeps the bits.
                        type: string
                        format: date-time
                      priority:
                        description: Bits that several profiles claim go to the one with the highest priority.
                        default: 0
                        type: integer
                        minimum: -2147483648
                        maximum: 2147483647
                      mode:
                        description: Its mode.
                        type: string
                        enum:
                          - Enforce
                          - Monitor
                          - DryRun
                      settings:
                        description: The knobs to set. They apply to a node all together or not at all.
                        maxItems: 128
                        type: array
                        items:
                          type: object
                          properties:
                            knob:
                              description: The name of a knob, as `quietnode knobs` lists it.
                              type: string
                              minLength: 1
                              maxLength: 128
                            value:
                              description: A named value, a number, or "0x…" in quotes for 64 bits. `on` and `off` mean `enabled` and `disabled`.
                              x-kubernetes-preserve-unknown-fields: true
                            cpus:
                              description: '`all` (the default), `isolated`, `housekeeping`, `allocatable`, `reserved`, a list such as "2-5,8", or one CPU.'
                              x-kubernetes-int-or-string: true
                              pattern: (?i)^\s*(all|isolated|housekeeping|allocatable|reserved|(?:(?:nohz|domain|managed_irq)\s*,\s*)*(?:(\d+|n)\s*(?:-\s*(\d+|n)\s*(?::\s*(\d+|n)\s*/\s*(\d+|n)\s*)?)?|all\s*:\s*(\d+|n)\s*/\s*(\d+|n)\s*)(?:,\s*(?:(\d+|n)\s*(?:-\s*(\d+|n)\s*(?::\s*(\d+|n)\s*/\s*(\d+|n)\s*)?)?|all\s*:\s*(\d+|n)\s*/\s*(\d+|n)\s*))*)\s*$
                              minimum: 0
                              maxLength: 4096
                              nullable: true
                            packages:
                              description: 'The processor packages to set, such as "0". Default: all.'
                              x-kubernetes-int-or-string: true
                              pattern: (?i)^\s*(all|\d+\s*(-\s*\d+\s*)?(,\s*\d+\s*(-\s*\d+\s*)?)*)\s*$
                              minimum: 0
                              maxLength: 4096
                              nullable: true
                            devices:
                              description: 'The PCI devices to set: "vendor:device", or an address such as "0000:3b:00.0".'
                              minItems: 1
                              maxItems: 64
                              type: array
                              items:
                                type: string
                                pattern: ^\s*([0-9a-fA-F]{4}:[0-9a-fA-F]{4}|([0-9a-fA-F]{4,8}:)?[0-9a-fA-F]{2}:[0-9a-fA-F]{2}\.[0-7])\s*$
                              nullable: true
                            optional:
                              description: Skip the setting, and say so, on a node that lacks the knob or does not offer the value.
                              type: boolean
                          required:
                            - knob
                            - value
                      since:
                        description: The generation of this object that the agent must have observed for its report to count.
                        type: integer
                        minimum: 0
                        format: int64
                      assignedAt:
                        description: When the agent was last asked for a report on it.
                        type: string
                        format: date-time
                      unverified:
                        description: True until the node has passed the scan that `verifyWith` names.
                        type: boolean
                      soak:
                        description: Present if the node was changed in service, under `rollout.soak`.
                        type: object
                        properties:
                          startedAt:
                            description: When the operator saw the settings applied and verified. Until the spec next changes, the annotation `quietnode.dev/soaks` may have it instead.
                            type: string
                            format: date-time
                          rebooted:
                            description: The node has rebooted soon after its change.
                            type: boolean
                      previous:
                        description: The last settings that were good on this node, which a rollback returns to. Absent where it had none.
                        type: object
                        properties:
                          name:
                            description: The name of the NodeTuning.
                            type: string
                          uid:
                            description: Its uid, which tells it from an earlier one of the same name.
                            type: string
                          generation:
                            description: Its generation.
                            type: integer
                            minimum: 0
                            format: int64
                          createdAt:
                            description: When it was created. Of two equal priorities, the older profile keeps the bits.
                            type: string
                            format: date-time
                          priority:
                            description: Bits that several profiles claim go to the one with the highest priority.
                            default: 0
                            type: integer
                            minimum: -2147483648
                            maximum: 2147483647
                          mode:
                            description: Its mode.
                            type: string
                            enum:
                              - Enforce
                              - Monitor
                              - DryRun
                          settings:
                            description: The knobs to set. They apply to a node all together or not at all.
                            maxItems: 128
                            type: array
                            items:
                              type: object
                              properties:
                                knob:
                                  description: The name of a knob, as `quietnode knobs` lists it.
                                  type: string
                                  minLength: 1
                                  maxLength: 128
                                value:
                                  description: A named value, a number, or "0x…" in quotes for 64 bits. `on` and `off` mean `enabled` and `disabled`.
                                  x-kubernetes-preserve-unknown-fields: true
                                cpus:
                                  description: '`all` (the default), `isolated`, `housekeeping`, `allocatable`, `reserved`, a list such as "2-5,8", or one CPU.'
                                  x-kubernetes-int-or-string: true
                                  pattern: (?i)^\s*(all|isolated|housekeeping|allocatable|reserved|(?:(?:nohz|domain|managed_irq)\s*,\s*)*(?:(\d+|n)\s*(?:-\s*(\d+|n)\s*(?::\s*(\d+|n)\s*/\s*(\d+|n)\s*)?)?|all\s*:\s*(\d+|n)\s*/\s*(\d+|n)\s*)(?:,\s*(?:(\d+|n)\s*(?:-\s*(\d+|n)\s*(?::\s*(\d+|n)\s*/\s*(\d+|n)\s*)?)?|all\s*:\s*(\d+|n)\s*/\s*(\d+|n)\s*))*)\s*$
                                  minimum: 0
                                  maxLength: 4096
                                  nullable: true
                                packages:
                                  description: 'The processor packages to set, such as "0". Default: all.'
                                  x-kubernetes-int-or-string: true
                                  pattern: (?i)^\s*(all|\d+\s*(-\s*\d+\s*)?(,\s*\d+\s*(-\s*\d+\s*)?)*)\s*$
                                  minimum: 0
                                  maxLength: 4096
                                  nullable: true
                                devices:
                                  description: 'The PCI devices to set: "vendor:device", or an address such as "0000:3b:00.0".'
                                  minItems: 1
                                  maxItems: 64
                                  type: array
                                  items:
                                    type: string
                                    pattern: ^\s*([0-9a-fA-F]{4}:[0-9a-fA-F]{4}|([0-9a-fA-F]{4,8}:)?[0-9a-fA-F]{2}:[0-9a-fA-F]{2}\.[0-7])\s*$
                                  nullable: true
                                optional:
                                  description: Skip the setting, and say so, on a node that lacks the knob or does not offer the value.
                                  type: boolean
                              required:
                                - knob
                                - value
                        required:
                          - name
                          - uid
                          - generation
                          - createdAt
                          - mode
                          - settings
                    required:
                      - name
                      - uid
                      - generation
                      - createdAt
                      - mode
                      - settings
                      - since
                      - assignedAt
                retired:
                  description: Profiles taken off the node, kept until it has restored their defaults.
                  default: []
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        description: The name of the NodeTuning.
                        type: string
                      uid:
                        description: Its uid, which tells it from an earlier one of the same name.
                        type: string
                      since:
                        description: The generation of this object that the agent must have observed for its report to count.
                        type: integer
                        minimum: 0
                        format: int64
                      retiredAt:
                        description: When the agent was asked to restore the defaults.
                        type: string
                        format: date-time
                    required:
                      - name
                      - uid
                      - since
                rejected:
                  description: Profiles that were rolled back because the node failed its verification.
                  default: []
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        description: The name of the NodeTuning.
                        type: string
                      uid:
                        description: Its uid, which tells it from an earlier one of the same name.
                        type: string
                      generation:
                        description: Its generation.
                        type: integer
                        minimum: 0
                        format: int64
                      settingsDigest:
                        description: Identifies the rejected settings. Without it, any edit of the profile ends the rejection.
                        type: string
                      run:
                        description: The LatencyScanRun that the node did not pass. Deleting it tries again.
                        type: string
                      message:
                        description: Why the node did not pass.
                        type: string
                    required:
                      - name
                      - uid
                      - generation
                      - run
                      - message
                probe:
                  description: Asks the agent whether it can run a scan, so that no node is drained in vain.
                  type: object
                  properties:
                    since:
                      description: The generation of this object that the agent must have observed for its report to count.
                      type: integer
                      minimum: 0
                      format: int64
                    at:
                      description: When it was asked.
                      type: string
                      format: date-time
                    parameters:
                      description: The scan that the node would be drained for.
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
                  required:
                    - since
                    - at
              required:
                - nodeUid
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
                  description: "`Ready` while every profile is applied or planned, and no restore has failed."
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
                  description: The boot in which the agent made this report.
                  type: string
                kept:
                  description: The profiles that the spec does not name, and that the node keeps from a state that was lost.
                  type: array
                  items:
                    description: The name of the NodeTuning.
                    type: string
                scanProblem:
                  description: Why the node cannot run the scan of `spec.probe`, and the remedy. Absent if it can.
                  type: string
                profiles:
                  description: What became of each profile.
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        description: The name of the NodeTuning.
                        type: string
                      uid:
                        description: Its uid, which tells it from an earlier one of the same name.
                        type: string
                      generation:
                        description: Its generation.
                        type: integer
                        minimum: 0
                        format: int64
                      phase:
                        description: "`Applied`; `Planned` by a dry run; `Waiting` for the kubelet to name the CPUs of a setting; `Drifted` since it was applied; in `Conflict` with an older profile; or `Failed`."
                        type: string
                        enum:
                          - Applied
                          - Planned
                          - Waiting
                          - Drifted
                          - Conflict
                          - Failed
                      reason:
                        description: The cause of the phase, as one word for programs.
                        type: string
                      message:
                        description: The cause and the remedy, for people.
                        type: string
                      generationInForce:
                        description: The last good generation, while it stays in force in place of this one.
                        type: integer
                        minimum: 0
                        format: int64
                      settings:
                        description: Each setting, in the order of the profile.
                        type: array
                        items:
                          type: object
                          properties:
                            knob:
                              description: The knob.
                              type: string
                            state:
                              description: "`Applied`; `Planned` by a dry run; `Skipped` as optional; `Overridden` by another profile; `Waiting` for offline CPUs or the kubelet; `Drifted`; `Failed`; or `NotApplied` because another setting failed."
                              type: string
                              enum:
                                - Applied
                                - Planned
                                - Skipped
                                - Overridden
                                - Waiting
                                - Drifted
                                - Failed
                                - NotApplied
                            reason:
                              description: Why it is not applied, or what to know although it is, as one word for programs.
                              type: string
                            message:
                              description: The same for people, with the remedy.
                              type: string
                            values:
                              description: Default, wanted and actual values; targets that agree share a row.
                              type: array
                              items:
                                type: object
                                properties:
                                  cpus:
                                    description: The CPUs meant, folded into ranges.
                                    type: string
                                  packages:
                                    description: The packages meant, folded into ranges.
                                    type: string
                                  devices:
                                    description: The PCI addresses meant.
                                    type: array
                                    items:
                                      type: string
                                  default:
                                    description: The value before quietnode first wrote it.
                                    type: string
                                  wanted:
                                    description: The value that the profile asks for.
                                    type: string
                                  actual:
                                    description: The value last read back. Absent while it cannot be read.
                                    type: string
                                required:
                                  - wanted
                            uncheckedSince:
                              description: When the oldest of these values was read, if some are on isolated CPUs that a check for drift would interrupt.
                              type: string
                            omittedValues:
                              description: How many further rows were left out, to keep the report small.
                              type: integer
                              minimum: 0
                              format: int64
                          required:
                            - knob
                            - state
                            - values
                    required:
                      - name
                      - uid
                      - generation
                      - phase
                      - reason
                      - message
                      - settings
                owed:
                  description: Defaults that no profile overrides any more, and that are not restored yet.
                  type: array
                  items:
                    type: object
                    properties:
                      knob:
                        description: The knob whose default is still to be restored.
                        type: string
                      cpus:
                        description: The CPUs meant, folded into ranges.
                        type: string
                      packages:
                        description: The packages meant, folded into ranges.
                        type: string
                      devices:
                        description: The PCI addresses meant.
                        type: array
                        items:
                          type: string
                      state:
                        description: "`Waiting` for an offline CPU or absent device, or `Failed` and tried again."
                        type: string
                        enum:
                          - Waiting
                          - Failed
                      message:
                        description: The cause and the remedy.
                        type: string
                    required:
                      - knob
                      - state
                      - message
                virtualMachine:
                  description: The node is a VM, where a register may read back and still do nothing.
                  type: boolean
                simulated:
                  description: The registers are those of a snapshot, not of hardware.
                  type: boolean
              required:
                - observedGeneration
                - conditions
                - bootId
                - profiles
                - owed
                - virtualMachine
                - simulated
