# Three services as release 0.1.0 (commit 5c58461) leaves them on 2030-01-01. Its planning and rollout
# wrote them to the Kubernetes of tests/workloads, so they lack the API server's defaults.
#   web:   HTTP through an entry proxy and sidecars, with standbys, to a Fixed component
#   calls: sticky TCP, UDP and gRPC
#   scan:  no steering, a sidecar of its own, and two replicas that were resized in place
apiVersion: spring-operator.dev/v1alpha1
kind: Substrate
metadata: {name: net, uid: Substrate net, generation: 1}
spec:
  nodes:
  - name: a
    capacity: {cpu: 4, gpu: 0}
    cost: {cpu: 1, gpu: 10}
  - name: b
    capacity: {cpu: 4, gpu: 0}
    cost: {cpu: 2, gpu: 20}
    labels: {tier: edge}
  - name: c
    capacity: {cpu: 4, gpu: 0}
    cost: {cpu: 3, gpu: 30}
    labels: {tier: edge}
  links:
  - {from: a, to: b, bandwidthMbps: 1000, delayMs: 1}
  - {from: a, to: c, bandwidthMbps: 1000, delayMs: 1}
  - {from: b, to: c, bandwidthMbps: 1000, delayMs: 1}
  stability: {window: 0s, minGainPercent: 0}
  solver: {mode: Greedy}
status:
  overlays: 3
  nodes: 3
  readyNodes: 3
  links: 3
  plannedFor: [19ced256d1367b86]
  conditions:
  - {type: Ready, status: 'True', reason: Planned, message: the network is valid, lastTransitionTime: '2030-01-01T00:00:00Z'}
---
apiVersion: spring-operator.dev/v1alpha1
kind: ServiceTemplate
metadata: {name: web, namespace: default, uid: ServiceTemplate default/web, generation: 1}
spec:
  substrate: net
  components:
  - {name: users, role: Source}
  - name: proxy
    versions:
    - name: plain
      levels:
      - demand:
          cpu: {base: 0.05, perMbps: 0.002}
      podTemplate:
        spec:
          containers:
          - name: main
            image: proxy
            ports:
            - {containerPort: 8080, protocol: TCP}
      nodeSelector: {tier: edge}
  - name: origin
    role: Fixed
    nodes: [a]
    address: origin.{node}.example:80
  arcs:
  - {from: users, to: proxy}
  - {from: proxy, to: origin}
  steering: {}
  survives: NodeFailure
status:
  overlays: 1
  sources: 1
  instances: 2
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:03Z'}
  - {type: Protected, status: 'True', reason: Protected, message: it survives the failure of any one node, lastTransitionTime: '2030-01-01T00:00:03Z'}
---
apiVersion: spring-operator.dev/v1alpha1
kind: ServiceTemplate
metadata: {name: calls, namespace: default, uid: ServiceTemplate default/calls, generation: 1}
spec:
  substrate: net
  components:
  - {name: users, role: Source}
  - name: sessions
    versions:
    - name: plain
      levels:
      - demand:
          cpu: {base: 0.05, perMbps: 0.002}
        upToMbps: 30
      podTemplate:
        spec:
          containers:
          - name: main
            image: sessions
            ports:
            - {containerPort: 8080, protocol: TCP}
    sticky: true
  - name: media
    versions:
    - name: plain
      levels:
      - demand:
          cpu: {base: 0.05, perMbps: 0.002}
      podTemplate:
        spec:
          containers:
          - name: main
            image: media
            ports:
            - {containerPort: 8080, protocol: UDP}
    protocol: UDP
  - name: billing
    role: Fixed
    nodes: [b]
    address: '[2001:db8::1]:9000'
    protocol: GRPC
  arcs:
  - {from: users, to: sessions}
  - {from: users, to: media}
  - {from: sessions, to: billing}
  steering: {protocol: TCP}
status:
  overlays: 1
  sources: 1
  instances: 3
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:03Z'}
---
apiVersion: spring-operator.dev/v1alpha1
kind: ServiceTemplate
metadata: {name: scan, namespace: default, uid: ServiceTemplate default/scan, generation: 1}
spec:
  substrate: net
  components:
  - {name: users, role: Source}
  - name: dpi
    versions:
    - name: plain
      levels:
      - demand:
          cpu: {base: 0.05, perMbps: 0.002}
        upToMbps: 40
      podTemplate:
        spec:
          containers:
          - name: main
            image: dpi
            ports:
            - {containerPort: 80}
          - name: logs
            image: logs
            resources:
              requests: {cpu: 20m}
      maxReplicas: 4
  arcs:
  - {from: users, to: dpi}
status:
  overlays: 1
  sources: 1
  instances: 1
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:03Z'}
---
apiVersion: spring-operator.dev/v1alpha1
kind: SourceInstance
metadata: {name: web, namespace: default, uid: SourceInstance default/web, generation: 1}
spec: {template: web, node: a, rateMbps: 20}
status:
  requestedMbps: 20
  servedMbps: 20
  overlay: web
  entry:
    service: web-entry
    address: web-entry.default.svc:80
    ports:
    - {to: proxy, port: 80, protocol: HTTP}
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
---
apiVersion: spring-operator.dev/v1alpha1
kind: SourceInstance
metadata: {name: calls, namespace: default, uid: SourceInstance default/calls, generation: 1}
spec: {template: calls, node: a, rateMbps: 40}
status:
  requestedMbps: 40
  servedMbps: 40
  overlay: calls
  entry:
    service: calls-entry
    address: calls-entry.default.svc:80
    ports:
    - {to: sessions, port: 80, protocol: TCP}
    - {to: media, port: 81, protocol: UDP}
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
---
apiVersion: spring-operator.dev/v1alpha1
kind: SourceInstance
metadata: {name: scan, namespace: default, uid: SourceInstance default/scan, generation: 1}
spec: {template: scan, node: a, rateMbps: 78}
status:
  requestedMbps: 78
  servedMbps: 78
  overlay: scan
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:00Z'}
---
apiVersion: spring-operator.dev/v1alpha1
kind: Overlay
metadata:
  name: calls
  namespace: default
  labels: {spring-operator.dev/substrate: net, spring-operator.dev/template: calls}
  annotations: {spring-operator.dev/record: '{"template":"d650d6f4a5a8e157","sources":"b1de6360335db343","surroundings":"19ced256d1367b86","decision":"29f0b89c9a32fabe","revision":1,"churn":3,"entryProxies":{"requests":{"cpu":0.05},"nodes":{"calls":"a"}}}'}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: ServiceTemplate, name: calls, uid: ServiceTemplate default/calls, controller: true}
  generation: 1
  uid: Overlay default/calls
spec:
  substrate: net
  template: calls
  instances:
  - {component: users, node: a, loadMbps: 40}
  - component: sessions
    node: a
    version: plain
    loadMbps: 30
    resources: {cpu: 0.16}
  - component: sessions
    node: b
    version: plain
    loadMbps: 10
    resources: {cpu: 0.12}
  - component: media
    node: a
    version: plain
    loadMbps: 40
    resources: {cpu: 0.18}
  - {component: billing, node: b, loadMbps: 40}
  edges:
  - from: users
    to: sessions
    input: users
    rateMbps: 30
    path: [a]
  - from: users
    to: sessions
    input: users
    rateMbps: 10
    path: [a, b]
  - from: users
    to: media
    input: users
    rateMbps: 40
    path: [a]
  - from: sessions
    to: billing
    input: sessions
    rateMbps: 30
    path: [a, b]
  - from: sessions
    to: billing
    input: sessions
    rateMbps: 10
    path: [b]
status:
  observedGeneration: -1
  revision: 1
  instances: 3
  placement:
  - component: sessions
    version: plain
    nodes: [a, b]
  - component: media
    version: plain
    nodes: [a]
  versions: {plain: 3}
  versionSummary: plain=3
  cost: 0.58
  time: 0.0
  traffic: 40.0
  churn: 3
  requestedMbps: 40.0
  servedMbps: 40.0
  served: 100%
  solver: {mode: Greedy, seconds: 0.3744, optimal: false}
  changes:
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: sessions, node: a, version: plain, cause: first
      placement}
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: sessions, node: b, version: plain, cause: first
      placement}
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: media, node: a, version: plain, cause: first placement}
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:03Z'}
  - {type: Deployed, status: 'True', reason: Deployed, message: 'all instances are available, and traffic goes to them', lastTransitionTime: '2030-01-01T00:00:03Z'}
  workloads:
    observedGeneration: 1
    template: d650d6f4a5a8e157
    reason: Deployed
    message: all instances are available, and traffic goes to them
    available: 4/4
    instances:
    - name: calls-entry
      component: users
      node: a
      version: ''
      available: true
      state: Available
      holds: {cpu: 0.05, memory: 67108864.0}
      resizable: true
    - name: calls-sessions-a-plain-e318a2ff9c
      component: sessions
      node: a
      version: plain
      available: true
      state: Available
      holds: {cpu: 0.175, memory: 67108864.0}
      resizable: true
    - name: calls-sessions-b-plain-21c59ccdc9
      component: sessions
      node: b
      version: plain
      available: true
      state: Available
      holds: {cpu: 0.15, memory: 67108864.0}
      resizable: true
    - name: calls-media-a-plain-6e39fd85a6
      component: media
      node: a
      version: plain
      available: true
      state: Available
      holds: {cpu: 0.2, memory: 67108864.0}
      resizable: true
---
apiVersion: spring-operator.dev/v1alpha1
kind: Overlay
metadata:
  name: scan
  namespace: default
  labels: {spring-operator.dev/substrate: net, spring-operator.dev/template: scan}
  annotations: {spring-operator.dev/record: '{"template":"b6ce57d1acb5a06b","sources":"6141ccc74a298e10","surroundings":"19ced256d1367b86","decision":"4917e69763ee2187","revision":2}'}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: ServiceTemplate, name: scan, uid: ServiceTemplate default/scan, controller: true}
  generation: 2
  uid: Overlay default/scan
spec:
  substrate: net
  template: scan
  instances:
  - {component: users, node: a, loadMbps: 78}
  - component: dpi
    node: a
    version: plain
    loadMbps: 78
    resources: {cpu: 0.296}
    replicas: 2
  edges:
  - from: users
    to: dpi
    input: users
    rateMbps: 78
    path: [a]
status:
  observedGeneration: -1
  revision: 2
  instances: 1
  replicas: 2
  placement:
  - component: dpi
    version: plain
    nodes: [a]
    replicas: [2]
  versions: {plain: 1}
  versionSummary: plain=1
  cost: 0.296
  time: 0.0
  traffic: 0.0
  churn: 0
  requestedMbps: 78.0
  servedMbps: 78.0
  served: 100%
  solver: {mode: Greedy, seconds: 0.0014, optimal: false}
  changes:
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: dpi, node: a, version: plain, cause: first placement}
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:03Z'}
  - {type: Deployed, status: 'True', reason: Deployed, message: 'all instances are available, and traffic goes to them', lastTransitionTime: '2030-01-01T00:00:20Z'}
  workloads:
    observedGeneration: 2
    template: b6ce57d1acb5a06b
    reason: Deployed
    message: all instances are available, and traffic goes to them
    available: 1/1
    instances:
    - name: scan-dpi-a-plain-6569ecf253
      component: dpi
      node: a
      version: plain
      available: true
      replicas: 2/2
      state: Available
      holds: {cpu: 0.3}
      resizable: true
---
apiVersion: spring-operator.dev/v1alpha1
kind: Overlay
metadata:
  name: web
  namespace: default
  labels: {spring-operator.dev/substrate: net, spring-operator.dev/template: web}
  annotations: {spring-operator.dev/record: '{"template":"93e6fac9093bc117","sources":"25a9bae9bb3cb439","surroundings":"19ced256d1367b86","decision":"0bb33ed4b765e63d","revision":1,"churn":2,"entryProxies":{"requests":{"cpu":0.05},"nodes":{"web":"a"}}}'}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: ServiceTemplate, name: web, uid: ServiceTemplate default/web, controller: true}
  generation: 1
  uid: Overlay default/web
spec:
  substrate: net
  template: web
  instances:
  - {component: users, node: a, loadMbps: 20}
  - component: proxy
    node: b
    version: plain
    loadMbps: 20
    resources: {cpu: 0.14}
  - component: proxy
    node: c
    version: plain
    loadMbps: 0
    reservedMbps: 20
    resources: {cpu: 0.14}
  - {component: origin, node: a, loadMbps: 20}
  edges:
  - from: users
    to: proxy
    input: users
    rateMbps: 20
    path: [a, b]
  - from: users
    to: proxy
    input: users
    rateMbps: 0
    path: [a, c]
    standby: true
  - from: proxy
    to: origin
    input: proxy
    rateMbps: 20
    path: [b, a]
  - from: proxy
    to: origin
    input: proxy
    rateMbps: 0
    path: [c, a]
    standby: true
status:
  observedGeneration: -1
  revision: 1
  instances: 2
  placement:
  - component: proxy
    version: plain
    nodes: [b, c]
  versions: {plain: 2}
  versionSummary: plain=2
  cost: 0.7
  time: 0.0
  traffic: 40.0
  churn: 2
  requestedMbps: 20.0
  servedMbps: 20.0
  served: 100%
  unprotectedNodes: 0
  solver: {mode: Greedy, seconds: 0.3744, optimal: false}
  changes:
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: proxy, node: b, version: plain, cause: first placement}
  - {revision: 1, time: '2030-01-01T00:00:00Z', change: added, component: proxy, node: c, version: plain, cause: first placement}
  conditions:
  - {type: Ready, status: 'True', reason: Served, message: all traffic is served, lastTransitionTime: '2030-01-01T00:00:03Z'}
  - {type: Deployed, status: 'True', reason: Deployed, message: 'all instances are available, and traffic goes to them', lastTransitionTime: '2030-01-01T00:00:03Z'}
  - {type: Protected, status: 'True', reason: Protected, message: it survives the failure of any one node, lastTransitionTime: '2030-01-01T00:00:03Z'}
  workloads:
    observedGeneration: 1
    template: 93e6fac9093bc117
    reason: Deployed
    message: all instances are available, and traffic goes to them
    available: 3/3
    instances:
    - name: web-entry
      component: users
      node: a
      version: ''
      available: true
      state: Available
      holds: {cpu: 0.05, memory: 67108864.0}
      resizable: true
    - name: web-proxy-b-plain-015f3169c8
      component: proxy
      node: b
      version: plain
      available: true
      state: Available
      holds: {cpu: 0.15, memory: 67108864.0}
      resizable: true
    - name: web-proxy-c-plain-5106fdab9d
      component: proxy
      node: c
      version: plain
      available: true
      state: Available
      holds: {cpu: 0.15, memory: 67108864.0}
      resizable: true
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: calls-billing-b-5677cf522c
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-billing-b-5677cf522c, spring-operator.dev/overlay: calls}
  annotations: {spring-operator.dev/component: billing, spring-operator.dev/node: b, spring-operator.dev/applied: a1ea0ac588d87085}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: calls, uid: Overlay default/calls}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 0
