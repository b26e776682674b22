# As release 0.1.0 stored them, with a saving held back. Never edit; add a file for a new format.
status:
  overlays: 1
  nodes: 3
  readyNodes: 3
  links: 2
  plannedFor: [82afbf4a3298deba]
  conditions:
  - {type: Ready, status: 'True', reason: Planned, message: the network is valid, lastTransitionTime: '2030-01-01T00:00:00Z'}
apiVersion: spring-operator.dev/v1alpha1
kind: Substrate
metadata: {name: net, uid: Substrate net, generation: 1}
spec:
  nodes:
  - name: a
    capacity: {cpu: 16, gpu: 1}
    cost: {cpu: 1, gpu: 10}
  - name: b
    capacity: {cpu: 16, gpu: 0}
    cost: {cpu: 2, gpu: 20}
  - name: c
    capacity: {cpu: 16, gpu: 0}
    cost: {cpu: 3, gpu: 30}
  stability: {window: 0s, minGainPercent: 0, churnBudgetPerHour: 1}
  links:
  - {from: a, to: b, bandwidthMbps: 1000, delayMs: 1}
  - {from: b, to: c, bandwidthMbps: 1000, delayMs: 1}
---
status:
  overlays: 1
  sources: 1
  instances: 2
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
apiVersion: spring-operator.dev/v1alpha1
kind: ServiceTemplate
metadata: {name: web, namespace: default, uid: ServiceTemplate default/web, generation: 1}
spec:
  substrate: net
  components:
  - {name: users, role: Source}
  - name: dpi
    versions:
    - name: vm
      processingTimeMs: {perMbps: 0.4}
      levels:
      - upToMbps: 40
        demand:
          cpu: {base: 1, perMbps: 0.1}
  arcs:
  - {from: users, to: dpi, maxDelayMs: 10}
---
status:
  requestedMbps: 10
  servedMbps: 10
  overlay: web
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
apiVersion: spring-operator.dev/v1alpha1
kind: SourceInstance
metadata: {name: web, namespace: default, uid: SourceInstance default/web, generation: 1}
spec: {template: web, node: a, rateMbps: 10}
---
apiVersion: spring-operator.dev/v1alpha1
kind: Overlay
metadata:
  name: web
  namespace: default
  labels: {spring-operator.dev/substrate: net, spring-operator.dev/template: web}
  annotations: {spring-operator.dev/record: '{"template":"193e1bef9599b9c5","sources":"df706c6ae0e81ecd","surroundings":"82afbf4a3298deba","decision":"28e35041dc145805","revision":2,"churn":1,"spent":[{"time":"2030-01-01T00:00:00Z","changes":1}],"pending":{"reason":"ChurnBudget","changes":1,"instances":1,"since":"2030-01-01T00:00:00Z","until":"2030-01-01T01:00:00Z"}}'}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: ServiceTemplate, name: web, uid: ServiceTemplate
      default/web, controller: true}
  generation: 1
spec:
  substrate: net
  template: web
  instances:
  - {component: users, node: a, loadMbps: 10}
  - component: dpi
    node: a
    version: vm
    loadMbps: 10
    resources: {cpu: 2}
  - component: dpi
    node: b
    version: vm
    loadMbps: 0
    resources: {cpu: 1}
  edges:
  - from: users
    to: dpi
    input: users
    rateMbps: 10
    path: [a]
status:
  observedGeneration: -1
  revision: 2
  instances: 2
  placement:
  - component: dpi
    version: vm
    nodes: [a, b]
  versions: {vm: 2}
  versionSummary: vm=2
  cost: 4.0
  time: 4.0
  traffic: 0.0
  churn: 1
  requestedMbps: 10.0
  servedMbps: 10.0
  served: 100%
  changes:
  - {revision: 2, time: '2030-01-01T00:00:00Z', change: removed, component: dpi, node: c, version: vm,
    cause: the traffic changed}
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: dpi, node: a, version: vm, cause: first
      placement}
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: dpi, node: b, version: vm, cause: first
      placement}
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: dpi, node: c, version: vm, cause: first
      placement}
  pending: {reason: ChurnBudget, changes: 1, instances: 1, since: '2030-01-01T00:00:00Z', until: '2030-01-01T01:00:00Z'}
  solver: {mode: Auto, seconds: 0.0282, optimal: true, bound: 8.0, gap: 0.0}
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
