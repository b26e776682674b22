# The smallest useful input: one function, and two nodes to choose from.
apiVersion: spring-operator.dev/v1alpha1
kind: Substrate
metadata: {name: minimal}
spec:
  nodes:
    - {name: edge, capacity: {cpu: 4}, cost: {cpu: 3}}
    - {name: core, capacity: {cpu: 32}, cost: {cpu: 1}}
  links:
    - {from: edge, to: core, bandwidthMbps: 1000, delayMs: 5}
---
apiVersion: spring-operator.dev/v1alpha1
kind: ServiceTemplate
metadata: {name: firewall}
spec:
  substrate: minimal
  components:
    - {name: users, role: Source}
    - name: firewall
      versions:
        - name: container
          levels:
            - demand: {cpu: {base: 500m, perMbps: 0.01}}
  arcs:
    - {from: users, to: firewall, maxDelayMs: 10} # at 4, the firewall moves to the edge
---
apiVersion: spring-operator.dev/v1alpha1
kind: SourceInstance
metadata: {name: office}
spec: {template: firewall, node: edge, rateMbps: 100}