data:
  next-hops.json: |-
    {
     "format": 1,
     "name": "calls-billing-b-5677cf522c",
     "component": "billing",
     "node": "b",
     "address": "[2001:db8::1]:9000",
     "loadMbps": 40,
     "outputs": [],
     "steered": true
    }
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: calls-media-a-plain-6e39fd85a6
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-media-a-plain-6e39fd85a6, spring-operator.dev/overlay: calls}
  annotations: {spring-operator.dev/component: media, spring-operator.dev/node: a, spring-operator.dev/version: plain, spring-operator.dev/applied: 86436b86a8069709}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: calls, uid: Overlay default/calls}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 0
data:
  next-hops.json: |-
    {
     "format": 1,
     "name": "calls-media-a-plain-6e39fd85a6",
     "component": "media",
     "node": "a",
     "version": "plain",
     "host": "calls-media-a-plain-6e39fd85a6.default.svc",
     "port": 8080,
     "loadMbps": 40,
     "outputs": [],
     "steered": true
    }
  envoy.json: |-
    {
     "node": {
      "id": "spring",
      "cluster": "spring"
     },
     "dynamic_resources": {
      "lds_config": {
       "path_config_source": {
        "path": "/etc/spring/listeners.json",
        "watched_directory": {
         "path": "/etc/spring"
        }
       }
      },
      "cds_config": {
       "path_config_source": {
        "path": "/etc/spring/clusters.json",
        "watched_directory": {
         "path": "/etc/spring"
        }
       }
      }
     },
     "overload_manager": {
      "resource_monitors": [
       {
        "name": "envoy.resource_monitors.global_downstream_max_connections",
        "typed_config": {
         "@type": "type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig",
         "max_active_downstream_connections": 1000000
        }
       }
      ]
     }
    }
  listeners.json: |-
    {
     "resources": [
      {
       "@type": "type.googleapis.com/envoy.config.listener.v3.Listener",
       "name": "health",
       "address": {
        "socket_address": {
         "address": "0.0.0.0",
         "port_value": 19001,
         "protocol": "TCP"
        }
       },
       "filter_chains": [
        {
         "filters": [
          {
           "name": "proxy",
           "typed_config": {
            "@type": "type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
            "stat_prefix": "health",
            "generate_request_id": false,
            "server_header_transformation": "PASS_THROUGH",
            "route_config": {
             "virtual_hosts": [
              {
               "name": "all",
               "domains": [
                "*"
               ],
               "routes": [
                {
                 "match": {
                  "prefix": "/"
                 },
                 "direct_response": {
                  "status": 404
                 }
                }
               ]
              }
             ]
            },
            "http_filters": [
             {
              "name": "health_check",
              "typed_config": {
               "@type": "type.googleapis.com/envoy.extensions.filters.http.health_check.v3.HealthCheck",
               "pass_through_mode": false,
               "headers": [
                {
                 "name": ":path",
                 "string_match": {
                  "exact": "/healthy"
                 }
                }
               ],
               "cluster_min_healthy_percentages": {}
              }
             },
             {
              "name": "router",
              "typed_config": {
               "@type": "type.googleapis.com/envoy.extensions.filters.http.router.v3.Router",
               "suppress_envoy_headers": true
              }
             }
            ]
           }
          }
         ]
        }
       ]
      }
     ]
    }
  clusters.json: |-
    {
     "resources": []
    }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: calls-media-a-plain-6e39fd85a6
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-media-a-plain-6e39fd85a6, spring-operator.dev/overlay: calls}
  annotations: {spring-operator.dev/component: media, spring-operator.dev/node: a, spring-operator.dev/version: plain, spring-operator.dev/launch: '{"size":{"requests":{"cpu":0.15},"limits":{}},"stop_delay":5}',
    spring-operator.dev/applied: cc0e9971c6c7962e}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: calls, uid: Overlay default/calls}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  replicas: 1
  revisionHistoryLimit: 1
  minReadySeconds: 3
  selector:
    matchLabels: {spring-operator.dev/instance: calls-media-a-plain-6e39fd85a6}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-media-a-plain-6e39fd85a6,
        spring-operator.dev/overlay: calls}
    spec:
      containers:
      - name: main
        image: media
        ports:
        - {containerPort: 8080, protocol: UDP}
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop: [ALL]
        env:
        - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
        resources:
          requests: {cpu: 150m}
        lifecycle:
          preStop:
            sleep: {seconds: 5}
        volumeMounts:
        - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      initContainers:
      - name: spring-proxy
        image: envoyproxy/envoy:v1.40.2
        command: [envoy]
        args: [--config-path, /etc/spring/envoy.json, --concurrency, '1', --log-level, warn, --disable-hot-restart]
        ports:
        - {name: spring-health, containerPort: 19001}
        resources:
          requests: {cpu: 50m, memory: 64Mi}
        startupProbe:
          tcpSocket: {port: 19001}
          periodSeconds: 1
          failureThreshold: 120
        securityContext:
          runAsNonRoot: true
          runAsUser: 101
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
          seccompProfile: {type: RuntimeDefault}
        restartPolicy: Always
        volumeMounts:
        - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
      terminationGracePeriodSeconds: 35
      nodeSelector: {kubernetes.io/hostname: a}
      volumes:
      - name: spring-next-hops
        configMap: {name: calls-media-a-plain-6e39fd85a6}
status:
  observedGeneration: 1
  replicas: 1
  updatedReplicas: 1
  readyReplicas: 1
  availableReplicas: 1
  conditions: []
---
apiVersion: v1
kind: Service
metadata:
  name: calls-media-a-plain-6e39fd85a6
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-media-a-plain-6e39fd85a6, spring-operator.dev/overlay: calls}
  annotations: {spring-operator.dev/component: media, spring-operator.dev/node: a, spring-operator.dev/version: plain, spring-operator.dev/applied: 23ca7efc1d322535}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: calls, uid: Overlay default/calls}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  selector: {spring-operator.dev/instance: calls-media-a-plain-6e39fd85a6}
  ports:
  - {name: udp-8080, port: 8080, targetPort: 8080, protocol: UDP}
  - {name: spring-health, port: 19001, targetPort: 19001, protocol: TCP}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: calls-media-a-plain-6e39fd85a6
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-media-a-plain-6e39fd85a6, spring-operator.dev/overlay: calls}
  annotations: {spring-operator.dev/component: media, spring-operator.dev/node: a, spring-operator.dev/version: plain, spring-operator.dev/applied: 1c256b12d4f3fc59}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: calls, uid: Overlay default/calls}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  selector:
    matchLabels: {spring-operator.dev/instance: calls-media-a-plain-6e39fd85a6}
  minAvailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: calls-sessions-b-plain-21c59ccdc9
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-sessions-b-plain-21c59ccdc9,
    spring-operator.dev/overlay: calls}
  annotations: {spring-operator.dev/component: sessions, spring-operator.dev/node: b, spring-operator.dev/version: plain,
    spring-operator.dev/applied: 781d53022f600d9d}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: calls, uid: Overlay default/calls}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 0
data:
  next-hops.json: |-
    {
     "format": 1,
     "name": "calls-sessions-b-plain-21c59ccdc9",
     "component": "sessions",
     "node": "b",
     "version": "plain",
     "host": "calls-sessions-b-plain-21c59ccdc9.default.svc",
     "port": 8080,
     "loadMbps": 10,
     "outputs": [
      {
       "to": "billing",
       "input": "sessions",
       "rateMbps": 10,
       "hops": [
        {
         "name": "calls-billing-b-5677cf522c",
         "component": "billing",
         "node": "b",
         "address": "[2001:db8::1]:9000",
         "input": "sessions",
         "weight": 1,
         "rateMbps": 10,
         "path": [
          "b"
         ]
        }
       ]
      }
     ],
     "steered": true
    }
  envoy.json: |-
    {
     "node": {
      "id": "spring",
      "cluster": "spring"
     },
     "dynamic_resources": {
      "lds_config": {
       "path_config_source": {
        "path": "/etc/spring/listeners.json",
        "watched_directory": {
         "path": "/etc/spring"
        }
       }
      },
      "cds_config": {
       "path_config_source": {
        "path": "/etc/spring/clusters.json",
        "watched_directory": {
         "path": "/etc/spring"
        }
       }
      }
     },
     "overload_manager": {
      "resource_monitors": [
       {
        "name": "envoy.resource_monitors.global_downstream_max_connections",
        "typed_config": {
         "@type": "type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig",
         "max_active_downstream_connections": 1000000
        }
       }
      ]
     }
    }
  listeners.json: |-
    {
     "resources": [
      {
       "@type": "type.googleapis.com/envoy.config.listener.v3.Listener",
       "name": "tcp-19367",
       "address": {
        "socket_address": {
         "address": "127.0.0.1",
         "port_value": 19367,
         "protocol": "TCP"
        }
       },
       "filter_chains": [
        {
         "filters": [
          {
           "name": "proxy",
           "typed_config": {
            "@type": "type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
            "stat_prefix": "arc",
            "generate_request_id": false,
            "server_header_transformation": "PASS_THROUGH",
            "route_config": {
             "virtual_hosts": [
              {
               "name": "all",
               "domains": [
                "*"
               ],
               "routes": [
                {
                 "match": {
                  "prefix": "/"
                 },
                 "request_headers_to_add": [],
                 "route": {
                  "cluster": "tcp-19367",
                  "timeout": "0s",
                  "hash_policy": [],
                  "retry_policy": {
                   "retry_on": "connect-failure,refused-stream,reset-before-request",
                   "num_retries": 2,
                   "retry_host_predicate": [
                    {
                     "name": "previous_hosts",
                     "typed_config": {
                      "@type": "type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate"
                     }
                    }
                   ],
                   "host_selection_retry_max_attempts": 3
                  }
                 }
                }
               ]
              }
             ]
            },
            "http_filters": [
             {
              "name": "router",
              "typed_config": {
               "@type": "type.googleapis.com/envoy.extensions.filters.http.router.v3.Router",
               "suppress_envoy_headers": true
              }
             }
            ],
            "http_protocol_options": {
             "accept_http_10": true,
             "default_host_for_http_10": "spring"
            },
            "upgrade_configs": [
             {
              "upgrade_type": "websocket"
             }
            ],
            "stream_idle_timeout": "3600s"
           }
          }
         ]
        }
       ]
      },
      {
       "@type": "type.googleapis.com/envoy.config.listener.v3.Listener",
       "name": "health",
       "address": {
        "socket_address": {
         "address": "0.0.0.0",
         "port_value": 19001,
         "protocol": "TCP"
        }
       },
       "filter_chains": [
        {
         "filters": [
          {
           "name": "proxy",
           "typed_config": {
            "@type": "type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
            "stat_prefix": "health",
            "generate_request_id": false,
            "server_header_transformation": "PASS_THROUGH",
            "route_config": {
             "virtual_hosts": [
              {
               "name": "all",
               "domains": [
                "*"
               ],
               "routes": [
                {
                 "match": {
                  "prefix": "/"
                 },
                 "direct_response": {
                  "status": 404
                 }
                }
               ]
              }
             ]
            },
            "http_filters": [
             {
              "name": "health_check",
              "typed_config": {
               "@type": "type.googleapis.com/envoy.extensions.filters.http.health_check.v3.HealthCheck",
               "pass_through_mode": false,
               "headers": [
                {
                 "name": ":path",
                 "string_match": {
                  "exact": "/healthy"
                 }
                }
               ],
               "cluster_min_healthy_percentages": {
                "tcp-19367": {
                 "value": 1
                }
               }
              }
             },
             {
              "name": "router",
              "typed_config": {
               "@type": "type.googleapis.com/envoy.extensions.filters.http.router.v3.Router",
               "suppress_envoy_headers": true
              }
             }
            ]
           }
          }
         ]
        }
       ]
      }
     ]
    }
  clusters.json: |-
    {
     "resources": [
      {
       "@type": "type.googleapis.com/envoy.config.cluster.v3.Cluster",
       "name": "tcp-19367",
       "type": "STRICT_DNS",
       "dns_lookup_family": "V4_PREFERRED",
       "connect_timeout": "2s",
       "load_assignment": {
        "cluster_name": "tcp-19367",
        "endpoints": [
         {
          "priority": 0,
          "lb_endpoints": [
           {
            "endpoint": {
             "address": {
              "socket_address": {
               "address": "2001:db8::1",
               "port_value": 9000,
               "protocol": "TCP"
              }
             },
             "health_check_config": {
              "disable_active_health_check": false
             }
            },
            "load_balancing_weight": 10000
           }
          ]
         }
        ],
        "policy": {
         "overprovisioning_factor": 1000000
        }
       },
       "common_lb_config": {
        "healthy_panic_threshold": {
         "value": 1
        }
       },
       "close_connections_on_host_health_failure": true,
       "ignore_health_on_host_removal": true,
       "circuit_breakers": {
        "thresholds": [
         {
          "max_connections": 1000000,
          "max_pending_requests": 1000000,
          "max_requests": 1000000,
          "max_retries": 1000000
         }
        ]
       },
       "health_checks": [
        {
         "interval": "0.5s",
         "no_traffic_interval": "0.5s",
         "unhealthy_edge_interval": "0.1s",
         "timeout": "1s",
         "unhealthy_threshold": 2,
         "healthy_threshold": 2,
         "reuse_connection": false,
         "tcp_health_check": {}
        }
       ],
       "typed_extension_protocol_options": {
        "envoy.extensions.upstreams.http.v3.HttpProtocolOptions": {
         "@type": "type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions",
         "explicit_http_config": {
          "http2_protocol_options": {}
         },
         "common_http_protocol_options": {
          "max_connection_duration": "2s"
         }
        }
       }
      }
     ]
    }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: calls-sessions-b-plain-21c59ccdc9
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-sessions-b-plain-21c59ccdc9,
    spring-operator.dev/overlay: calls}
  annotations: {spring-operator.dev/component: sessions, spring-operator.dev/node: b, spring-operator.dev/version: plain,
    spring-operator.dev/launch: '{"size":{"requests":{"cpu":0.1},"limits":{}},"stop_delay":5}', spring-operator.dev/applied: 8cde0e4b95902de7}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: calls, uid: Overlay default/calls}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  replicas: 1
  revisionHistoryLimit: 1
  minReadySeconds: 3
  selector:
    matchLabels: {spring-operator.dev/instance: calls-sessions-b-plain-21c59ccdc9}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-sessions-b-plain-21c59ccdc9,
        spring-operator.dev/overlay: calls}
    spec:
      containers:
      - name: main
        image: sessions
        ports:
        - {containerPort: 8080, protocol: TCP}
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop: [ALL]
        env:
        - {name: SPRING_ADDRESS_BILLING, value: '127.0.0.1:19367'}
        - {name: SPRING_PORT_BILLING, value: '19367'}
        - {name: SPRING_NEXT_ADDRESS, value: '127.0.0.1:19367'}
        - {name: SPRING_NEXT_PORT, value: '19367'}
        - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
        resources:
          requests: {cpu: 100m}
        lifecycle:
          preStop:
            sleep: {seconds: 5}
        volumeMounts:
        - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      initContainers:
      - name: spring-proxy
        image: envoyproxy/envoy:v1.40.2
        command: [envoy]
        args: [--config-path, /etc/spring/envoy.json, --concurrency, '1', --log-level, warn, --disable-hot-restart]
        ports:
        - {name: spring-health, containerPort: 19001}
        resources:
          requests: {cpu: 50m, memory: 64Mi}
        startupProbe:
          tcpSocket: {port: 19001}
          periodSeconds: 1
          failureThreshold: 120
        securityContext:
          runAsNonRoot: true
          runAsUser: 101
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
          seccompProfile: {type: RuntimeDefault}
        restartPolicy: Always
        volumeMounts:
        - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
      terminationGracePeriodSeconds: 35
      nodeSelector: {kubernetes.io/hostname: b}
      volumes:
      - name: spring-next-hops
        configMap: {name: calls-sessions-b-plain-21c59ccdc9}
