# As release 0.1.0 stored them, with Nodes grouped by zone, and one cordoned. Never edit.
apiVersion: v1
kind: Node
metadata:
  name: a1
  labels: {zone: a}
spec: {}
status:
  allocatable: {cpu: '8', memory: 16Gi, pods: '110', nvidia.com/gpu: '1'}
  conditions:
  - {type: Ready, status: 'True', lastTransitionTime: '2020-01-01T00:00:00Z'}
---
apiVersion: v1
kind: Node
metadata:
  name: a2
  labels: {zone: a}
spec: {}
status:
  allocatable: {cpu: '8', memory: 16Gi, pods: '110'}
  conditions:
  - {type: Ready, status: 'True', lastTransitionTime: '2020-01-01T00:00:00Z'}
---
apiVersion: v1
kind: Node
metadata:
  name: b1
  labels: {zone: b, dear: 'yes'}
spec: {}
status:
  allocatable: {cpu: '8', memory: 16Gi, pods: '110'}
  conditions:
  - {type: Ready, status: 'True', lastTransitionTime: '2020-01-01T00:00:00Z'}
---
apiVersion: v1
kind: Node
metadata:
  name: b2
  labels: {zone: b}
spec: {unschedulable: true}
status:
  allocatable: {cpu: '8', memory: 16Gi, pods: '110'}
  conditions:
  - {type: Ready, status: 'True', lastTransitionTime: '2020-01-01T00:00:00Z'}
---
apiVersion: spring-operator.dev/v1alpha1
kind: Substrate
metadata: {name: net, uid: Substrate net, generation: 1}
spec:
  nodesFrom:
    reserve: {cpu: 500m}
    cost: {cpu: 1, gpu: 10}
    prices:
    - matchLabels: {dear: 'yes'}
      cost: {cpu: 2}
    groupBy: zone
    mesh: {delayMs: 2, bandwidthMbps: 10000}
    notReadyGrace: 2m
  resourceNames: {gpu: nvidia.com/gpu}
  objective:
  - {cost: 1.0, time: 1.0}
  - {churn: 1.0}
  - {traffic: 1.0}
  solver: {mode: Auto, timeLimit: 5s}
  stability: {minGainPercent: 25.0, window: 5m}
status:
  overlays: 2
  nodes: 2
  readyNodes: 2
  links: 1
  plannedFor: [0c91050775516f3a]
  conditions:
  - {type: Ready, status: 'True', reason: Planned, message: the network is valid, lastTransitionTime: '2030-01-01T00:00:00Z'}
  discovered:
    nodes:
    - name: a
      capacity: {cpu: 15.0, memory: 34359738368.0, gpu: 1.0}
      cost: {cpu: 1.0, gpu: 10.0}
      labels: {zone: a}
      state: Ready
      nodeSelector: {zone: a}
    - name: b
      capacity: {cpu: 7.5, memory: 17179869184.0}
      cost: {cpu: 2.0}
      labels: {zone: b, dear: 'yes'}
      state: Ready
      nodeSelector: {zone: b}
    machinesUp: [a1, a2, b1, b2]
---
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
    - name: accelerated
      processingTimeMs: {perMbps: 0.05}
      levels:
      - upToMbps: 200
        demand:
          gpu: {base: 1}
    role: Function
  arcs:
  - from: users
    to: dpi
    maxDelayMs: 10
    rate: {perMbps: 1.0}
  priority: 0
  paused: false
  pinned: false
status:
  overlays: 1
  sources: 1
  instances: 1
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
---
apiVersion: spring-operator.dev/v1alpha1
kind: SourceInstance
metadata: {name: web, namespace: default, uid: SourceInstance default/web, generation: 1}
spec: {template: web, node: a, rateMbps: 60}
status:
  requestedMbps: 60
  servedMbps: 60
  overlay: web
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
---
apiVersion: spring-operator.dev/v1alpha1
kind: ServiceTemplate
metadata: {name: mail, namespace: default, uid: ServiceTemplate default/mail, generation: 1}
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
    role: Function
  arcs:
  - from: users
    to: dpi
    maxDelayMs: 10
    rate: {perMbps: 1.0}
  priority: 0
  paused: false
  pinned: false
