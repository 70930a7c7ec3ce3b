apiVersion: v2
name: quietnode
description: CPU and PCIe tuning, and latency scans, for bare-metal Kubernetes nodes
type: application
# "npm run generate" copies both from package.json. appVersion is the default tag of the image.
version: "0.2.0"
appVersion: "0.2.0"
# From 1.30 on, a token names its node and ValidatingAdmissionPolicy is served. The agents are confined by both.
kubeVersion: ">=1.30.0-0"
keywords: [latency, real-time, smi, msr, tuning, bare-metal]