status:
  observedGeneration: 1
  replicas: 1
  updatedReplicas: 1
  readyReplicas: 1
  availableReplicas: 1
  conditions: []
---
apiVersion: v1
kind: Service
metadata:
  name: calls-sessions-b-plain-21c59ccdc9
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-sessions-b-plain-21c59ccdc9,
    spring-operator.dev/overlay: calls}
  annotations: {spring-operator.dev/component: sessions, spring-operator.dev/node: b, spring-operator.dev/version: plain,
    spring-operator.dev/applied: c16875cd5856ceaa}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: calls, uid: Overlay default/calls}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  selector: {spring-operator.dev/instance: calls-sessions-b-plain-21c59ccdc9}
  ports:
  - {name: tcp-8080, port: 8080, targetPort: 8080, protocol: TCP}
  - {name: spring-health, port: 19001, targetPort: 19001, protocol: TCP}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: calls-sessions-b-plain-21c59ccdc9
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-sessions-b-plain-21c59ccdc9,
    spring-operator.dev/overlay: calls}
  annotations: {spring-operator.dev/component: sessions, spring-operator.dev/node: b, spring-operator.dev/version: plain,
    spring-operator.dev/applied: c7102ec5296ef582}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: calls, uid: Overlay default/calls}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  selector:
    matchLabels: {spring-operator.dev/instance: calls-sessions-b-plain-21c59ccdc9}
  minAvailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: calls-sessions-a-plain-e318a2ff9c
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-sessions-a-plain-e318a2ff9c,
    spring-operator.dev/overlay: calls}
  annotations: {spring-operator.dev/component: sessions, spring-operator.dev/node: a, spring-operator.dev/version: plain,
    spring-operator.dev/applied: 65463a4e67f4a761}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: calls, uid: Overlay default/calls}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 0
data:
  next-hops.json: |-
    {
     "format": 1,
     "name": "calls-sessions-a-plain-e318a2ff9c",
     "component": "sessions",
     "node": "a",
     "version": "plain",
     "host": "calls-sessions-a-plain-e318a2ff9c.default.svc",
     "port": 8080,
     "loadMbps": 30,
     "outputs": [
      {
       "to": "billing",
       "input": "sessions",
       "rateMbps": 30,
       "hops": [
        {
         "name": "calls-billing-b-5677cf522c",
         "component": "billing",
         "node": "b",
         "address": "[2001:db8::1]:9000",
         "input": "sessions",
         "weight": 1,
         "rateMbps": 30,
         "path": [
          "a",
          "b"
         ]
        }
       ]
      }
     ],
     "steered": true
    }
  envoy.json: |-
    {
     "node": {
      "id": "spring",
      "cluster": "spring"
     },
     "dynamic_resources": {
      "lds_config": {
       "path_config_source": {
        "path": "/etc/spring/listeners.json",
        "watched_directory": {
         "path": "/etc/spring"
        }
       }
      },
      "cds_config": {
       "path_config_source": {
        "path": "/etc/spring/clusters.json",
        "watched_directory": {
         "path": "/etc/spring"
        }
       }
      }
     },
     "overload_manager": {
      "resource_monitors": [
       {
        "name": "envoy.resource_monitors.global_downstream_max_connections",
        "typed_config": {
         "@type": "type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig",
         "max_active_downstream_connections": 1000000
        }
       }
      ]
     }
    }
  listeners.json: |-
    {
     "resources": [
      {
       "@type": "type.googleapis.com/envoy.config.listener.v3.Listener",
       "name": "tcp-19367",
       "address": {
        "socket_address": {
         "address": "127.0.0.1",
         "port_value": 19367,
         "protocol": "TCP"
        }
       },
       "filter_chains": [
        {
         "filters": [
          {
           "name": "proxy",
           "typed_config": {
            "@type": "type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
            "stat_prefix": "arc",
            "generate_request_id": false,
            "server_header_transformation": "PASS_THROUGH",
            "route_config": {
             "virtual_hosts": [
              {
               "name": "all",
               "domains": [
                "*"
               ],
               "routes": [
                {
                 "match": {
                  "prefix": "/"
                 },
                 "request_headers_to_add": [],
                 "route": {
                  "cluster": "tcp-19367",
                  "timeout": "0s",
                  "hash_policy": [],
                  "retry_policy": {
                   "retry_on": "connect-failure,refused-stream,reset-before-request",
                   "num_retries": 2,
                   "retry_host_predicate": [
                    {
                     "name": "previous_hosts",
                     "typed_config": {
                      "@type": "type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate"
                     }
                    }
                   ],
                   "host_selection_retry_max_attempts": 3
                  }
                 }
                }
               ]
              }
             ]
            },
            "http_filters": [
             {
              "name": "router",
              "typed_config": {
               "@type": "type.googleapis.com/envoy.extensions.filters.http.router.v3.Router",
               "suppress_envoy_headers": true
              }
             }
            ],
            "http_protocol_options": {
             "accept_http_10": true,
             "default_host_for_http_10": "spring"
            },
            "upgrade_configs": [
             {
              "upgrade_type": "websocket"
             }
            ],
            "stream_idle_timeout": "3600s"
           }
          }
         ]
        }
       ]
      },
      {
       "@type": "type.googleapis.com/envoy.config.listener.v3.Listener",
       "name": "health",
       "address": {
        "socket_address": {
         "address": "0.0.0.0",
         "port_value": 19001,
         "protocol": "TCP"
        }
       },
       "filter_chains": [
        {
         "filters": [
          {
           "name": "proxy",
           "typed_config": {
            "@type": "type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
            "stat_prefix": "health",
            "generate_request_id": false,
            "server_header_transformation": "PASS_THROUGH",
            "route_config": {
             "virtual_hosts": [
              {
               "name": "all",
               "domains": [
                "*"
               ],
               "routes": [
                {
                 "match": {
                  "prefix": "/"
                 },
                 "direct_response": {
                  "status": 404
                 }
                }
               ]
              }
             ]
            },
            "http_filters": [
             {
              "name": "health_check",
              "typed_config": {
               "@type": "type.googleapis.com/envoy.extensions.filters.http.health_check.v3.HealthCheck",
               "pass_through_mode": false,
               "headers": [
                {
                 "name": ":path",
                 "string_match": {
                  "exact": "/healthy"
                 }
                }
               ],
               "cluster_min_healthy_percentages": {
                "tcp-19367": {
                 "value": 1
                }
               }
              }
             },
             {
              "name": "router",
              "typed_config": {
               "@type": "type.googleapis.com/envoy.extensions.filters.http.router.v3.Router",
               "suppress_envoy_headers": true
              }
             }
            ]
           }
          }
         ]
        }
       ]
      }
     ]
    }
  clusters.json: |-
    {
     "resources": [
      {
       "@type": "type.googleapis.com/envoy.config.cluster.v3.Cluster",
       "name": "tcp-19367",
       "type": "STRICT_DNS",
       "dns_lookup_family": "V4_PREFERRED",
       "connect_timeout": "2s",
       "load_assignment": {
        "cluster_name": "tcp-19367",
        "endpoints": [
         {
          "priority": 0,
          "lb_endpoints": [
           {
            "endpoint": {
             "address": {
              "socket_address": {
               "address": "2001:db8::1",
               "port_value": 9000,
               "protocol": "TCP"
              }
             },
             "health_check_config": {
              "disable_active_health_check": false
             }
            },
            "load_balancing_weight": 10000
           }
          ]
         }
        ],
        "policy": {
         "overprovisioning_factor": 1000000
        }
       },
       "common_lb_config": {
        "healthy_panic_threshold": {
         "value": 1
        }
       },
       "close_connections_on_host_health_failure": true,
       "ignore_health_on_host_removal": true,
       "circuit_breakers": {
        "thresholds": [
         {
          "max_connections": 1000000,
          "max_pending_requests": 1000000,
          "max_requests": 1000000,
          "max_retries": 1000000
         }
        ]
       },
       "health_checks": [
        {
         "interval": "0.5s",
         "no_traffic_interval": "0.5s",
         "unhealthy_edge_interval": "0.1s",
         "timeout": "1s",
         "unhealthy_threshold": 2,
         "healthy_threshold": 2,
         "reuse_connection": false,
         "tcp_health_check": {}
        }
       ],
       "typed_extension_protocol_options": {
        "envoy.extensions.upstreams.http.v3.HttpProtocolOptions": {
         "@type": "type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions",
         "explicit_http_config": {
          "http2_protocol_options": {}
         },
         "common_http_protocol_options": {
          "max_connection_duration": "2s"
         }
        }
       }
      }
     ]
    }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: calls-sessions-a-plain-e318a2ff9c
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-sessions-a-plain-e318a2ff9c,
    spring-operator.dev/overlay: calls}
  annotations: {spring-operator.dev/component: sessions, spring-operator.dev/node: a, spring-operator.dev/version: plain,
    spring-operator.dev/launch: '{"size":{"requests":{"cpu":0.125},"limits":{}},"stop_delay":5}', spring-operator.dev/applied: f27f2c3f415410e2}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: calls, uid: Overlay default/calls}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  replicas: 1
  revisionHistoryLimit: 1
  minReadySeconds: 3
  selector:
    matchLabels: {spring-operator.dev/instance: calls-sessions-a-plain-e318a2ff9c}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-sessions-a-plain-e318a2ff9c,
        spring-operator.dev/overlay: calls}
    spec:
      containers:
      - name: main
        image: sessions
        ports:
        - {containerPort: 8080, protocol: TCP}
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop: [ALL]
        env:
        - {name: SPRING_ADDRESS_BILLING, value: '127.0.0.1:19367'}
        - {name: SPRING_PORT_BILLING, value: '19367'}
        - {name: SPRING_NEXT_ADDRESS, value: '127.0.0.1:19367'}
        - {name: SPRING_NEXT_PORT, value: '19367'}
        - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
        resources:
          requests: {cpu: 125m}
        lifecycle:
          preStop:
            sleep: {seconds: 5}
        volumeMounts:
        - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      initContainers:
      - name: spring-proxy
        image: envoyproxy/envoy:v1.40.2
        command: [envoy]
        args: [--config-path, /etc/spring/envoy.json, --concurrency, '1', --log-level, warn, --disable-hot-restart]
        ports:
        - {name: spring-health, containerPort: 19001}
        resources:
          requests: {cpu: 50m, memory: 64Mi}
        startupProbe:
          tcpSocket: {port: 19001}
          periodSeconds: 1
          failureThreshold: 120
        securityContext:
          runAsNonRoot: true
          runAsUser: 101
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
          seccompProfile: {type: RuntimeDefault}
        restartPolicy: Always
        volumeMounts:
        - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
      terminationGracePeriodSeconds: 35
      nodeSelector: {kubernetes.io/hostname: a}
      volumes:
      - name: spring-next-hops
        configMap: {name: calls-sessions-a-plain-e318a2ff9c}
status:
  observedGeneration: 1
  replicas: 1
  updatedReplicas: 1
  readyReplicas: 1
  availableReplicas: 1
  conditions: []
---
apiVersion: v1
kind: Service
metadata:
  name: calls-sessions-a-plain-e318a2ff9c
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-sessions-a-plain-e318a2ff9c,
    spring-operator.dev/overlay: calls}
  annotations: {spring-operator.dev/component: sessions, spring-operator.dev/node: a, spring-operator.dev/version: plain,
    spring-operator.dev/applied: fd45b72515c14767}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: calls, uid: Overlay default/calls}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  selector: {spring-operator.dev/instance: calls-sessions-a-plain-e318a2ff9c}
  ports:
  - {name: tcp-8080, port: 8080, targetPort: 8080, protocol: TCP}
  - {name: spring-health, port: 19001, targetPort: 19001, protocol: TCP}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: calls-sessions-a-plain-e318a2ff9c
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-sessions-a-plain-e318a2ff9c,
    spring-operator.dev/overlay: calls}
  annotations: {spring-operator.dev/component: sessions, spring-operator.dev/node: a, spring-operator.dev/version: plain,
    spring-operator.dev/applied: 7a5641e15e3caf97}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: calls, uid: Overlay default/calls}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  selector:
    matchLabels: {spring-operator.dev/instance: calls-sessions-a-plain-e318a2ff9c}
  minAvailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: calls-users-a-5109435343
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-users-a-5109435343, spring-operator.dev/overlay: calls}
  annotations: {spring-operator.dev/component: users, spring-operator.dev/node: a, spring-operator.dev/applied: 00bff6a0a70d57c3}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: calls, uid: Overlay default/calls}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 0
