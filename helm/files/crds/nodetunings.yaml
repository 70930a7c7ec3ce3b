# Generated from the schemas in crds/ by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: nodetunings.quietnode.dev
spec:
  group: quietnode.dev
  scope: Cluster
  names:
    kind: NodeTuning
    plural: nodetunings
    singular: nodetuning
    shortNames:
      - ntune
    categories:
      - quietnode
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Mode
          type: string
          jsonPath: .spec.mode
        - name: Priority
          type: integer
          jsonPath: .spec.priority
          priority: 1
        - name: Nodes
          type: integer
          jsonPath: .status.nodes.selected
        - name: Done
          type: integer
          jsonPath: .status.nodes.ready
        - name: Failed
          type: integer
          jsonPath: .status.nodes.failed
        - name: Skipped
          type: integer
          jsonPath: .status.skippedSettings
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
          description: A profile of CPU and PCIe knobs, and the nodes that are to have it.
          type: object
          required:
            - spec
          properties:
            spec:
              description: What is asked for.
              type: object
              properties:
                nodeSelector:
                  description: "The nodes to tune. Every node is `matchLabels: {kubernetes.io/os: linux}`."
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
                priority:
                  description: Bits that several profiles claim go to the one with the highest priority.
                  default: 0
                  type: integer
                  minimum: -2147483648
                  maximum: 2147483647
                mode:
                  description: "`Enforce` repairs drift. `Monitor` applies once and reports drift. `DryRun` reports the plan and writes nothing."
                  type: string
                  maxLength: 32
                  x-kubernetes-validations:
                    - rule: self.trim().lowerAscii() in ["enforce","monitor","dryrun"]
                      message: must be one of Enforce, Monitor, DryRun
                  default: Enforce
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
                rollout:
                  description: How a change spreads over the nodes.
                  default:
                    maxUnavailable: 1
                  type: object
                  properties:
                    maxUnavailable:
                      description: 'How many nodes may be changing or failed at once: a number, or a share such as "25%".'
                      x-kubernetes-int-or-string: true
                      pattern: ^\s*([1-9]\d*|([1-9]\d?|100)\s*%)\s*$
                      minimum: 1
                      default: 1
                    verifyWith:
                      description: A LatencyScan that each changed node must pass, or go back to its previous settings.
                      type: string
                      minLength: 1
                      maxLength: 253
                    soak:
                      description: 'How long a changed node must stay Ready before it frees its slot. Default: 2m, for which `Ready` does not wait once no node is left to change. "0s" switches it off.'
                      x-kubernetes-int-or-string: true
                      pattern: (?i)^\s*(?:(?:\d+\.?\d*|\.\d+)\s*|(?:(?:\d+\.?\d*|\.\d+)\s*(?:ns|nsecs?|nanoseconds?|[uµμ]s|[uµμ]secs?|microseconds?|ms|msecs?|milliseconds?|s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)\s*)+)$
                      minimum: 0
                      maxLength: 4096
                    paused:
                      description: While true, no further node is changed.
                      type: boolean
                  x-kubernetes-validations:
                    - rule: "(!has(self.verifyWith) || self.verifyWith.trim().matches(r'^[a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?$')) || (oldSelf.hasValue() && (has(self.verifyWith) ? has(oldSelf.value().verifyWith) && oldSelf.value().verifyWith == self.verifyWith : !has(oldSelf.value().verifyWith)))"
                      message: 'must be the name of one LatencyScan: lower-case letters, digits, "-" and "."'
                      fieldPath: .verifyWith
                      optionalOldSelf: true
              required:
                - nodeSelector
                - settings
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
                  description: "`Ready`, with `Reconciling` and `Stalled` while they hold."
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
                nodes:
                  description: How many nodes stand where.
                  type: object
                  properties:
                    selected:
                      description: Nodes that match the selector.
                      type: integer
                      minimum: 0
                      format: int64
                    ready:
                      description: Nodes that have these settings, or their plan in a dry run.
                      type: integer
                      minimum: 0
                      format: int64
                    pending:
                      description: Nodes that wait for a slot.
                      type: integer
                      minimum: 0
                      format: int64
                    changing:
                      description: Nodes that are being changed or verified, or that soak.
                      type: integer
                      minimum: 0
                      format: int64
                    failed:
                      description: Nodes that could not apply the settings, failed their verification, or are not Ready with them.
                      type: integer
                      minimum: 0
                      format: int64
                    drifted:
                      description: Nodes whose registers no longer hold the settings.
                      type: integer
                      minimum: 0
                      format: int64
                    restoring:
                      description: Nodes that no longer get the profile, and have yet to restore their defaults.
                      type: integer
                      minimum: 0
                      format: int64
                  required:
                    - selected
                    - ready
                    - pending
                    - changing
                    - failed
                    - drifted
                    - restoring
                skippedSettings:
                  description: The most settings that any one node has skipped, as optional and not on offer there.
                  default: 0
                  type: integer
                  minimum: 0
                  format: int64
                failures:
                  description: The first few nodes that failed, drifted, or are not Ready, busy or silent. A node's NodeTuningState has the detail.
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
              required:
                - observedGeneration
              default:
                observedGeneration: 0
