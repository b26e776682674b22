# Every default that the CRDs of release 0.1.0 gave a spec. Never edit.
ServiceTemplate.spec.arcs.rate: {perMbps: 1.0}
ServiceTemplate.spec.components.role: Function
ServiceTemplate.spec.paused: false
ServiceTemplate.spec.pinned: false
ServiceTemplate.spec.priority: 0
ServiceTemplate.spec.weights.churn: 1
ServiceTemplate.spec.weights.cost: 1
ServiceTemplate.spec.weights.time: 1
ServiceTemplate.spec.weights.traffic: 1
SourceInstance.spec.rateFrom.headroomPercent: 0
SourceInstance.spec.rateFrom.interval: 30s
SourceInstance.spec.rateFrom.minMbps: 0
SourceInstance.spec.rateFrom.tolerancePercent: 10
Substrate.spec.links.bidirectional: true
Substrate.spec.links.down: false
Substrate.spec.nodes.state: Ready
Substrate.spec.nodesFrom.mesh.bandwidthMbps: 10000
Substrate.spec.nodesFrom.mesh.delayMs: 1
Substrate.spec.nodesFrom.notReadyGrace: 2m
Substrate.spec.objective:
- {cost: 1.0, time: 1.0}
- {churn: 1.0}
- {traffic: 1.0}
Substrate.spec.resourceNames: {gpu: nvidia.com/gpu}
Substrate.spec.solver: {mode: Auto, timeLimit: 5s}
Substrate.spec.solver.mode: Auto
Substrate.spec.solver.timeLimit: 5s
Substrate.spec.stability: {minGainPercent: 25.0, window: 5m}
Substrate.spec.stability.minGainPercent: 25
Substrate.spec.stability.window: 5m