data:
  next-hops.json: |-
    {
     "format": 1,
     "name": "calls-users-a-5109435343",
     "component": "users",
     "node": "a",
     "loadMbps": 40,
     "outputs": [
      {
       "to": "sessions",
       "input": "users",
       "rateMbps": 40,
       "hops": [
        {
         "name": "calls-sessions-a-plain-e318a2ff9c",
         "component": "sessions",
         "node": "a",
         "version": "plain",
         "host": "calls-sessions-a-plain-e318a2ff9c.default.svc",
         "port": 8080,
         "input": "users",
         "weight": 0.75,
         "rateMbps": 30,
         "path": [
          "a"
         ]
        },
        {
         "name": "calls-sessions-b-plain-21c59ccdc9",
         "component": "sessions",
         "node": "b",
         "version": "plain",
         "host": "calls-sessions-b-plain-21c59ccdc9.default.svc",
         "port": 8080,
         "input": "users",
         "weight": 0.25,
         "rateMbps": 10,
         "path": [
          "a",
          "b"
         ]
        }
       ]
      },
      {
       "to": "media",
       "input": "users",
       "rateMbps": 40,
       "hops": [
        {
         "name": "calls-media-a-plain-6e39fd85a6",
         "component": "media",
         "node": "a",
         "version": "plain",
         "host": "calls-media-a-plain-6e39fd85a6.default.svc",
         "port": 8080,
         "input": "users",
         "weight": 1,
         "rateMbps": 40,
         "path": [
          "a"
         ]
        }
       ]
      }
     ],
     "steered": true
    }
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: calls-entry
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-entry, spring-operator.dev/overlay: calls}
  annotations: {spring-operator.dev/component: users, spring-operator.dev/node: a, spring-operator.dev/applied: 110c3f61a8c4c18d}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: calls, uid: Overlay default/calls}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 0
data:
  next-hops.json: |-
    {
     "format": 1,
     "name": "calls-entry",
     "component": "users",
     "node": "a",
     "loadMbps": 40,
     "outputs": [
      {
       "to": "sessions",
       "input": "users",
       "rateMbps": 40,
       "hops": [
        {
         "name": "calls-sessions-a-plain-e318a2ff9c",
         "component": "sessions",
         "node": "a",
         "version": "plain",
         "host": "calls-sessions-a-plain-e318a2ff9c.default.svc",
         "port": 8080,
         "input": "users",
         "weight": 0.75,
         "rateMbps": 30,
         "path": [
          "a"
         ]
        },
        {
         "name": "calls-sessions-b-plain-21c59ccdc9",
         "component": "sessions",
         "node": "b",
         "version": "plain",
         "host": "calls-sessions-b-plain-21c59ccdc9.default.svc",
         "port": 8080,
         "input": "users",
         "weight": 0.25,
         "rateMbps": 10,
         "path": [
          "a",
          "b"
         ]
        }
       ]
      },
      {
       "to": "media",
       "input": "users",
       "rateMbps": 40,
       "hops": [
        {
         "name": "calls-media-a-plain-6e39fd85a6",
         "component": "media",
         "node": "a",
         "version": "plain",
         "host": "calls-media-a-plain-6e39fd85a6.default.svc",
         "port": 8080,
         "input": "users",
         "weight": 1,
         "rateMbps": 40,
         "path": [
          "a"
         ]
        }
       ]
      }
     ],
     "steered": true,
     "source": "calls",
     "host": "calls-entry.default.svc"
    }
  envoy.json: |-
    {
     "node": {
      "id": "spring",
      "cluster": "spring"
     },
     "dynamic_resources": {
      "lds_config": {
       "path_config_source": {
        "path": "/etc/spring/listeners.json",
        "watched_directory": {
         "path": "/etc/spring"
        }
       }
      },
      "cds_config": {
       "path_config_source": {
        "path": "/etc/spring/clusters.json",
        "watched_directory": {
         "path": "/etc/spring"
        }
       }
      }
     },
     "overload_manager": {
      "resource_monitors": [
       {
        "name": "envoy.resource_monitors.global_downstream_max_connections",
        "typed_config": {
         "@type": "type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig",
         "max_active_downstream_connections": 1000000
        }
       }
      ]
     },
     "admin": {
      "address": {
       "pipe": {
        "path": "@spring-admin"
       }
      }
     },
     "static_resources": {
      "clusters": [
       {
        "name": "admin",
        "load_assignment": {
         "cluster_name": "admin",
         "endpoints": [
          {
           "lb_endpoints": [
            {
             "endpoint": {
              "address": {
               "pipe": {
                "path": "@spring-admin"
               }
              }
             }
            }
           ]
          }
         ]
        }
       }
      ]
     },
     "stats_config": {
      "stats_tags": [
       {
        "tag_name": "spring_namespace",
        "fixed_value": "default"
       },
       {
        "tag_name": "spring_source",
        "fixed_value": "calls"
       }
      ],
      "stats_matcher": {
       "inclusion_list": {
        "patterns": [
         {
          "safe_regex": {
           "regex": ".*\\.(downstream_(cx|sess)_[rt]x_bytes(_total)?|downstream_rq_[1-5]xx|membership_.*)"
          }
         }
        ]
       }
      }
     }
    }
  listeners.json: |-
    {
     "resources": [
      {
       "@type": "type.googleapis.com/envoy.config.listener.v3.Listener",
       "name": "tcp-19100",
       "address": {
        "socket_address": {
         "address": "0.0.0.0",
         "port_value": 19100,
         "protocol": "TCP"
        }
       },
       "filter_chains": [
        {
         "filters": [
          {
           "name": "proxy",
           "typed_config": {
            "@type": "type.googleapis.com/envoy.extensions.filters.network.tcp_proxy.v3.TcpProxy",
            "stat_prefix": "entry",
            "cluster": "tcp-19100",
            "max_connect_attempts": 3,
            "hash_policy": [
             {
              "source_ip": {}
             }
            ]
           }
          }
         ]
        }
       ]
      },
      {
       "@type": "type.googleapis.com/envoy.config.listener.v3.Listener",
       "name": "udp-19101",
       "address": {
        "socket_address": {
         "address": "0.0.0.0",
         "port_value": 19101,
         "protocol": "UDP"
        }
       },
       "listener_filters": [
        {
         "name": "udp_proxy",
         "typed_config": {
          "@type": "type.googleapis.com/envoy.extensions.filters.udp.udp_proxy.v3.UdpProxyConfig",
          "stat_prefix": "entry",
          "matcher": {
           "on_no_match": {
            "action": {
             "name": "route",
             "typed_config": {
              "@type": "type.googleapis.com/envoy.extensions.filters.udp.udp_proxy.v3.Route",
              "cluster": "udp-19101"
             }
            }
           }
          },
          "hash_policies": []
         }
        }
       ]
      },
      {
       "@type": "type.googleapis.com/envoy.config.listener.v3.Listener",
       "name": "metrics",
       "address": {
        "socket_address": {
         "address": "0.0.0.0",
         "port_value": 19002,
         "protocol": "TCP"
        }
       },
       "filter_chains": [
        {
         "filters": [
          {
           "name": "proxy",
           "typed_config": {
            "@type": "type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
            "stat_prefix": "metrics",
            "generate_request_id": false,
            "server_header_transformation": "PASS_THROUGH",
            "route_config": {
             "virtual_hosts": [
              {
               "name": "all",
               "domains": [
                "*"
               ],
               "routes": [
                {
                 "match": {
                  "path": "/metrics",
                  "headers": [
                   {
                    "name": ":method",
                    "string_match": {
                     "exact": "GET"
                    }
                   }
                  ]
                 },
                 "route": {
                  "cluster": "admin",
                  "prefix_rewrite": "/stats/prometheus"
                 }
                }
               ]
              }
             ]
            },
            "http_filters": [
             {
              "name": "router",
              "typed_config": {
               "@type": "type.googleapis.com/envoy.extensions.filters.http.router.v3.Router",
               "suppress_envoy_headers": true
              }
             }
            ]
           }
          }
         ]
        }
       ]
      }
     ]
    }
  clusters.json: |-
    {
     "resources": [
      {
       "@type": "type.googleapis.com/envoy.config.cluster.v3.Cluster",
       "name": "tcp-19100",
       "type": "STRICT_DNS",
       "dns_lookup_family": "V4_PREFERRED",
       "connect_timeout": "2s",
       "load_assignment": {
        "cluster_name": "tcp-19100",
        "endpoints": [
         {
          "priority": 0,
          "lb_endpoints": [
           {
            "endpoint": {
             "address": {
              "socket_address": {
               "address": "calls-sessions-a-plain-e318a2ff9c.default.svc",
               "port_value": 8080,
               "protocol": "TCP"
              }
             },
             "health_check_config": {
              "port_value": 19001
             }
            },
            "load_balancing_weight": 7500
           },
           {
            "endpoint": {
             "address": {
              "socket_address": {
               "address": "calls-sessions-b-plain-21c59ccdc9.default.svc",
               "port_value": 8080,
               "protocol": "TCP"
              }
             },
             "health_check_config": {
              "port_value": 19001
             }
            },
            "load_balancing_weight": 2500
           }
          ]
         }
        ],
        "policy": {
         "overprovisioning_factor": 1000000
        }
       },
       "common_lb_config": {
        "healthy_panic_threshold": {
         "value": 1
        }
       },
       "close_connections_on_host_health_failure": true,
       "ignore_health_on_host_removal": true,
       "circuit_breakers": {
        "thresholds": [
         {
          "max_connections": 1000000,
          "max_pending_requests": 1000000,
          "max_requests": 1000000,
          "max_retries": 1000000
         }
        ]
       },
       "health_checks": [
        {
         "interval": "0.5s",
         "no_traffic_interval": "0.5s",
         "unhealthy_edge_interval": "0.1s",
         "timeout": "1s",
         "unhealthy_threshold": 2,
         "healthy_threshold": 2,
         "reuse_connection": false,
         "http_health_check": {
          "path": "/healthy"
         }
        }
       ],
       "lb_policy": "RING_HASH",
       "ring_hash_lb_config": {
        "minimum_ring_size": 8192
       }
      },
      {
       "@type": "type.googleapis.com/envoy.config.cluster.v3.Cluster",
       "name": "udp-19101",
       "type": "STRICT_DNS",
       "dns_lookup_family": "V4_PREFERRED",
       "connect_timeout": "2s",
       "load_assignment": {
        "cluster_name": "udp-19101",
        "endpoints": [
         {
          "priority": 0,
          "lb_endpoints": [
           {
            "endpoint": {
             "address": {
              "socket_address": {
               "address": "calls-media-a-plain-6e39fd85a6.default.svc",
               "port_value": 8080,
               "protocol": "TCP"
              }
             },
             "health_check_config": {
              "port_value": 19001
             }
            },
            "load_balancing_weight": 10000
           }
          ]
         }
        ],
        "policy": {
         "overprovisioning_factor": 1000000
        }
       },
       "common_lb_config": {
        "healthy_panic_threshold": {
         "value": 1
        }
       },
       "close_connections_on_host_health_failure": true,
       "ignore_health_on_host_removal": true,
       "circuit_breakers": {
        "thresholds": [
         {
          "max_connections": 1000000,
          "max_pending_requests": 1000000,
          "max_requests": 1000000,
          "max_retries": 1000000
         }
        ]
       },
       "health_checks": [
        {
         "interval": "0.5s",
         "no_traffic_interval": "0.5s",
         "unhealthy_edge_interval": "0.1s",
         "timeout": "1s",
         "unhealthy_threshold": 2,
         "healthy_threshold": 2,
         "reuse_connection": false,
         "http_health_check": {
          "path": "/healthy"
         }
        }
       ]
      }
     ]
    }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: calls-entry
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-entry, spring-operator.dev/overlay: calls}
  annotations: {spring-operator.dev/component: users, spring-operator.dev/node: a, spring-operator.dev/launch: '{"size":{"requests":{"cpu":0.05,"memory":67108864.0},"limits":{}},"stop_delay":5}',
    spring-operator.dev/pod-annotations: 'prometheus.io/path,prometheus.io/port,prometheus.io/scrape', spring-operator.dev/applied: 449d52236e7d904a}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: calls, uid: Overlay default/calls}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  replicas: 1
  revisionHistoryLimit: 1
  minReadySeconds: 3
  selector:
    matchLabels: {spring-operator.dev/instance: calls-entry}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {spring-operator.dev/entry: 'true', app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-entry,
        spring-operator.dev/overlay: calls}
      annotations: {prometheus.io/scrape: 'true', prometheus.io/port: '19002', prometheus.io/path: /metrics}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      containers:
      - name: spring-proxy
        image: envoyproxy/envoy:v1.40.2
        command: [envoy]
        args: [--config-path, /etc/spring/envoy.json, --concurrency, '1', --log-level, warn, --disable-hot-restart]
        ports:
        - {containerPort: 19100, protocol: TCP}
        - {containerPort: 19101, protocol: UDP}
        - {name: metrics, containerPort: 19002}
        resources:
          requests: {cpu: 50m, memory: 64Mi}
        startupProbe:
          tcpSocket: {port: 19002}
          periodSeconds: 1
          failureThreshold: 120
        securityContext:
          runAsNonRoot: true
          runAsUser: 101
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
          seccompProfile: {type: RuntimeDefault}
        lifecycle:
          preStop:
            sleep: {seconds: 5}
        volumeMounts:
        - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
        env:
        - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
      terminationGracePeriodSeconds: 35
      nodeSelector: {kubernetes.io/hostname: a}
      volumes:
      - name: spring-next-hops
        configMap: {name: calls-entry}
status:
  observedGeneration: 1
  replicas: 1
  updatedReplicas: 1
  readyReplicas: 1
  availableReplicas: 1
  conditions: []
---
apiVersion: v1
kind: Service
metadata:
  name: calls-entry
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-entry, spring-operator.dev/overlay: calls}
  annotations: {spring-operator.dev/component: users, spring-operator.dev/node: a, spring-operator.dev/applied: 31afe6963c63b328}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: calls, uid: Overlay default/calls}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  selector: {spring-operator.dev/instance: calls-entry}
  ports:
  - {name: tcp-80, port: 80, targetPort: 19100, protocol: TCP}
  - {name: udp-81, port: 81, targetPort: 19101, protocol: UDP}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: calls-entry
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-entry, spring-operator.dev/overlay: calls}
  annotations: {spring-operator.dev/component: users, spring-operator.dev/node: a, spring-operator.dev/applied: 88e55bbc289e52fd}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: calls, uid: Overlay default/calls}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  selector:
    matchLabels: {spring-operator.dev/instance: calls-entry}
  minAvailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: scan-dpi-a-plain-6569ecf253
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: scan-dpi-a-plain-6569ecf253, spring-operator.dev/overlay: scan}
  annotations: {spring-operator.dev/component: dpi, spring-operator.dev/node: a, spring-operator.dev/version: plain, spring-operator.dev/applied: 18a17ce30deb6e0f}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: scan, uid: Overlay default/scan}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 0
