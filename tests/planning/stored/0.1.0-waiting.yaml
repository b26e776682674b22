# As commit 5c58461 stored services that wait: for a GPU, for room to be protected, to leave a
# cordoned node, and for the window to end. Never edit.
status:
  overlays: 5
  nodes: 3
  readyNodes: 3
  links: 2
  plannedFor: [740ca8164cf60651, 52c8a3b51234be88]
  conditions:
  - {type: Ready, status: 'True', reason: Planned, message: the network is valid, lastTransitionTime: '2030-01-01T00:00:00Z'}
  cordoned: [b]
apiVersion: spring-operator.dev/v1alpha1
kind: Substrate
metadata: {name: net, uid: Substrate net, generation: 1}
spec:
  nodes:
  - name: a
    capacity: {cpu: 16, gpu: 1}
    cost: {cpu: 1, gpu: 10}
    labels: {x: y}
  - name: b
    capacity: {cpu: 16, gpu: 0}
    cost: {cpu: 2, gpu: 20}
  - name: c
    capacity: {cpu: 16, gpu: 0}
    cost: {cpu: 3, gpu: 30}
  links:
  - {from: a, to: b, bandwidthMbps: 1000, delayMs: 1}
  - {from: b, to: c, bandwidthMbps: 1000, delayMs: 1}
  stability: {window: 1h}
---
status:
  overlays: 1
  sources: 1
  instances: 1
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
apiVersion: spring-operator.dev/v1alpha1
kind: ServiceTemplate
metadata: {name: holder, namespace: default, uid: ServiceTemplate default/holder, generation: 1}
spec:
  substrate: net
  components:
  - {name: users, role: Source}
  - name: dpi
    versions:
    - name: accelerated
      processingTimeMs: {perMbps: 0.05}
      levels:
      - upToMbps: 200
        demand:
          gpu: {base: 1}
  arcs:
  - {from: users, to: dpi, maxDelayMs: 10}
