# kind's nodes share the registers of the machine that runs them, so the agents get simulated ones.
agent:
  simulate: true
image:
  repository: quietnode
  pullPolicy: Never