data:
  next-hops.json: |-
    {
     "format": 1,
     "name": "scan-dpi-a-plain-6569ecf253",
     "component": "dpi",
     "node": "a",
     "version": "plain",
     "host": "scan-dpi-a-plain-6569ecf253.default.svc",
     "port": 80,
     "loadMbps": 78,
     "outputs": []
    }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: scan-dpi-a-plain-6569ecf253
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: scan-dpi-a-plain-6569ecf253, spring-operator.dev/overlay: scan}
  annotations: {spring-operator.dev/component: dpi, spring-operator.dev/node: a, spring-operator.dev/version: plain, spring-operator.dev/launch: '{"size":{"requests":{"cpu":0.1},"limits":{}},"stop_delay":5,"replicas":2}',
    spring-operator.dev/applied: 86a53eea04eaebc3}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: scan, uid: Overlay default/scan}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  replicas: 2
  revisionHistoryLimit: 1
  minReadySeconds: 3
  selector:
    matchLabels: {spring-operator.dev/instance: scan-dpi-a-plain-6569ecf253}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 25%, maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: scan-dpi-a-plain-6569ecf253, spring-operator.dev/overlay: scan}
    spec:
      containers:
      - name: main
        image: dpi
        ports:
        - {containerPort: 80}
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop: [ALL]
        resources:
          requests: {cpu: 100m}
        lifecycle:
          preStop:
            sleep: {seconds: 5}
        volumeMounts:
        - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
        env:
        - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
      - name: logs
        image: logs
        resources:
          requests: {cpu: 20m}
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop: [ALL]
        lifecycle:
          preStop:
            sleep: {seconds: 5}
        volumeMounts:
        - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
        env:
        - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      terminationGracePeriodSeconds: 35
      topologySpreadConstraints:
      - topologyKey: kubernetes.io/hostname
        maxSkew: 1
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels: {spring-operator.dev/instance: scan-dpi-a-plain-6569ecf253}
        matchLabelKeys: [pod-template-hash]
      nodeSelector: {kubernetes.io/hostname: a}
      volumes:
      - name: spring-next-hops
        configMap: {name: scan-dpi-a-plain-6569ecf253}
status:
  observedGeneration: 1
  replicas: 2
  updatedReplicas: 2
  readyReplicas: 2
  availableReplicas: 2
  conditions: []
---
apiVersion: v1
kind: Service
metadata:
  name: scan-dpi-a-plain-6569ecf253
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: scan-dpi-a-plain-6569ecf253, spring-operator.dev/overlay: scan}
  annotations: {spring-operator.dev/component: dpi, spring-operator.dev/node: a, spring-operator.dev/version: plain, spring-operator.dev/applied: 7018db6d384b29c2}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: scan, uid: Overlay default/scan}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  selector: {spring-operator.dev/instance: scan-dpi-a-plain-6569ecf253}
  ports:
  - {name: tcp-80, port: 80, targetPort: 80, protocol: TCP}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: scan-dpi-a-plain-6569ecf253
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: scan-dpi-a-plain-6569ecf253, spring-operator.dev/overlay: scan}
  annotations: {spring-operator.dev/component: dpi, spring-operator.dev/node: a, spring-operator.dev/version: plain, spring-operator.dev/applied: 7f4fdbf755cf9752}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: scan, uid: Overlay default/scan}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  selector:
    matchLabels: {spring-operator.dev/instance: scan-dpi-a-plain-6569ecf253}
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: scan-users-a-2cf20178a7
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: scan-users-a-2cf20178a7, spring-operator.dev/overlay: scan}
  annotations: {spring-operator.dev/component: users, spring-operator.dev/node: a, spring-operator.dev/applied: 19446776353c16f3}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: scan, uid: Overlay default/scan}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 0
data:
  next-hops.json: |-
    {
     "format": 1,
     "name": "scan-users-a-2cf20178a7",
     "component": "users",
     "node": "a",
     "loadMbps": 78,
     "outputs": [
      {
       "to": "dpi",
       "input": "users",
       "rateMbps": 78,
       "hops": [
        {
         "name": "scan-dpi-a-plain-6569ecf253",
         "component": "dpi",
         "node": "a",
         "version": "plain",
         "host": "scan-dpi-a-plain-6569ecf253.default.svc",
         "port": 80,
         "input": "users",
         "weight": 1,
         "rateMbps": 78,
         "path": [
          "a"
         ]
        }
       ]
      }
     ]
    }
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: web-origin-a-3ba1c7aeb9
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-origin-a-3ba1c7aeb9, spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: origin, spring-operator.dev/node: a, spring-operator.dev/applied: e18ae6ff65aacab9}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: web, uid: Overlay default/web}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 0
data:
  next-hops.json: |-
    {
     "format": 1,
     "name": "web-origin-a-3ba1c7aeb9",
     "component": "origin",
     "node": "a",
     "address": "origin.a.example:80",
     "loadMbps": 20,
     "outputs": [],
     "steered": true
    }
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: web-proxy-c-plain-5106fdab9d
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-proxy-c-plain-5106fdab9d, spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: proxy, spring-operator.dev/node: c, spring-operator.dev/version: plain, spring-operator.dev/applied: 54c2b99b9f65227d}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: web, uid: Overlay default/web}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 0
data:
  next-hops.json: |-
    {
     "format": 1,
     "name": "web-proxy-c-plain-5106fdab9d",
     "component": "proxy",
     "node": "c",
     "version": "plain",
     "host": "web-proxy-c-plain-5106fdab9d.default.svc",
     "port": 8080,
     "loadMbps": 0,
     "outputs": [
      {
       "to": "origin",
       "input": "proxy",
       "rateMbps": 0,
       "hops": [
        {
         "name": "web-origin-a-3ba1c7aeb9",
         "component": "origin",
         "node": "a",
         "address": "origin.a.example:80",
         "input": "proxy",
         "weight": 1,
         "rateMbps": 0,
         "path": [
          "c",
          "a"
         ]
        }
       ]
      }
     ],
     "steered": true
    }
  envoy.json: |-
    {
     "node": {
      "id": "spring",
      "cluster": "spring"
     },
     "dynamic_resources": {
      "lds_config": {
       "path_config_source": {
        "path": "/etc/spring/listeners.json",
        "watched_directory": {
         "path": "/etc/spring"
        }
       }
      },
      "cds_config": {
       "path_config_source": {
        "path": "/etc/spring/clusters.json",
        "watched_directory": {
         "path": "/etc/spring"
        }
       }
      }
     },
     "overload_manager": {
      "resource_monitors": [
       {
        "name": "envoy.resource_monitors.global_downstream_max_connections",
        "typed_config": {
         "@type": "type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig",
         "max_active_downstream_connections": 1000000
        }
       }
      ]
     }
    }
  listeners.json: |-
    {
     "resources": [
      {
       "@type": "type.googleapis.com/envoy.config.listener.v3.Listener",
       "name": "tcp-19194",
       "address": {
        "socket_address": {
         "address": "127.0.0.1",
         "port_value": 19194,
         "protocol": "TCP"
        }
       },
       "filter_chains": [
        {
         "filters": [
          {
           "name": "proxy",
           "typed_config": {
            "@type": "type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
            "stat_prefix": "arc",
            "generate_request_id": false,
            "server_header_transformation": "PASS_THROUGH",
            "route_config": {
             "virtual_hosts": [
              {
               "name": "all",
               "domains": [
                "*"
               ],
               "routes": [
                {
                 "match": {
                  "prefix": "/"
                 },
                 "request_headers_to_add": [],
                 "route": {
                  "cluster": "tcp-19194",
                  "timeout": "0s",
                  "hash_policy": [],
                  "retry_policy": {
                   "retry_on": "connect-failure,refused-stream,reset-before-request",
                   "num_retries": 2,
                   "retry_host_predicate": [
                    {
                     "name": "previous_hosts",
                     "typed_config": {
                      "@type": "type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate"
                     }
                    }
                   ],
                   "host_selection_retry_max_attempts": 3
                  }
                 }
                }
               ]
              }
             ]
            },
            "http_filters": [
             {
              "name": "router",
              "typed_config": {
               "@type": "type.googleapis.com/envoy.extensions.filters.http.router.v3.Router",
               "suppress_envoy_headers": true
              }
             }
            ],
            "http_protocol_options": {
             "accept_http_10": true,
             "default_host_for_http_10": "spring"
            },
            "upgrade_configs": [
             {
              "upgrade_type": "websocket"
             }
            ],
            "stream_idle_timeout": "3600s"
           }
          }
         ]
        }
       ]
      },
      {
       "@type": "type.googleapis.com/envoy.config.listener.v3.Listener",
       "name": "health",
       "address": {
        "socket_address": {
         "address": "0.0.0.0",
         "port_value": 19001,
         "protocol": "TCP"
        }
       },
       "filter_chains": [
        {
         "filters": [
          {
           "name": "proxy",
           "typed_config": {
            "@type": "type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
            "stat_prefix": "health",
            "generate_request_id": false,
            "server_header_transformation": "PASS_THROUGH",
            "route_config": {
             "virtual_hosts": [
              {
               "name": "all",
               "domains": [
                "*"
               ],
               "routes": [
                {
                 "match": {
                  "prefix": "/"
                 },
                 "direct_response": {
                  "status": 404
                 }
                }
               ]
              }
             ]
            },
            "http_filters": [
             {
              "name": "health_check",
              "typed_config": {
               "@type": "type.googleapis.com/envoy.extensions.filters.http.health_check.v3.HealthCheck",
               "pass_through_mode": false,
               "headers": [
                {
                 "name": ":path",
                 "string_match": {
                  "exact": "/healthy"
                 }
                }
               ],
               "cluster_min_healthy_percentages": {
                "tcp-19194": {
                 "value": 1
                }
               }
              }
             },
             {
              "name": "router",
              "typed_config": {
               "@type": "type.googleapis.com/envoy.extensions.filters.http.router.v3.Router",
               "suppress_envoy_headers": true
              }
             }
            ]
           }
          }
         ]
        }
       ]
      }
     ]
    }
  clusters.json: |-
    {
     "resources": [
      {
       "@type": "type.googleapis.com/envoy.config.cluster.v3.Cluster",
       "name": "tcp-19194",
       "type": "STRICT_DNS",
       "dns_lookup_family": "V4_PREFERRED",
       "connect_timeout": "2s",
       "load_assignment": {
        "cluster_name": "tcp-19194",
        "endpoints": [
         {
          "priority": 0,
          "lb_endpoints": [
           {
            "endpoint": {
             "address": {
              "socket_address": {
               "address": "origin.a.example",
               "port_value": 80,
               "protocol": "TCP"
              }
             },
             "health_check_config": {
              "disable_active_health_check": false
             }
            },
            "load_balancing_weight": 10000
           }
          ]
         }
        ],
        "policy": {
         "overprovisioning_factor": 1000000
        }
       },
       "common_lb_config": {
        "healthy_panic_threshold": {
         "value": 1
        }
       },
       "close_connections_on_host_health_failure": true,
       "ignore_health_on_host_removal": true,
       "circuit_breakers": {
        "thresholds": [
         {
          "max_connections": 1000000,
          "max_pending_requests": 1000000,
          "max_requests": 1000000,
          "max_retries": 1000000
         }
        ]
       },
       "health_checks": [
        {
         "interval": "0.5s",
         "no_traffic_interval": "0.5s",
         "unhealthy_edge_interval": "0.1s",
         "timeout": "1s",
         "unhealthy_threshold": 2,
         "healthy_threshold": 2,
         "reuse_connection": false,
         "tcp_health_check": {}
        }
       ],
       "typed_extension_protocol_options": {
        "envoy.extensions.upstreams.http.v3.HttpProtocolOptions": {
         "@type": "type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions",
         "explicit_http_config": {
          "http_protocol_options": {}
         },
         "common_http_protocol_options": {
          "max_connection_duration": "2s"
         }
        }
       }
      }
     ]
    }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: web-proxy-c-plain-5106fdab9d
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-proxy-c-plain-5106fdab9d, spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: proxy, spring-operator.dev/node: c, spring-operator.dev/version: plain, spring-operator.dev/launch: '{"size":{"requests":{"cpu":0.1},"limits":{}},"stop_delay":5}',
    spring-operator.dev/applied: 61fbe11202d7c0cd}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: web, uid: Overlay default/web}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  replicas: 1
  revisionHistoryLimit: 1
  minReadySeconds: 3
  selector:
    matchLabels: {spring-operator.dev/instance: web-proxy-c-plain-5106fdab9d}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-proxy-c-plain-5106fdab9d,
        spring-operator.dev/overlay: web}
    spec:
      containers:
      - name: main
        image: proxy
        ports:
        - {containerPort: 8080, protocol: TCP}
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop: [ALL]
        env:
        - {name: SPRING_ADDRESS_ORIGIN, value: '127.0.0.1:19194'}
        - {name: SPRING_PORT_ORIGIN, value: '19194'}
        - {name: SPRING_NEXT_ADDRESS, value: '127.0.0.1:19194'}
        - {name: SPRING_NEXT_PORT, value: '19194'}
        - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
        resources:
          requests: {cpu: 100m}
        lifecycle:
          preStop:
            sleep: {seconds: 5}
        volumeMounts:
        - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      initContainers:
      - name: spring-proxy
        image: envoyproxy/envoy:v1.40.2
        command: [envoy]
        args: [--config-path, /etc/spring/envoy.json, --concurrency, '1', --log-level, warn, --disable-hot-restart]
        ports:
        - {name: spring-health, containerPort: 19001}
        resources:
          requests: {cpu: 50m, memory: 64Mi}
        startupProbe:
          tcpSocket: {port: 19001}
          periodSeconds: 1
          failureThreshold: 120
        securityContext:
          runAsNonRoot: true
          runAsUser: 101
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
          seccompProfile: {type: RuntimeDefault}
        restartPolicy: Always
        volumeMounts:
        - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
      terminationGracePeriodSeconds: 35
      nodeSelector: {kubernetes.io/hostname: c}
      volumes:
      - name: spring-next-hops
        configMap: {name: web-proxy-c-plain-5106fdab9d}
status:
  observedGeneration: 1
  replicas: 1
  updatedReplicas: 1
  readyReplicas: 1
  availableReplicas: 1
  conditions: []
