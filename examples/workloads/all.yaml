# A chain that runs: a proxy in front of two small filters. Build the image from this folder.
apiVersion: spring-operator.dev/v1alpha1
kind: Substrate
metadata: {name: sites}
spec:
  nodes:
    - name: east
      capacity: {cpu: 1, memory: 1Gi}
      cost: {cpu: 1}
      nodeSelector: {topology.kubernetes.io/zone: east}
    - name: west
      capacity: {cpu: 1, memory: 1Gi}
      cost: {cpu: 2}
      nodeSelector: {topology.kubernetes.io/zone: west}
    - name: north
      capacity: {cpu: 1, memory: 1Gi}
      cost: {cpu: 3}
      nodeSelector: {topology.kubernetes.io/zone: north}
  links:
    - {from: east, to: west, bandwidthMbps: 1000, delayMs: 3}
    - {from: east, to: north, bandwidthMbps: 1000, delayMs: 4}
    - {from: west, to: north, bandwidthMbps: 1000, delayMs: 4}
---
apiVersion: spring-operator.dev/v1alpha1
kind: ServiceTemplate
metadata: {name: web}
spec:
  substrate: sites
  components:
    - {name: users, role: Source}
    - name: proxy
      versions:
        - name: container
          levels:
            - demand: {cpu: {base: 50m, perMbps: 1m}, memory: {base: 64Mi}}
          podTemplate: &forwarder
            spec:
              containers:
                - name: forwarder
                  image: spring-forwarder:example
                  ports: [{name: http, containerPort: 8080}]
                  readinessProbe: {tcpSocket: {port: http}, periodSeconds: 2}
    - name: filter
      versions:
        - name: container
          levels: # one takes 75 Mbit/s, so the traffic is split
            - {upToMbps: 75, demand: {cpu: {base: 100m, perMbps: 4m}, memory: {base: 128Mi}}}
          podTemplate: *forwarder
  arcs:
    - {from: users, to: proxy, maxDelayMs: 5}
    - {from: proxy, to: filter, maxDelayMs: 5}
---
apiVersion: spring-operator.dev/v1alpha1
kind: SourceInstance
metadata: {name: web-east}
spec: {template: web, node: east, rateMbps: 100}
