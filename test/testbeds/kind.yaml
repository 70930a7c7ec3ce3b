# The cluster of `npm run kind`.
kind: Cluster
apiVersion: kind.x-k8s.io/v1alpha4
name: quietnode
nodes:
  - role: control-plane
  - role: worker
    labels: { pool: realtime }
  - role: worker
    labels: { pool: realtime }