---
apiVersion: v1
kind: Service
metadata:
  name: web-proxy-c-plain-5106fdab9d
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-proxy-c-plain-5106fdab9d, spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: proxy, spring-operator.dev/node: c, spring-operator.dev/version: plain, spring-operator.dev/applied: 8e75b9e5c754f435}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: web, uid: Overlay default/web}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  selector: {spring-operator.dev/instance: web-proxy-c-plain-5106fdab9d}
  ports:
  - {name: tcp-8080, port: 8080, targetPort: 8080, protocol: TCP}
  - {name: spring-health, port: 19001, targetPort: 19001, protocol: TCP}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: web-proxy-c-plain-5106fdab9d
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-proxy-c-plain-5106fdab9d, spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: proxy, spring-operator.dev/node: c, spring-operator.dev/version: plain, spring-operator.dev/applied: cb9cc95b2180b4cc}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: web, uid: Overlay default/web}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  selector:
    matchLabels: {spring-operator.dev/instance: web-proxy-c-plain-5106fdab9d}
  minAvailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: web-proxy-b-plain-015f3169c8
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-proxy-b-plain-015f3169c8, spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: proxy, spring-operator.dev/node: b, spring-operator.dev/version: plain, spring-operator.dev/applied: 78e38ca9b3b06da0}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: web, uid: Overlay default/web}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 0
data:
  next-hops.json: |-
    {
     "format": 1,
     "name": "web-proxy-b-plain-015f3169c8",
     "component": "proxy",
     "node": "b",
     "version": "plain",
     "host": "web-proxy-b-plain-015f3169c8.default.svc",
     "port": 8080,
     "loadMbps": 20,
     "outputs": [
      {
       "to": "origin",
       "input": "proxy",
       "rateMbps": 20,
       "hops": [
        {
         "name": "web-origin-a-3ba1c7aeb9",
         "component": "origin",
         "node": "a",
         "address": "origin.a.example:80",
         "input": "proxy",
         "weight": 1,
         "rateMbps": 20,
         "path": [
          "b",
          "a"
         ]
        }
       ]
      }
     ],
     "steered": true
    }
  envoy.json: |-
    {
     "node": {
      "id": "spring",
      "cluster": "spring"
     },
     "dynamic_resources": {
      "lds_config": {
       "path_config_source": {
        "path": "/etc/spring/listeners.json",
        "watched_directory": {
         "path": "/etc/spring"
        }
       }
      },
      "cds_config": {
       "path_config_source": {
        "path": "/etc/spring/clusters.json",
        "watched_directory": {
         "path": "/etc/spring"
        }
       }
      }
     },
     "overload_manager": {
      "resource_monitors": [
       {
        "name": "envoy.resource_monitors.global_downstream_max_connections",
        "typed_config": {
         "@type": "type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig",
         "max_active_downstream_connections": 1000000
        }
       }
      ]
     }
    }
  listeners.json: |-
    {
     "resources": [
      {
       "@type": "type.googleapis.com/envoy.config.listener.v3.Listener",
       "name": "tcp-19194",
       "address": {
        "socket_address": {
         "address": "127.0.0.1",
         "port_value": 19194,
         "protocol": "TCP"
        }
       },
       "filter_chains": [
        {
         "filters": [
          {
           "name": "proxy",
           "typed_config": {
            "@type": "type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
            "stat_prefix": "arc",
            "generate_request_id": false,
            "server_header_transformation": "PASS_THROUGH",
            "route_config": {
             "virtual_hosts": [
              {
               "name": "all",
               "domains": [
                "*"
               ],
               "routes": [
                {
                 "match": {
                  "prefix": "/"
                 },
                 "request_headers_to_add": [],
                 "route": {
                  "cluster": "tcp-19194",
                  "timeout": "0s",
                  "hash_policy": [],
                  "retry_policy": {
                   "retry_on": "connect-failure,refused-stream,reset-before-request",
                   "num_retries": 2,
                   "retry_host_predicate": [
                    {
                     "name": "previous_hosts",
                     "typed_config": {
                      "@type": "type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate"
                     }
                    }
                   ],
                   "host_selection_retry_max_attempts": 3
                  }
                 }
                }
               ]
              }
             ]
            },
            "http_filters": [
             {
              "name": "router",
              "typed_config": {
               "@type": "type.googleapis.com/envoy.extensions.filters.http.router.v3.Router",
               "suppress_envoy_headers": true
              }
             }
            ],
            "http_protocol_options": {
             "accept_http_10": true,
             "default_host_for_http_10": "spring"
            },
            "upgrade_configs": [
             {
              "upgrade_type": "websocket"
             }
            ],
            "stream_idle_timeout": "3600s"
           }
          }
         ]
        }
       ]
      },
      {
       "@type": "type.googleapis.com/envoy.config.listener.v3.Listener",
       "name": "health",
       "address": {
        "socket_address": {
         "address": "0.0.0.0",
         "port_value": 19001,
         "protocol": "TCP"
        }
       },
       "filter_chains": [
        {
         "filters": [
          {
           "name": "proxy",
           "typed_config": {
            "@type": "type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
            "stat_prefix": "health",
            "generate_request_id": false,
            "server_header_transformation": "PASS_THROUGH",
            "route_config": {
             "virtual_hosts": [
              {
               "name": "all",
               "domains": [
                "*"
               ],
               "routes": [
                {
                 "match": {
                  "prefix": "/"
                 },
                 "direct_response": {
                  "status": 404
                 }
                }
               ]
              }
             ]
            },
            "http_filters": [
             {
              "name": "health_check",
              "typed_config": {
               "@type": "type.googleapis.com/envoy.extensions.filters.http.health_check.v3.HealthCheck",
               "pass_through_mode": false,
               "headers": [
                {
                 "name": ":path",
                 "string_match": {
                  "exact": "/healthy"
                 }
                }
               ],
               "cluster_min_healthy_percentages": {
                "tcp-19194": {
                 "value": 1
                }
               }
              }
             },
             {
              "name": "router",
              "typed_config": {
               "@type": "type.googleapis.com/envoy.extensions.filters.http.router.v3.Router",
               "suppress_envoy_headers": true
              }
             }
            ]
           }
          }
         ]
        }
       ]
      }
     ]
    }
  clusters.json: |-
    {
     "resources": [
      {
       "@type": "type.googleapis.com/envoy.config.cluster.v3.Cluster",
       "name": "tcp-19194",
       "type": "STRICT_DNS",
       "dns_lookup_family": "V4_PREFERRED",
       "connect_timeout": "2s",
       "load_assignment": {
        "cluster_name": "tcp-19194",
        "endpoints": [
         {
          "priority": 0,
          "lb_endpoints": [
           {
            "endpoint": {
             "address": {
              "socket_address": {
               "address": "origin.a.example",
               "port_value": 80,
               "protocol": "TCP"
              }
             },
             "health_check_config": {
              "disable_active_health_check": false
             }
            },
            "load_balancing_weight": 10000
           }
          ]
         }
        ],
        "policy": {
         "overprovisioning_factor": 1000000
        }
       },
       "common_lb_config": {
        "healthy_panic_threshold": {
         "value": 1
        }
       },
       "close_connections_on_host_health_failure": true,
       "ignore_health_on_host_removal": true,
       "circuit_breakers": {
        "thresholds": [
         {
          "max_connections": 1000000,
          "max_pending_requests": 1000000,
          "max_requests": 1000000,
          "max_retries": 1000000
         }
        ]
       },
       "health_checks": [
        {
         "interval": "0.5s",
         "no_traffic_interval": "0.5s",
         "unhealthy_edge_interval": "0.1s",
         "timeout": "1s",
         "unhealthy_threshold": 2,
         "healthy_threshold": 2,
         "reuse_connection": false,
         "tcp_health_check": {}
        }
       ],
       "typed_extension_protocol_options": {
        "envoy.extensions.upstreams.http.v3.HttpProtocolOptions": {
         "@type": "type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions",
         "explicit_http_config": {
          "http_protocol_options": {}
         },
         "common_http_protocol_options": {
          "max_connection_duration": "2s"
         }
        }
       }
      }
     ]
    }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: web-proxy-b-plain-015f3169c8
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-proxy-b-plain-015f3169c8, spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: proxy, spring-operator.dev/node: b, spring-operator.dev/version: plain, spring-operator.dev/launch: '{"size":{"requests":{"cpu":0.1},"limits":{}},"stop_delay":5}',
    spring-operator.dev/applied: de82c43a9b014869}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: web, uid: Overlay default/web}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  replicas: 1
  revisionHistoryLimit: 1
  minReadySeconds: 3
  selector:
    matchLabels: {spring-operator.dev/instance: web-proxy-b-plain-015f3169c8}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-proxy-b-plain-015f3169c8,
        spring-operator.dev/overlay: web}
    spec:
      containers:
      - name: main
        image: proxy
        ports:
        - {containerPort: 8080, protocol: TCP}
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop: [ALL]
        env:
        - {name: SPRING_ADDRESS_ORIGIN, value: '127.0.0.1:19194'}
        - {name: SPRING_PORT_ORIGIN, value: '19194'}
        - {name: SPRING_NEXT_ADDRESS, value: '127.0.0.1:19194'}
        - {name: SPRING_NEXT_PORT, value: '19194'}
        - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
        resources:
          requests: {cpu: 100m}
        lifecycle:
          preStop:
            sleep: {seconds: 5}
        volumeMounts:
        - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      initContainers:
      - name: spring-proxy
        image: envoyproxy/envoy:v1.40.2
        command: [envoy]
        args: [--config-path, /etc/spring/envoy.json, --concurrency, '1', --log-level, warn, --disable-hot-restart]
        ports:
        - {name: spring-health, containerPort: 19001}
        resources:
          requests: {cpu: 50m, memory: 64Mi}
        startupProbe:
          tcpSocket: {port: 19001}
          periodSeconds: 1
          failureThreshold: 120
        securityContext:
          runAsNonRoot: true
          runAsUser: 101
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
          seccompProfile: {type: RuntimeDefault}
        restartPolicy: Always
        volumeMounts:
        - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
      terminationGracePeriodSeconds: 35
      nodeSelector: {kubernetes.io/hostname: b}
      volumes:
      - name: spring-next-hops
        configMap: {name: web-proxy-b-plain-015f3169c8}
status:
  observedGeneration: 1
  replicas: 1
  updatedReplicas: 1
  readyReplicas: 1
  availableReplicas: 1
  conditions: []
