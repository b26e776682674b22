# A cluster for `make demo-pods` and `make test-pods`, which need one Node in each of these zones.
apiVersion: kind.x-k8s.io/v1alpha4
kind: Cluster
nodes:
  - role: control-plane
  - {role: worker, labels: {topology.kubernetes.io/zone: east}}
  - {role: worker, labels: {topology.kubernetes.io/zone: west}}
  - {role: worker, labels: {topology.kubernetes.io/zone: north}}
