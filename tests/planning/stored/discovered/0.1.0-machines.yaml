# As release 0.1.0 stored them, with one node for each Node. Never edit.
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
  nodes: 3
  readyNodes: 3
  links: 3
  plannedFor: [d3e22366c7bb0e4f]
  conditions:
  - {type: Ready, status: 'True', reason: Planned, message: the network is valid, lastTransitionTime: '2030-01-01T00:00:00Z'}
  discovered:
    nodes:
    - name: a1
      capacity: {cpu: 7.5, memory: 17179869184.0, gpu: 1.0}
      cost: {cpu: 1.0, gpu: 10.0}
      labels: {zone: a}
      state: Ready
      nodeSelector: {kubernetes.io/hostname: a1}
    - name: a2
      capacity: {cpu: 7.5, memory: 17179869184.0}
      cost: {cpu: 1.0}
      labels: {zone: a}
      state: Ready
      nodeSelector: {kubernetes.io/hostname: a2}
    - name: b1
      capacity: {cpu: 7.5, memory: 17179869184.0}
      cost: {cpu: 2.0}
      labels: {zone: b, dear: 'yes'}
      state: Ready
      nodeSelector: {kubernetes.io/hostname: b1}
    machinesUp: [a1, a2, b1]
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
spec: {template: web, node: a1, rateMbps: 60}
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
spec: {template: mail, node: b1, rateMbps: 70}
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
  annotations: {spring-operator.dev/record: '{"template":"193e1bef9599b9c5","sources":"9d47a5bb86b1751a","surroundings":"d3e22366c7bb0e4f","decision":"7aa85928c936a451","revision":1,"churn":2}'}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: ServiceTemplate, name: mail, uid: ServiceTemplate default/mail, controller: true}
  generation: 1
spec:
  substrate: net
  template: mail
  instances:
  - {component: users, node: b1, loadMbps: 70}
  - component: dpi
    node: a1
    version: vm
    loadMbps: 40
    resources: {cpu: 5}
  - component: dpi
    node: a2
    version: vm
    loadMbps: 30
    resources: {cpu: 4}
  edges:
  - from: users
    to: dpi
    input: users
    rateMbps: 40
    path: [b1, a1]
  - from: users
    to: dpi
    input: users
    rateMbps: 30
    path: [b1, a2]
status:
  observedGeneration: -1
  revision: 1
  instances: 2
  placement:
  - component: dpi
    version: vm
    nodes: [a1, a2]
  versions: {vm: 2}
  versionSummary: vm=2
  cost: 9.0
  time: 28.0
  traffic: 70.0
  churn: 2
  requestedMbps: 70.0
  servedMbps: 70.0
  served: 100%
  changes:
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: dpi, node: a1, version: vm, cause: first placement}
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: dpi, node: a2, version: vm, cause: first placement}
  solver: {mode: Auto, seconds: 0.2136, optimal: true, bound: 50.0, gap: 0.0}
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
---
apiVersion: spring-operator.dev/v1alpha1
kind: Overlay
metadata:
  name: web
  namespace: default
  labels: {spring-operator.dev/substrate: net, spring-operator.dev/template: web}
  annotations: {spring-operator.dev/record: '{"template":"86af2e0cd626e915","sources":"db2cdee3cae4d06c","surroundings":"d3e22366c7bb0e4f","decision":"7a5e71c5d3a25d2e","revision":1,"churn":1}'}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: ServiceTemplate, name: web, uid: ServiceTemplate default/web, controller: true}
  generation: 1
spec:
  substrate: net
  template: web
  instances:
  - {component: users, node: a1, loadMbps: 60}
  - component: dpi
    node: a1
    version: accelerated
    loadMbps: 60
    resources: {gpu: 1}
  edges:
  - from: users
    to: dpi
    input: users
    rateMbps: 60
    path: [a1]
status:
  observedGeneration: -1
  revision: 1
  instances: 1
  placement:
  - component: dpi
    version: accelerated
    nodes: [a1]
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
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: dpi, node: a1, version: accelerated, cause: first
      placement}
  solver: {mode: Auto, seconds: 0.2136, optimal: true, bound: 50.0, gap: 0.0}
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
