# Tells Argo CD how to judge profiles and scans. A patch for its ConfigMap argocd-cm: see docs/how-to/gitops.md.
data:
  resource.customizations.health.quietnode.dev_NodeTuning: &check |
    local status = obj.status or {}
    local conditions = {}
    for _, condition in ipairs(status.conditions or {}) do
      conditions[condition.type] = condition
    end
    local function holds(name)
      return conditions[name] ~= nil and conditions[name].status == "True"
    end

    local ready = conditions.Ready
    if ready == nil or status.observedGeneration ~= obj.metadata.generation then
      return { status = "Progressing", message = "Waiting for the quietnode operator." }
    end
    local health = "Progressing"
    if holds("Stalled") then
      health = "Degraded"
    elseif holds("Ready") then
      health = "Healthy"
    elseif ready.reason == "Paused" then
      health = "Suspended"
    end
    return { status = health, message = ready.message }
  resource.customizations.health.quietnode.dev_LatencyScan: *check