status:
  overlays: 1
  sources: 1
  instances: 2
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
---
apiVersion: spring-operator.dev/v1alpha1
kind: SourceInstance
metadata: {name: mail, namespace: default, uid: SourceInstance default/mail, generation: 1}
spec: {template: mail, node: b, rateMbps: 70}
status:
  requestedMbps: 70
  servedMbps: 70
  overlay: mail
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
---
apiVersion: spring-operator.dev/v1alpha1
kind: Overlay
metadata:
  name: mail
  namespace: default
  labels: {spring-operator.dev/substrate: net, spring-operator.dev/template: mail}
  annotations: {spring-operator.dev/record: '{"template":"193e1bef9599b9c5","sources":"a73bb1193675f347","surroundings":"0c91050775516f3a","decision":"7174b75e48f4b3a6","revision":1,"churn":2}'}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: ServiceTemplate, name: mail, uid: ServiceTemplate default/mail, controller: true}
  generation: 1
spec:
  substrate: net
  template: mail
  instances:
  - {component: users, node: b, loadMbps: 70}
  - component: dpi
    node: a
    version: vm
    loadMbps: 40
    resources: {cpu: 5}
  - component: dpi
    node: b
    version: vm
    loadMbps: 30
    resources: {cpu: 4}
  edges:
  - from: users
    to: dpi
    input: users
    rateMbps: 30
    path: [b]
  - from: users
    to: dpi
    input: users
    rateMbps: 40
    path: [b, a]
status:
  observedGeneration: -1
  revision: 1
  instances: 2
  placement:
  - component: dpi
    version: vm
    nodes: [a, b]
  versions: {vm: 2}
  versionSummary: vm=2
  cost: 13.0
  time: 28.0
  traffic: 40.0
  churn: 2
  requestedMbps: 70.0
  servedMbps: 70.0
  served: 100%
  changes:
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: dpi, node: a, version: vm, cause: first placement}
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: dpi, node: b, version: vm, cause: first placement}
  solver: {mode: Auto, seconds: 0.012, optimal: true, bound: 54.0, gap: 0.0}
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
---
apiVersion: spring-operator.dev/v1alpha1
kind: Overlay
metadata:
  name: web
  namespace: default
  labels: {spring-operator.dev/substrate: net, spring-operator.dev/template: web}
  annotations: {spring-operator.dev/record: '{"template":"86af2e0cd626e915","sources":"f6a16e87fce0f929","surroundings":"0c91050775516f3a","decision":"0634280aed00a0d8","revision":1,"churn":1}'}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: ServiceTemplate, name: web, uid: ServiceTemplate default/web, controller: true}
  generation: 1
spec:
  substrate: net
  template: web
  instances:
  - {component: users, node: a, loadMbps: 60}
  - component: dpi
    node: a
    version: accelerated
    loadMbps: 60
    resources: {gpu: 1}
  edges:
  - from: users
    to: dpi
    input: users
    rateMbps: 60
    path: [a]
status:
  observedGeneration: -1
  revision: 1
  instances: 1
  placement:
  - component: dpi
    version: accelerated
    nodes: [a]
  versions: {accelerated: 1}
  versionSummary: accelerated=1
  cost: 10.0
  time: 3.0
  traffic: 0.0
  churn: 1
  requestedMbps: 60.0
  servedMbps: 60.0
  served: 100%
  changes:
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: dpi, node: a, version: accelerated, cause: first
      placement}
  solver: {mode: Auto, seconds: 0.012, optimal: true, bound: 54.0, gap: 0.0}
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