---
status:
  requestedMbps: 10
  servedMbps: 10
  overlay: holder
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
apiVersion: spring-operator.dev/v1alpha1
kind: SourceInstance
metadata: {name: holder, namespace: default, uid: SourceInstance default/holder, generation: 1}
spec: {template: holder, node: a, rateMbps: 10}
---
status:
  overlays: 1
  sources: 1
  instances: 0
  conditions:
  - {type: Ready, status: 'False', reason: Unserved, message: 'Overlay default/unserved: 10 of 10 Mbit/s
      are not served: not enough gpu for dpi on the nodes in reach of a', lastTransitionTime: '2030-01-01T00:00:00Z'}
  - {type: Stalled, status: 'True', reason: Unserved, message: 'Overlay default/unserved: 10 of 10 Mbit/s
      are not served: not enough gpu for dpi on the nodes in reach of a', lastTransitionTime: '2030-01-01T00:00:00Z'}
apiVersion: spring-operator.dev/v1alpha1
kind: ServiceTemplate
metadata: {name: unserved, namespace: default, uid: ServiceTemplate default/unserved, generation: 1}
spec:
  substrate: net
  components:
  - {name: users, role: Source}
  - name: dpi
    versions:
    - name: accelerated
      processingTimeMs: {perMbps: 0.05}
      levels:
      - upToMbps: 200
        demand:
          gpu: {base: 1}
  arcs:
  - {from: users, to: dpi, maxDelayMs: 10}
---
status:
  requestedMbps: 10
  servedMbps: 0
  overlay: unserved
  conditions:
  - {type: Ready, status: 'False', reason: Unserved, message: not enough gpu for dpi on the nodes in reach
      of a, lastTransitionTime: '2030-01-01T00:00:00Z'}
  - {type: Stalled, status: 'True', reason: Unserved, message: not enough gpu for dpi on the nodes in
      reach of a, lastTransitionTime: '2030-01-01T00:00:00Z'}
apiVersion: spring-operator.dev/v1alpha1
kind: SourceInstance
metadata: {name: unserved, namespace: default, uid: SourceInstance default/unserved, generation: 1}
spec: {template: unserved, node: a, rateMbps: 10}
---
status:
  overlays: 1
  sources: 1
  instances: 1
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
  - {type: Protected, status: 'False', reason: Unprotected, message: 'Overlay exposed: it would not survive
      the failure of a: no other node that may run dpi has a path from c; check links, node states and
      its nodes or nodeSelector', lastTransitionTime: '2030-01-01T00:00:00Z'}
apiVersion: spring-operator.dev/v1alpha1
kind: ServiceTemplate
metadata: {name: exposed, namespace: default, uid: ServiceTemplate default/exposed, generation: 1}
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
      nodeSelector: {x: y}
  arcs:
  - {from: users, to: dpi, maxDelayMs: 10}
  survives: NodeFailure
---
status:
  requestedMbps: 10
  servedMbps: 10
  overlay: exposed
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
apiVersion: spring-operator.dev/v1alpha1
kind: SourceInstance
metadata: {name: exposed, namespace: default, uid: SourceInstance default/exposed, generation: 1}
spec: {template: exposed, node: c, rateMbps: 10}
---
status:
  overlays: 1
  sources: 1
  instances: 1
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
apiVersion: spring-operator.dev/v1alpha1
kind: ServiceTemplate
metadata: {name: shrinking, namespace: default, uid: ServiceTemplate default/shrinking, generation: 1}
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
      maxReplicas: 4
  arcs:
  - {from: users, to: dpi, maxDelayMs: 0}
---
status:
  requestedMbps: 10
  servedMbps: 10
  overlay: shrinking
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
apiVersion: spring-operator.dev/v1alpha1
kind: SourceInstance
metadata: {name: shrinking, namespace: default, uid: SourceInstance default/shrinking, generation: 1}
spec: {template: shrinking, node: c, rateMbps: 10}
---
status:
  overlays: 1
  sources: 1
  instances: 1
  conditions:
  - {type: Ready, status: 'False', reason: Deploying, message: 'Overlay default/stranded: no pod runs
      yet', lastTransitionTime: '2030-01-01T00:00:00Z'}
  - {type: Reconciling, status: 'True', reason: Deploying, message: 'Overlay default/stranded: no pod
      runs yet', lastTransitionTime: '2030-01-01T00:00:00Z'}
apiVersion: spring-operator.dev/v1alpha1
kind: ServiceTemplate
metadata: {name: stranded, namespace: default, uid: ServiceTemplate default/stranded, generation: 1}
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
      podTemplate:
        spec:
          containers:
          - name: main
            image: dpi
            ports:
            - {containerPort: 80}
  arcs:
  - {from: users, to: dpi, maxDelayMs: 0}
---
status:
  requestedMbps: 10
  servedMbps: 10
  overlay: stranded
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
apiVersion: spring-operator.dev/v1alpha1
kind: SourceInstance
metadata: {name: stranded, namespace: default, uid: SourceInstance default/stranded, generation: 1}
spec: {template: stranded, node: b, rateMbps: 10}
---
apiVersion: spring-operator.dev/v1alpha1
kind: Overlay
metadata:
  name: exposed
  namespace: default
  labels: {spring-operator.dev/substrate: net, spring-operator.dev/template: exposed}
  annotations: {spring-operator.dev/record: '{"template":"29eec7b39f173919","sources":"7f183e7b3064b325","surroundings":"b4b925d695784a41","decision":"771f690cff818f94","revision":1,"churn":1,"exposed":true}'}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: ServiceTemplate, name: exposed, uid: ServiceTemplate
      default/exposed, controller: true}
  generation: 1
spec:
  substrate: net
  template: exposed
  instances:
  - {component: users, node: c, loadMbps: 10}
  - component: dpi
    node: a
    version: vm
    loadMbps: 10
    resources: {cpu: 2}
  edges:
  - from: users
    to: dpi
    input: users
    rateMbps: 10
    path: [c, b, a]
status:
  observedGeneration: -1
  revision: 1
  instances: 1
  placement:
  - component: dpi
    version: vm
    nodes: [a]
  versions: {vm: 1}
  versionSummary: vm=1
  cost: 2.0
  time: 4.0
  traffic: 20.0
  churn: 1
  requestedMbps: 10.0
  servedMbps: 10.0
  served: 100%
  unprotectedNodes: 1
  unprotected:
  - {node: a, rateMbps: 10.0, component: dpi, limit: Placement, message: 'no other node that may run dpi
      has a path from c; check links, node states and its nodes or nodeSelector'}
  solver: {mode: Auto, seconds: 1.5563, optimal: false, note: 'protection against failures is planned
      by a search, which proves no optimum'}
  changes:
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: dpi, node: a, version: vm, cause: first
      placement}
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
  - {type: Protected, status: 'False', reason: Unprotected, message: 'it would not survive the failure
      of a: no other node that may run dpi has a path from c; check links, node states and its nodes or
      nodeSelector', lastTransitionTime: '2030-01-01T00:00:00Z'}
---
apiVersion: spring-operator.dev/v1alpha1
kind: Overlay
metadata:
  name: holder
  namespace: default
  labels: {spring-operator.dev/substrate: net, spring-operator.dev/template: holder}
  annotations: {spring-operator.dev/record: '{"template":"f59d31566a520e65","sources":"df706c6ae0e81ecd","surroundings":"740ca8164cf60651","decision":"49ed3df1fd29630e","revision":1,"churn":1}'}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: ServiceTemplate, name: holder, uid: ServiceTemplate
      default/holder, controller: true}
  generation: 1
spec:
  substrate: net
  template: holder
  instances:
  - {component: users, node: a, loadMbps: 10}
  - component: dpi
    node: a
    version: accelerated
    loadMbps: 10
    resources: {gpu: 1}
  edges:
  - from: users
    to: dpi
    input: users
    rateMbps: 10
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
  time: 0.5
  traffic: 0.0
  churn: 1
  requestedMbps: 10.0
  servedMbps: 10.0
  served: 100%
  solver: {mode: Auto, seconds: 1.5563, optimal: false, note: 'protection against failures is planned
      by a search, which proves no optimum'}
  changes:
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: dpi, node: a, version: accelerated,
    cause: first placement}
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
---
apiVersion: spring-operator.dev/v1alpha1
kind: Overlay
metadata:
  name: shrinking
  namespace: default
  labels: {spring-operator.dev/substrate: net, spring-operator.dev/template: shrinking}
  annotations: {spring-operator.dev/record: '{"template":"6be20ca3d6a07b1b","sources":"7f183e7b3064b325","surroundings":"740ca8164cf60651","decision":"a636c9070f4cc550","revision":2,"needs":[{"component":"dpi","node":"c","replicas":1,"since":"2030-01-01T00:00:00Z"}]}'}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: ServiceTemplate, name: shrinking, uid: ServiceTemplate
      default/shrinking, controller: true}
  generation: 1
spec:
  substrate: net
  template: shrinking
  instances:
  - {component: users, node: c, loadMbps: 10}
  - component: dpi
    node: c
    version: vm
    loadMbps: 10
    resources: {cpu: 4}
    replicas: 3
  edges:
  - from: users
    to: dpi
    input: users
    rateMbps: 10
    path: [c]
status:
  observedGeneration: -1
  revision: 2
  instances: 1
  replicas: 3
  placement:
  - component: dpi
    version: vm
    nodes: [c]
    replicas: [3]
  versions: {vm: 1}
  versionSummary: vm=1
  cost: 12.0
  time: 4.0
  traffic: 0.0
  churn: 0
  requestedMbps: 10.0
  servedMbps: 10.0
  served: 100%
  pendingReplicas: {replicas: 2, until: '2030-01-01T01:00:00Z'}
  solver: {mode: Auto, seconds: 0.1053, optimal: false, note: 'protection against failures is planned
      by a search, which proves no optimum'}
  changes:
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: dpi, node: c, version: vm, cause: first
      placement}
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
---
apiVersion: spring-operator.dev/v1alpha1
kind: Overlay
metadata:
  name: stranded
  namespace: default
  labels: {spring-operator.dev/substrate: net, spring-operator.dev/template: stranded}
  annotations: {spring-operator.dev/record: '{"template":"3ada6fd2ee5c8da4","sources":"d214f271aa31bad9","surroundings":"740ca8164cf60651","decision":"702d5f39808e93cc","revision":1,"churn":1,"avoided":"f4ecea31173e09ac","stranded":[["dpi","b","vm"]]}'}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: ServiceTemplate, name: stranded, uid: ServiceTemplate
      default/stranded, controller: true}
  generation: 1
spec:
  substrate: net
  template: stranded
  instances:
  - {component: users, node: b, loadMbps: 10}
  - component: dpi
    node: b
    version: vm
    loadMbps: 10
    resources: {cpu: 2}
  edges:
  - from: users
    to: dpi
    input: users
    rateMbps: 10
    path: [b]
status:
  observedGeneration: -1
  revision: 1
  instances: 1
  placement:
  - component: dpi
    version: vm
    nodes: [b]
  versions: {vm: 1}
  versionSummary: vm=1
  cost: 4.0
  time: 4.0
  traffic: 0.0
  churn: 1
  requestedMbps: 10.0
  servedMbps: 10.0
  served: 100%
  solver: {mode: Auto, seconds: 1.5563, optimal: false, note: 'protection against failures is planned
      by a search, which proves no optimum'}
  changes:
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: dpi, node: b, version: vm, cause: first
      placement}
  conditions:
  - {type: Ready, status: 'False', reason: Deploying, message: no pod runs yet, lastTransitionTime: '2030-01-01T00:00:00Z'}
  - {type: Reconciling, status: 'True', reason: Deploying, message: no pod runs yet, lastTransitionTime: '2030-01-01T00:00:00Z'}
---
apiVersion: spring-operator.dev/v1alpha1
kind: Overlay
metadata:
  name: unserved
  namespace: default
  labels: {spring-operator.dev/substrate: net, spring-operator.dev/template: unserved}
  annotations: {spring-operator.dev/record: '{"template":"f59d31566a520e65","sources":"df706c6ae0e81ecd","surroundings":"b4b925d695784a41","decision":"c7d0e120b65164cd","revision":1}'}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: ServiceTemplate, name: unserved, uid: ServiceTemplate
      default/unserved, controller: true}
  generation: 1
spec:
  substrate: net
  template: unserved
  instances: []
  edges: []
status:
  observedGeneration: -1
  revision: 1
  instances: 0
  placement: []
  versions: {}
  versionSummary: ''
  cost: 0.0
  time: 0.0
  traffic: 0.0
  churn: 0
  requestedMbps: 10.0
  servedMbps: 0.0
  served: 0%
  unserved:
  - {node: a, rateMbps: 10.0, component: dpi, limit: Resource, message: not enough gpu for dpi on the
      nodes in reach of a}
  solver: {mode: Auto, seconds: 1.5563, optimal: false, note: 'protection against failures is planned
      by a search, which proves no optimum'}
  conditions:
  - {type: Ready, status: 'False', reason: Unserved, message: '10 of 10 Mbit/s are not served: not enough
      gpu for dpi on the nodes in reach of a', lastTransitionTime: '2030-01-01T00:00:00Z'}
  - {type: Stalled, status: 'True', reason: Unserved, message: '10 of 10 Mbit/s are not served: not enough
      gpu for dpi on the nodes in reach of a', lastTransitionTime: '2030-01-01T00:00:00Z'}