---
apiVersion: v1
kind: Service
metadata:
  name: web-proxy-b-plain-015f3169c8
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-proxy-b-plain-015f3169c8, spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: proxy, spring-operator.dev/node: b, spring-operator.dev/version: plain, spring-operator.dev/applied: ba7b180b043fc13c}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: web, uid: Overlay default/web}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  selector: {spring-operator.dev/instance: web-proxy-b-plain-015f3169c8}
  ports:
  - {name: tcp-8080, port: 8080, targetPort: 8080, protocol: TCP}
  - {name: spring-health, port: 19001, targetPort: 19001, protocol: TCP}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: web-proxy-b-plain-015f3169c8
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-proxy-b-plain-015f3169c8, spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: proxy, spring-operator.dev/node: b, spring-operator.dev/version: plain, spring-operator.dev/applied: 6660ea5cc4452a44}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: web, uid: Overlay default/web}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  selector:
    matchLabels: {spring-operator.dev/instance: web-proxy-b-plain-015f3169c8}
  minAvailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: web-users-a-c166e5ceaa
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-users-a-c166e5ceaa, spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: users, spring-operator.dev/node: a, spring-operator.dev/applied: 43eaf00f5931614e}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: web, uid: Overlay default/web}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 0
data:
  next-hops.json: |-
    {
     "format": 1,
     "name": "web-users-a-c166e5ceaa",
     "component": "users",
     "node": "a",
     "loadMbps": 20,
     "outputs": [
      {
       "to": "proxy",
       "input": "users",
       "rateMbps": 20,
       "hops": [
        {
         "name": "web-proxy-b-plain-015f3169c8",
         "component": "proxy",
         "node": "b",
         "version": "plain",
         "host": "web-proxy-b-plain-015f3169c8.default.svc",
         "port": 8080,
         "input": "users",
         "weight": 1,
         "rateMbps": 20,
         "path": [
          "a",
          "b"
         ]
        }
       ],
       "standby": [
        {
         "name": "web-proxy-c-plain-5106fdab9d",
         "component": "proxy",
         "node": "c",
         "version": "plain",
         "host": "web-proxy-c-plain-5106fdab9d.default.svc",
         "port": 8080,
         "input": "users",
         "weight": 1,
         "rateMbps": 0,
         "path": [
          "a",
          "c"
         ],
         "rank": 1
        }
       ]
      }
     ],
     "steered": true
    }
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: web-entry
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-entry, spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: users, spring-operator.dev/node: a, spring-operator.dev/applied: fb6fac704719de2c}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: web, uid: Overlay default/web}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 0
data:
  next-hops.json: |-
    {
     "format": 1,
     "name": "web-entry",
     "component": "users",
     "node": "a",
     "loadMbps": 20,
     "outputs": [
      {
       "to": "proxy",
       "input": "users",
       "rateMbps": 20,
       "hops": [
        {
         "name": "web-proxy-b-plain-015f3169c8",
         "component": "proxy",
         "node": "b",
         "version": "plain",
         "host": "web-proxy-b-plain-015f3169c8.default.svc",
         "port": 8080,
         "input": "users",
         "weight": 1,
         "rateMbps": 20,
         "path": [
          "a",
          "b"
         ]
        }
       ],
       "standby": [
        {
         "name": "web-proxy-c-plain-5106fdab9d",
         "component": "proxy",
         "node": "c",
         "version": "plain",
         "host": "web-proxy-c-plain-5106fdab9d.default.svc",
         "port": 8080,
         "input": "users",
         "weight": 1,
         "rateMbps": 0,
         "path": [
          "a",
          "c"
         ],
         "rank": 1
        }
       ]
      }
     ],
     "steered": true,
     "source": "web",
     "host": "web-entry.default.svc"
    }
  envoy.json: |-
    {
     "node": {
      "id": "spring",
      "cluster": "spring"
     },
     "dynamic_resources": {
      "lds_config": {
       "path_config_source": {
        "path": "/etc/spring/listeners.json",
        "watched_directory": {
         "path": "/etc/spring"
        }
       }
      },
      "cds_config": {
       "path_config_source": {
        "path": "/etc/spring/clusters.json",
        "watched_directory": {
         "path": "/etc/spring"
        }
       }
      }
     },
     "overload_manager": {
      "resource_monitors": [
       {
        "name": "envoy.resource_monitors.global_downstream_max_connections",
        "typed_config": {
         "@type": "type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig",
         "max_active_downstream_connections": 1000000
        }
       }
      ]
     },
     "admin": {
      "address": {
       "pipe": {
        "path": "@spring-admin"
       }
      }
     },
     "static_resources": {
      "clusters": [
       {
        "name": "admin",
        "load_assignment": {
         "cluster_name": "admin",
         "endpoints": [
          {
           "lb_endpoints": [
            {
             "endpoint": {
              "address": {
               "pipe": {
                "path": "@spring-admin"
               }
              }
             }
            }
           ]
          }
         ]
        }
       }
      ]
     },
     "stats_config": {
      "stats_tags": [
       {
        "tag_name": "spring_namespace",
        "fixed_value": "default"
       },
       {
        "tag_name": "spring_source",
        "fixed_value": "web"
       }
      ],
      "stats_matcher": {
       "inclusion_list": {
        "patterns": [
         {
          "safe_regex": {
           "regex": ".*\\.(downstream_(cx|sess)_[rt]x_bytes(_total)?|downstream_rq_[1-5]xx|membership_.*)"
          }
         }
        ]
       }
      }
     }
    }
  listeners.json: |-
    {
     "resources": [
      {
       "@type": "type.googleapis.com/envoy.config.listener.v3.Listener",
       "name": "tcp-19100",
       "address": {
        "socket_address": {
         "address": "0.0.0.0",
         "port_value": 19100,
         "protocol": "TCP"
        }
       },
       "filter_chains": [
        {
         "filters": [
          {
           "name": "proxy",
           "typed_config": {
            "@type": "type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
            "stat_prefix": "entry",
            "generate_request_id": false,
            "server_header_transformation": "PASS_THROUGH",
            "route_config": {
             "virtual_hosts": [
              {
               "name": "all",
               "domains": [
                "*"
               ],
               "routes": [
                {
                 "match": {
                  "prefix": "/"
                 },
                 "request_headers_to_add": [
                  {
                   "header": {
                    "key": "x-spring-client",
                    "value": "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%"
                   },
                   "append_action": "ADD_IF_ABSENT"
                  }
                 ],
                 "route": {
                  "cluster": "tcp-19100",
                  "timeout": "0s",
                  "hash_policy": [],
                  "retry_policy": {
                   "retry_on": "connect-failure,refused-stream,reset-before-request",
                   "num_retries": 2,
                   "retry_host_predicate": [
                    {
                     "name": "previous_hosts",
                     "typed_config": {
                      "@type": "type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate"
                     }
                    }
                   ],
                   "host_selection_retry_max_attempts": 3
                  }
                 }
                }
               ]
              }
             ]
            },
            "http_filters": [
             {
              "name": "router",
              "typed_config": {
               "@type": "type.googleapis.com/envoy.extensions.filters.http.router.v3.Router",
               "suppress_envoy_headers": true
              }
             }
            ],
            "http_protocol_options": {
             "accept_http_10": true,
             "default_host_for_http_10": "spring"
            },
            "upgrade_configs": [
             {
              "upgrade_type": "websocket"
             }
            ],
            "stream_idle_timeout": "3600s"
           }
          }
         ]
        }
       ]
      },
      {
       "@type": "type.googleapis.com/envoy.config.listener.v3.Listener",
       "name": "metrics",
       "address": {
        "socket_address": {
         "address": "0.0.0.0",
         "port_value": 19002,
         "protocol": "TCP"
        }
       },
       "filter_chains": [
        {
         "filters": [
          {
           "name": "proxy",
           "typed_config": {
            "@type": "type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
            "stat_prefix": "metrics",
            "generate_request_id": false,
            "server_header_transformation": "PASS_THROUGH",
            "route_config": {
             "virtual_hosts": [
              {
               "name": "all",
               "domains": [
                "*"
               ],
               "routes": [
                {
                 "match": {
                  "path": "/metrics",
                  "headers": [
                   {
                    "name": ":method",
                    "string_match": {
                     "exact": "GET"
                    }
                   }
                  ]
                 },
                 "route": {
                  "cluster": "admin",
                  "prefix_rewrite": "/stats/prometheus"
                 }
                }
               ]
              }
             ]
            },
            "http_filters": [
             {
              "name": "router",
              "typed_config": {
               "@type": "type.googleapis.com/envoy.extensions.filters.http.router.v3.Router",
               "suppress_envoy_headers": true
              }
             }
            ]
           }
          }
         ]
        }
       ]
      }
     ]
    }
  clusters.json: |-
    {
     "resources": [
      {
       "@type": "type.googleapis.com/envoy.config.cluster.v3.Cluster",
       "name": "tcp-19100",
       "type": "STRICT_DNS",
       "dns_lookup_family": "V4_PREFERRED",
       "connect_timeout": "2s",
       "load_assignment": {
        "cluster_name": "tcp-19100",
        "endpoints": [
         {
          "priority": 0,
          "lb_endpoints": [
           {
            "endpoint": {
             "address": {
              "socket_address": {
               "address": "web-proxy-b-plain-015f3169c8.default.svc",
               "port_value": 8080,
               "protocol": "TCP"
              }
             },
             "health_check_config": {
              "port_value": 19001
             }
            },
            "load_balancing_weight": 10000
           }
          ]
         },
         {
          "priority": 1,
          "lb_endpoints": [
           {
            "endpoint": {
             "address": {
              "socket_address": {
               "address": "web-proxy-c-plain-5106fdab9d.default.svc",
               "port_value": 8080,
               "protocol": "TCP"
              }
             },
             "health_check_config": {
              "port_value": 19001
             }
            },
            "load_balancing_weight": 10000
           }
          ]
         }
        ],
        "policy": {
         "overprovisioning_factor": 1000000
        }
       },
       "common_lb_config": {
        "healthy_panic_threshold": {
         "value": 1
        }
       },
       "close_connections_on_host_health_failure": true,
       "ignore_health_on_host_removal": true,
       "circuit_breakers": {
        "thresholds": [
         {
          "max_connections": 1000000,
          "max_pending_requests": 1000000,
          "max_requests": 1000000,
          "max_retries": 1000000
         }
        ]
       },
       "health_checks": [
        {
         "interval": "0.5s",
         "no_traffic_interval": "0.5s",
         "unhealthy_edge_interval": "0.1s",
         "timeout": "1s",
         "unhealthy_threshold": 2,
         "healthy_threshold": 2,
         "reuse_connection": false,
         "http_health_check": {
          "path": "/healthy"
         }
        }
       ],
       "typed_extension_protocol_options": {
        "envoy.extensions.upstreams.http.v3.HttpProtocolOptions": {
         "@type": "type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions",
         "explicit_http_config": {
          "http_protocol_options": {}
         },
         "common_http_protocol_options": {
          "max_connection_duration": "2s"
         }
        }
       }
      }
     ]
    }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: web-entry
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-entry, spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: users, spring-operator.dev/node: a, spring-operator.dev/launch: '{"size":{"requests":{"cpu":0.05,"memory":67108864.0},"limits":{}},"stop_delay":5}',
    spring-operator.dev/pod-annotations: 'prometheus.io/path,prometheus.io/port,prometheus.io/scrape', spring-operator.dev/applied: 3a271d16f2a9d0b1}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: web, uid: Overlay default/web}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  replicas: 1
  revisionHistoryLimit: 1
  minReadySeconds: 3
  selector:
    matchLabels: {spring-operator.dev/instance: web-entry}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {spring-operator.dev/entry: 'true', app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-entry,
        spring-operator.dev/overlay: web}
      annotations: {prometheus.io/scrape: 'true', prometheus.io/port: '19002', prometheus.io/path: /metrics}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      containers:
      - name: spring-proxy
        image: envoyproxy/envoy:v1.40.2
        command: [envoy]
        args: [--config-path, /etc/spring/envoy.json, --concurrency, '1', --log-level, warn, --disable-hot-restart]
        ports:
        - {containerPort: 19100, protocol: TCP}
        - {name: metrics, containerPort: 19002}
        resources:
          requests: {cpu: 50m, memory: 64Mi}
        startupProbe:
          tcpSocket: {port: 19002}
          periodSeconds: 1
          failureThreshold: 120
        securityContext:
          runAsNonRoot: true
          runAsUser: 101
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
          seccompProfile: {type: RuntimeDefault}
        lifecycle:
          preStop:
            sleep: {seconds: 5}
        volumeMounts:
        - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
        env:
        - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
      terminationGracePeriodSeconds: 35
      nodeSelector: {kubernetes.io/hostname: a}
      volumes:
      - name: spring-next-hops
        configMap: {name: web-entry}
status:
  observedGeneration: 1
  replicas: 1
  updatedReplicas: 1
  readyReplicas: 1
  availableReplicas: 1
  conditions: []
---
apiVersion: v1
kind: Service
metadata:
  name: web-entry
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-entry, spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: users, spring-operator.dev/node: a, spring-operator.dev/applied: 8fe976473899697e}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: web, uid: Overlay default/web}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  selector: {spring-operator.dev/instance: web-entry}
  ports:
  - {name: http-80, port: 80, targetPort: 19100, protocol: TCP}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: web-entry
  namespace: default
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-entry, spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: users, spring-operator.dev/node: a, spring-operator.dev/applied: 09be493354cf46f5}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, controller: true, name: web, uid: Overlay default/web}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  selector:
    matchLabels: {spring-operator.dev/instance: web-entry}
  minAvailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
---
apiVersion: v1
kind: Pod
metadata:
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-media-a-plain-6e39fd85a6, spring-operator.dev/overlay: calls,
    pod-template-hash: f9244fcf}
  name: calls-media-a-plain-6e39fd85a6-f9244fcf-00001
  namespace: default
  ownerReferences:
  - {name: calls-media-a-plain-6e39fd85a6-f9244fcf}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
  annotations: {spring-operator.dev/next-hops: c89a2945dff1c75e}
spec:
  containers:
  - name: main
    image: media
    ports:
    - {containerPort: 8080, protocol: UDP}
    securityContext:
      allowPrivilegeEscalation: false
      capabilities:
        drop: [ALL]
    env:
    - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
    resources:
      requests: {cpu: 150m}
    lifecycle:
      preStop:
        sleep: {seconds: 5}
    volumeMounts:
    - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
  automountServiceAccountToken: false
  securityContext:
    runAsNonRoot: true
    seccompProfile: {type: RuntimeDefault}
  initContainers:
  - name: spring-proxy
    image: envoyproxy/envoy:v1.40.2
    command: [envoy]
    args: [--config-path, /etc/spring/envoy.json, --concurrency, '1', --log-level, warn, --disable-hot-restart]
    ports:
    - {name: spring-health, containerPort: 19001}
    resources:
      requests: {cpu: 50m, memory: 64Mi}
    startupProbe:
      tcpSocket: {port: 19001}
      periodSeconds: 1
      failureThreshold: 120
    securityContext:
      runAsNonRoot: true
      runAsUser: 101
      allowPrivilegeEscalation: false
      readOnlyRootFilesystem: true
      capabilities:
        drop: [ALL]
      seccompProfile: {type: RuntimeDefault}
    restartPolicy: Always
    volumeMounts:
    - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
  terminationGracePeriodSeconds: 35
  nodeSelector: {kubernetes.io/hostname: a}
  volumes:
  - name: spring-next-hops
    configMap: {name: calls-media-a-plain-6e39fd85a6}
  nodeName: a
status:
  phase: Running
  conditions:
  - {type: PodScheduled, lastTransitionTime: '2030-01-01T00:00:00Z', status: 'True'}
  - {type: Ready, lastTransitionTime: '2030-01-01T00:00:00Z', status: 'True'}
  observedGeneration: 1
  containerStatuses:
  - name: main
    state:
      running: {}
    started: true
    ready: true
---
apiVersion: v1
kind: Pod
metadata:
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-sessions-b-plain-21c59ccdc9,
    spring-operator.dev/overlay: calls, pod-template-hash: d5b58263}
  name: calls-sessions-b-plain-21c59ccdc9-d5b58263-00002
  namespace: default
  ownerReferences:
  - {name: calls-sessions-b-plain-21c59ccdc9-d5b58263}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
  annotations: {spring-operator.dev/next-hops: d45b09ae8bdb6f3f}
spec:
  containers:
  - name: main
    image: sessions
    ports:
    - {containerPort: 8080, protocol: TCP}
    securityContext:
      allowPrivilegeEscalation: false
      capabilities:
        drop: [ALL]
    env:
    - {name: SPRING_ADDRESS_BILLING, value: '127.0.0.1:19367'}
    - {name: SPRING_PORT_BILLING, value: '19367'}
    - {name: SPRING_NEXT_ADDRESS, value: '127.0.0.1:19367'}
    - {name: SPRING_NEXT_PORT, value: '19367'}
    - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
    resources:
      requests: {cpu: 100m}
    lifecycle:
      preStop:
        sleep: {seconds: 5}
    volumeMounts:
    - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
  automountServiceAccountToken: false
  securityContext:
    runAsNonRoot: true
    seccompProfile: {type: RuntimeDefault}
  initContainers:
  - name: spring-proxy
    image: envoyproxy/envoy:v1.40.2
    command: [envoy]
    args: [--config-path, /etc/spring/envoy.json, --concurrency, '1', --log-level, warn, --disable-hot-restart]
    ports:
    - {name: spring-health, containerPort: 19001}
    resources:
      requests: {cpu: 50m, memory: 64Mi}
    startupProbe:
      tcpSocket: {port: 19001}
      periodSeconds: 1
      failureThreshold: 120
    securityContext:
      runAsNonRoot: true
      runAsUser: 101
      allowPrivilegeEscalation: false
      readOnlyRootFilesystem: true
      capabilities:
        drop: [ALL]
      seccompProfile: {type: RuntimeDefault}
    restartPolicy: Always
    volumeMounts:
    - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
  terminationGracePeriodSeconds: 35
  nodeSelector: {kubernetes.io/hostname: b}
  volumes:
  - name: spring-next-hops
    configMap: {name: calls-sessions-b-plain-21c59ccdc9}
  nodeName: b
status:
  phase: Running
  conditions:
  - {type: PodScheduled, lastTransitionTime: '2030-01-01T00:00:00Z', status: 'True'}
  - {type: Ready, lastTransitionTime: '2030-01-01T00:00:00Z', status: 'True'}
  observedGeneration: 1
  containerStatuses:
  - name: main
    state:
      running: {}
    started: true
    ready: true
---
apiVersion: v1
kind: Pod
metadata:
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-sessions-a-plain-e318a2ff9c,
    spring-operator.dev/overlay: calls, pod-template-hash: a934f4c0}
  name: calls-sessions-a-plain-e318a2ff9c-a934f4c0-00003
  namespace: default
  ownerReferences:
  - {name: calls-sessions-a-plain-e318a2ff9c-a934f4c0}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
  annotations: {spring-operator.dev/next-hops: 3ca54d766cbec6ed}
spec:
  containers:
  - name: main
    image: sessions
    ports:
    - {containerPort: 8080, protocol: TCP}
    securityContext:
      allowPrivilegeEscalation: false
      capabilities:
        drop: [ALL]
    env:
    - {name: SPRING_ADDRESS_BILLING, value: '127.0.0.1:19367'}
    - {name: SPRING_PORT_BILLING, value: '19367'}
    - {name: SPRING_NEXT_ADDRESS, value: '127.0.0.1:19367'}
    - {name: SPRING_NEXT_PORT, value: '19367'}
    - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
    resources:
      requests: {cpu: 125m}
    lifecycle:
      preStop:
        sleep: {seconds: 5}
    volumeMounts:
    - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
  automountServiceAccountToken: false
  securityContext:
    runAsNonRoot: true
    seccompProfile: {type: RuntimeDefault}
  initContainers:
  - name: spring-proxy
    image: envoyproxy/envoy:v1.40.2
    command: [envoy]
    args: [--config-path, /etc/spring/envoy.json, --concurrency, '1', --log-level, warn, --disable-hot-restart]
    ports:
    - {name: spring-health, containerPort: 19001}
    resources:
      requests: {cpu: 50m, memory: 64Mi}
    startupProbe:
      tcpSocket: {port: 19001}
      periodSeconds: 1
      failureThreshold: 120
    securityContext:
      runAsNonRoot: true
      runAsUser: 101
      allowPrivilegeEscalation: false
      readOnlyRootFilesystem: true
      capabilities:
        drop: [ALL]
      seccompProfile: {type: RuntimeDefault}
    restartPolicy: Always
    volumeMounts:
    - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
  terminationGracePeriodSeconds: 35
  nodeSelector: {kubernetes.io/hostname: a}
  volumes:
  - name: spring-next-hops
    configMap: {name: calls-sessions-a-plain-e318a2ff9c}
  nodeName: a
status:
  phase: Running
  conditions:
  - {type: PodScheduled, lastTransitionTime: '2030-01-01T00:00:00Z', status: 'True'}
  - {type: Ready, lastTransitionTime: '2030-01-01T00:00:00Z', status: 'True'}
  observedGeneration: 1
  containerStatuses:
  - name: main
    state:
      running: {}
    started: true
    ready: true
---
apiVersion: v1
kind: Pod
metadata:
  labels: {spring-operator.dev/entry: 'true', app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: calls-entry,
    spring-operator.dev/overlay: calls, pod-template-hash: 7bceb246}
  annotations: {prometheus.io/scrape: 'true', prometheus.io/port: '19002', prometheus.io/path: /metrics, spring-operator.dev/next-hops: 804702f7b141917f}
  name: calls-entry-7bceb246-00004
  namespace: default
  ownerReferences:
  - {name: calls-entry-7bceb246}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  automountServiceAccountToken: false
  enableServiceLinks: false
  containers:
  - name: spring-proxy
    image: envoyproxy/envoy:v1.40.2
    command: [envoy]
    args: [--config-path, /etc/spring/envoy.json, --concurrency, '1', --log-level, warn, --disable-hot-restart]
    ports:
    - {containerPort: 19100, protocol: TCP}
    - {containerPort: 19101, protocol: UDP}
    - {name: metrics, containerPort: 19002}
    resources:
      requests: {cpu: 50m, memory: 64Mi}
    startupProbe:
      tcpSocket: {port: 19002}
      periodSeconds: 1
      failureThreshold: 120
    securityContext:
      runAsNonRoot: true
      runAsUser: 101
      allowPrivilegeEscalation: false
      readOnlyRootFilesystem: true
      capabilities:
        drop: [ALL]
      seccompProfile: {type: RuntimeDefault}
    lifecycle:
      preStop:
        sleep: {seconds: 5}
    volumeMounts:
    - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
    env:
    - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
  terminationGracePeriodSeconds: 35
  nodeSelector: {kubernetes.io/hostname: a}
  volumes:
  - name: spring-next-hops
    configMap: {name: calls-entry}
  nodeName: a
status:
  phase: Running
  conditions:
  - {type: PodScheduled, lastTransitionTime: '2030-01-01T00:00:00Z', status: 'True'}
  - {type: Ready, lastTransitionTime: '2030-01-01T00:00:00Z', status: 'True'}
  observedGeneration: 1
  containerStatuses:
  - name: spring-proxy
    state:
      running: {}
    started: true
    ready: true
---
apiVersion: v1
kind: Pod
metadata:
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: scan-dpi-a-plain-6569ecf253, spring-operator.dev/overlay: scan,
    pod-template-hash: 6c1c179d}
  name: scan-dpi-a-plain-6569ecf253-6c1c179d-00005
  namespace: default
  ownerReferences:
  - {name: scan-dpi-a-plain-6569ecf253-6c1c179d}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 2
  annotations: {spring-operator.dev/next-hops: a67c4b84b8c5de91}
spec:
  containers:
  - name: main
    image: dpi
    ports:
    - {containerPort: 80}
    securityContext:
      allowPrivilegeEscalation: false
      capabilities:
        drop: [ALL]
    resources:
      requests: {cpu: 130m}
    lifecycle:
      preStop:
        sleep: {seconds: 5}
    volumeMounts:
    - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
    env:
    - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
  - name: logs
    image: logs
    resources:
      requests: {cpu: 20m}
    securityContext:
      allowPrivilegeEscalation: false
      capabilities:
        drop: [ALL]
    lifecycle:
      preStop:
        sleep: {seconds: 5}
    volumeMounts:
    - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
    env:
    - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
  automountServiceAccountToken: false
  securityContext:
    runAsNonRoot: true
    seccompProfile: {type: RuntimeDefault}
  terminationGracePeriodSeconds: 35
  topologySpreadConstraints:
  - topologyKey: kubernetes.io/hostname
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels: {spring-operator.dev/instance: scan-dpi-a-plain-6569ecf253}
    matchLabelKeys: [pod-template-hash]
  nodeSelector: {kubernetes.io/hostname: a}
  volumes:
  - name: spring-next-hops
    configMap: {name: scan-dpi-a-plain-6569ecf253}
  nodeName: a
status:
  phase: Running
  conditions:
  - {type: PodScheduled, lastTransitionTime: '2030-01-01T00:00:00Z', status: 'True'}
  - {type: Ready, lastTransitionTime: '2030-01-01T00:00:00Z', status: 'True'}
  observedGeneration: 2
  containerStatuses:
  - name: main
    state:
      running: {}
    started: true
    ready: true
---
apiVersion: v1
kind: Pod
metadata:
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: scan-dpi-a-plain-6569ecf253, spring-operator.dev/overlay: scan,
    pod-template-hash: 6c1c179d}
  name: scan-dpi-a-plain-6569ecf253-6c1c179d-00006
  namespace: default
  ownerReferences:
  - {name: scan-dpi-a-plain-6569ecf253-6c1c179d}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 2
  annotations: {spring-operator.dev/next-hops: a67c4b84b8c5de91}
spec:
  containers:
  - name: main
    image: dpi
    ports:
    - {containerPort: 80}
    securityContext:
      allowPrivilegeEscalation: false
      capabilities:
        drop: [ALL]
    resources:
      requests: {cpu: 130m}
    lifecycle:
      preStop:
        sleep: {seconds: 5}
    volumeMounts:
    - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
    env:
    - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
  - name: logs
    image: logs
    resources:
      requests: {cpu: 20m}
    securityContext:
      allowPrivilegeEscalation: false
      capabilities:
        drop: [ALL]
    lifecycle:
      preStop:
        sleep: {seconds: 5}
    volumeMounts:
    - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
    env:
    - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
  automountServiceAccountToken: false
  securityContext:
    runAsNonRoot: true
    seccompProfile: {type: RuntimeDefault}
  terminationGracePeriodSeconds: 35
  topologySpreadConstraints:
  - topologyKey: kubernetes.io/hostname
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels: {spring-operator.dev/instance: scan-dpi-a-plain-6569ecf253}
    matchLabelKeys: [pod-template-hash]
  nodeSelector: {kubernetes.io/hostname: a}
  volumes:
  - name: spring-next-hops
    configMap: {name: scan-dpi-a-plain-6569ecf253}
  nodeName: a
status:
  phase: Running
  conditions:
  - {type: PodScheduled, lastTransitionTime: '2030-01-01T00:00:00Z', status: 'True'}
  - {type: Ready, lastTransitionTime: '2030-01-01T00:00:00Z', status: 'True'}
  observedGeneration: 2
  containerStatuses:
  - name: main
    state:
      running: {}
    started: true
    ready: true
---
apiVersion: v1
kind: Pod
metadata:
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-proxy-c-plain-5106fdab9d, spring-operator.dev/overlay: web,
    pod-template-hash: 46b4364b}
  name: web-proxy-c-plain-5106fdab9d-46b4364b-00007
  namespace: default
  ownerReferences:
  - {name: web-proxy-c-plain-5106fdab9d-46b4364b}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
  annotations: {spring-operator.dev/next-hops: 58dd52b3e744210d}
spec:
  containers:
  - name: main
    image: proxy
    ports:
    - {containerPort: 8080, protocol: TCP}
    securityContext:
      allowPrivilegeEscalation: false
      capabilities:
        drop: [ALL]
    env:
    - {name: SPRING_ADDRESS_ORIGIN, value: '127.0.0.1:19194'}
    - {name: SPRING_PORT_ORIGIN, value: '19194'}
    - {name: SPRING_NEXT_ADDRESS, value: '127.0.0.1:19194'}
    - {name: SPRING_NEXT_PORT, value: '19194'}
    - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
    resources:
      requests: {cpu: 100m}
    lifecycle:
      preStop:
        sleep: {seconds: 5}
    volumeMounts:
    - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
  automountServiceAccountToken: false
  securityContext:
    runAsNonRoot: true
    seccompProfile: {type: RuntimeDefault}
  initContainers:
  - name: spring-proxy
    image: envoyproxy/envoy:v1.40.2
    command: [envoy]
    args: [--config-path, /etc/spring/envoy.json, --concurrency, '1', --log-level, warn, --disable-hot-restart]
    ports:
    - {name: spring-health, containerPort: 19001}
    resources:
      requests: {cpu: 50m, memory: 64Mi}
    startupProbe:
      tcpSocket: {port: 19001}
      periodSeconds: 1
      failureThreshold: 120
    securityContext:
      runAsNonRoot: true
      runAsUser: 101
      allowPrivilegeEscalation: false
      readOnlyRootFilesystem: true
      capabilities:
        drop: [ALL]
      seccompProfile: {type: RuntimeDefault}
    restartPolicy: Always
    volumeMounts:
    - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
  terminationGracePeriodSeconds: 35
  nodeSelector: {kubernetes.io/hostname: c}
  volumes:
  - name: spring-next-hops
    configMap: {name: web-proxy-c-plain-5106fdab9d}
  nodeName: c
status:
  phase: Running
  conditions:
  - {type: PodScheduled, lastTransitionTime: '2030-01-01T00:00:00Z', status: 'True'}
  - {type: Ready, lastTransitionTime: '2030-01-01T00:00:00Z', status: 'True'}
  observedGeneration: 1
  containerStatuses:
  - name: main
    state:
      running: {}
    started: true
    ready: true
---
apiVersion: v1
kind: Pod
metadata:
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-proxy-b-plain-015f3169c8, spring-operator.dev/overlay: web,
    pod-template-hash: 32c2b86a}
  name: web-proxy-b-plain-015f3169c8-32c2b86a-00008
  namespace: default
  ownerReferences:
  - {name: web-proxy-b-plain-015f3169c8-32c2b86a}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
  annotations: {spring-operator.dev/next-hops: 3d02d6beb67ecb30}
spec:
  containers:
  - name: main
    image: proxy
    ports:
    - {containerPort: 8080, protocol: TCP}
    securityContext:
      allowPrivilegeEscalation: false
      capabilities:
        drop: [ALL]
    env:
    - {name: SPRING_ADDRESS_ORIGIN, value: '127.0.0.1:19194'}
    - {name: SPRING_PORT_ORIGIN, value: '19194'}
    - {name: SPRING_NEXT_ADDRESS, value: '127.0.0.1:19194'}
    - {name: SPRING_NEXT_PORT, value: '19194'}
    - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
    resources:
      requests: {cpu: 100m}
    lifecycle:
      preStop:
        sleep: {seconds: 5}
    volumeMounts:
    - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
  automountServiceAccountToken: false
  securityContext:
    runAsNonRoot: true
    seccompProfile: {type: RuntimeDefault}
  initContainers:
  - name: spring-proxy
    image: envoyproxy/envoy:v1.40.2
    command: [envoy]
    args: [--config-path, /etc/spring/envoy.json, --concurrency, '1', --log-level, warn, --disable-hot-restart]
    ports:
    - {name: spring-health, containerPort: 19001}
    resources:
      requests: {cpu: 50m, memory: 64Mi}
    startupProbe:
      tcpSocket: {port: 19001}
      periodSeconds: 1
      failureThreshold: 120
    securityContext:
      runAsNonRoot: true
      runAsUser: 101
      allowPrivilegeEscalation: false
      readOnlyRootFilesystem: true
      capabilities:
        drop: [ALL]
      seccompProfile: {type: RuntimeDefault}
    restartPolicy: Always
    volumeMounts:
    - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
  terminationGracePeriodSeconds: 35
  nodeSelector: {kubernetes.io/hostname: b}
  volumes:
  - name: spring-next-hops
    configMap: {name: web-proxy-b-plain-015f3169c8}
  nodeName: b
status:
  phase: Running
  conditions:
  - {type: PodScheduled, lastTransitionTime: '2030-01-01T00:00:00Z', status: 'True'}
  - {type: Ready, lastTransitionTime: '2030-01-01T00:00:00Z', status: 'True'}
  observedGeneration: 1
  containerStatuses:
  - name: main
    state:
      running: {}
    started: true
    ready: true
---
apiVersion: v1
kind: Pod
metadata:
  labels: {spring-operator.dev/entry: 'true', app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-entry,
    spring-operator.dev/overlay: web, pod-template-hash: c5a05502}
  annotations: {prometheus.io/scrape: 'true', prometheus.io/port: '19002', prometheus.io/path: /metrics, spring-operator.dev/next-hops: 13c110740b132f41}
  name: web-entry-c5a05502-00009
  namespace: default
  ownerReferences:
  - {name: web-entry-c5a05502}
  creationTimestamp: '2030-01-01T00:00:00Z'
  generation: 1
spec:
  automountServiceAccountToken: false
  enableServiceLinks: false
  containers:
  - name: spring-proxy
    image: envoyproxy/envoy:v1.40.2
    command: [envoy]
    args: [--config-path, /etc/spring/envoy.json, --concurrency, '1', --log-level, warn, --disable-hot-restart]
    ports:
    - {containerPort: 19100, protocol: TCP}
    - {name: metrics, containerPort: 19002}
    resources:
      requests: {cpu: 50m, memory: 64Mi}
    startupProbe:
      tcpSocket: {port: 19002}
      periodSeconds: 1
      failureThreshold: 120
    securityContext:
      runAsNonRoot: true
      runAsUser: 101
      allowPrivilegeEscalation: false
      readOnlyRootFilesystem: true
      capabilities:
        drop: [ALL]
      seccompProfile: {type: RuntimeDefault}
    lifecycle:
      preStop:
        sleep: {seconds: 5}
    volumeMounts:
    - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
    env:
    - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
  terminationGracePeriodSeconds: 35
  nodeSelector: {kubernetes.io/hostname: a}
  volumes:
  - name: spring-next-hops
    configMap: {name: web-entry}
  nodeName: a
status:
  phase: Running
  conditions:
  - {type: PodScheduled, lastTransitionTime: '2030-01-01T00:00:00Z', status: 'True'}
  - {type: Ready, lastTransitionTime: '2030-01-01T00:00:00Z', status: 'True'}
  observedGeneration: 1
  containerStatuses:
  - name: spring-proxy
    state:
      running: {}
    started: true
    ready: true
