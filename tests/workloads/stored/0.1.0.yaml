# The workloads example as release 0.1.0 deploys it.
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
      - demand:
          cpu: {base: 50m, perMbps: 1m}
          memory: {base: 64Mi}
      podTemplate:
        spec:
          containers:
          - name: forwarder
            image: spring-forwarder:example
            ports:
            - {name: http, containerPort: 8080}
            readinessProbe:
              tcpSocket: {port: http}
              periodSeconds: 2
  - name: filter
    versions:
    - name: container
      levels:
      - upToMbps: 75
        demand:
          cpu: {base: 100m, perMbps: 4m}
          memory: {base: 128Mi}
      podTemplate:
        spec:
          containers:
          - name: forwarder
            image: spring-forwarder:example
            ports:
            - {name: http, containerPort: 8080}
            readinessProbe:
              tcpSocket: {port: http}
              periodSeconds: 2
  arcs:
  - {from: users, to: proxy, maxDelayMs: 5}
  - {from: proxy, to: filter, maxDelayMs: 5}
---
apiVersion: spring-operator.dev/v1alpha1
kind: SourceInstance
metadata: {name: web-east}
spec: {template: web, node: east, rateMbps: 100}
---
apiVersion: spring-operator.dev/v1alpha1
kind: Overlay
metadata:
  name: web
  labels: {spring-operator.dev/substrate: sites, spring-operator.dev/template: web}
  annotations: {spring-operator.dev/record: '{"template":"e129bcde68437b67","sources":"89982d4532d0a667","surroundings":"8c51dc267dabe457","decision":"2b6f9be796cfa5cd","revision":1,"churn":3}'}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: ServiceTemplate, name: web, controller: true}
spec:
  substrate: sites
  template: web
  instances:
  - {component: users, node: east, loadMbps: 100}
  - component: proxy
    node: east
    version: container
    loadMbps: 100
    resources: {cpu: 0.15, memory: 67108864}
  - component: filter
    node: east
    version: container
    loadMbps: 75
    resources: {cpu: 0.4, memory: 134217728}
  - component: filter
    node: west
    version: container
    loadMbps: 25
    resources: {cpu: 0.2, memory: 134217728}
  edges:
  - from: users
    to: proxy
    input: users
    rateMbps: 100
    path: [east]
  - from: proxy
    to: filter
    input: proxy
    rateMbps: 75
    path: [east]
  - from: proxy
    to: filter
    input: proxy
    rateMbps: 25
    path: [east, west]
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: web-users-east-ec9ee93b81
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-users-east-ec9ee93b81,
    spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: users, spring-operator.dev/node: east}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, name: web, controller: true}
data:
  next-hops.json: |-
    {
     "format": 1,
     "name": "web-users-east-ec9ee93b81",
     "component": "users",
     "node": "east",
     "loadMbps": 100,
     "outputs": [
      {
       "to": "proxy",
       "input": "users",
       "rateMbps": 100,
       "hops": [
        {
         "name": "web-proxy-east-container-d7a30ed400",
         "component": "proxy",
         "node": "east",
         "version": "container",
         "host": "web-proxy-east-container-d7a30ed400.default.svc",
         "port": 8080,
         "input": "users",
         "weight": 1,
         "rateMbps": 100,
         "path": [
          "east"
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
  name: web-proxy-east-container-d7a30ed400
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-proxy-east-container-d7a30ed400,
    spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: proxy, spring-operator.dev/node: east, spring-operator.dev/version: container}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, name: web, controller: true}
data:
  next-hops.json: |-
    {
     "format": 1,
     "name": "web-proxy-east-container-d7a30ed400",
     "component": "proxy",
     "node": "east",
     "version": "container",
     "host": "web-proxy-east-container-d7a30ed400.default.svc",
     "port": 8080,
     "loadMbps": 100,
     "outputs": [
      {
       "to": "filter",
       "input": "proxy",
       "rateMbps": 100,
       "hops": [
        {
         "name": "web-filter-east-container-3233f5d147",
         "component": "filter",
         "node": "east",
         "version": "container",
         "host": "web-filter-east-container-3233f5d147.default.svc",
         "port": 8080,
         "input": "proxy",
         "weight": 0.75,
         "rateMbps": 75,
         "path": [
          "east"
         ]
        },
        {
         "name": "web-filter-west-container-4b309ee3ee",
         "component": "filter",
         "node": "west",
         "version": "container",
         "host": "web-filter-west-container-4b309ee3ee.default.svc",
         "port": 8080,
         "input": "proxy",
         "weight": 0.25,
         "rateMbps": 25,
         "path": [
          "east",
          "west"
         ]
        }
       ]
      }
     ]
    }
---
apiVersion: v1
kind: Service
metadata:
  name: web-proxy-east-container-d7a30ed400
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-proxy-east-container-d7a30ed400,
    spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: proxy, spring-operator.dev/node: east, spring-operator.dev/version: container}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, name: web, controller: true}
spec:
  selector: {spring-operator.dev/instance: web-proxy-east-container-d7a30ed400}
  ports:
  - {name: http, port: 8080, targetPort: 8080, protocol: TCP}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: web-proxy-east-container-d7a30ed400
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-proxy-east-container-d7a30ed400,
    spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: proxy, spring-operator.dev/node: east, spring-operator.dev/version: container}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, name: web, controller: true}
spec:
  replicas: 1
  revisionHistoryLimit: 1
  selector:
    matchLabels: {spring-operator.dev/instance: web-proxy-east-container-d7a30ed400}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-proxy-east-container-d7a30ed400,
        spring-operator.dev/overlay: web}
    spec:
      containers:
      - name: forwarder
        image: spring-forwarder:example
        ports:
        - {name: http, containerPort: 8080}
        readinessProbe:
          tcpSocket: {port: http}
          periodSeconds: 2
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop: [ALL]
        resources:
          requests: {cpu: 150m, memory: 64Mi}
        volumeMounts:
        - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
        env:
        - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      nodeSelector: {topology.kubernetes.io/zone: east}
      volumes:
      - name: spring-next-hops
        configMap: {name: web-proxy-east-container-d7a30ed400}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: web-filter-east-container-3233f5d147
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-filter-east-container-3233f5d147,
    spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: filter, spring-operator.dev/node: east, spring-operator.dev/version: container}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, name: web, controller: true}
data:
  next-hops.json: |-
    {
     "format": 1,
     "name": "web-filter-east-container-3233f5d147",
     "component": "filter",
     "node": "east",
     "version": "container",
     "host": "web-filter-east-container-3233f5d147.default.svc",
     "port": 8080,
     "loadMbps": 75,
     "outputs": []
    }
---
apiVersion: v1
kind: Service
metadata:
  name: web-filter-east-container-3233f5d147
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-filter-east-container-3233f5d147,
    spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: filter, spring-operator.dev/node: east, spring-operator.dev/version: container}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, name: web, controller: true}
spec:
  selector: {spring-operator.dev/instance: web-filter-east-container-3233f5d147}
  ports:
  - {name: http, port: 8080, targetPort: 8080, protocol: TCP}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: web-filter-east-container-3233f5d147
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-filter-east-container-3233f5d147,
    spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: filter, spring-operator.dev/node: east, spring-operator.dev/version: container}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, name: web, controller: true}
spec:
  replicas: 1
  revisionHistoryLimit: 1
  selector:
    matchLabels: {spring-operator.dev/instance: web-filter-east-container-3233f5d147}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-filter-east-container-3233f5d147,
        spring-operator.dev/overlay: web}
    spec:
      containers:
      - name: forwarder
        image: spring-forwarder:example
        ports:
        - {name: http, containerPort: 8080}
        readinessProbe:
          tcpSocket: {port: http}
          periodSeconds: 2
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop: [ALL]
        resources:
          requests: {cpu: 400m, memory: 128Mi}
        volumeMounts:
        - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
        env:
        - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      nodeSelector: {topology.kubernetes.io/zone: east}
      volumes:
      - name: spring-next-hops
        configMap: {name: web-filter-east-container-3233f5d147}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: web-filter-west-container-4b309ee3ee
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-filter-west-container-4b309ee3ee,
    spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: filter, spring-operator.dev/node: west, spring-operator.dev/version: container}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, name: web, controller: true}
data:
  next-hops.json: |-
    {
     "format": 1,
     "name": "web-filter-west-container-4b309ee3ee",
     "component": "filter",
     "node": "west",
     "version": "container",
     "host": "web-filter-west-container-4b309ee3ee.default.svc",
     "port": 8080,
     "loadMbps": 25,
     "outputs": []
    }
---
apiVersion: v1
kind: Service
metadata:
  name: web-filter-west-container-4b309ee3ee
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-filter-west-container-4b309ee3ee,
    spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: filter, spring-operator.dev/node: west, spring-operator.dev/version: container}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, name: web, controller: true}
spec:
  selector: {spring-operator.dev/instance: web-filter-west-container-4b309ee3ee}
  ports:
  - {name: http, port: 8080, targetPort: 8080, protocol: TCP}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: web-filter-west-container-4b309ee3ee
  labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-filter-west-container-4b309ee3ee,
    spring-operator.dev/overlay: web}
  annotations: {spring-operator.dev/component: filter, spring-operator.dev/node: west, spring-operator.dev/version: container}
  ownerReferences:
  - {apiVersion: spring-operator.dev/v1alpha1, kind: Overlay, name: web, controller: true}
spec:
  replicas: 1
  revisionHistoryLimit: 1
  selector:
    matchLabels: {spring-operator.dev/instance: web-filter-west-container-4b309ee3ee}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/managed-by: spring-operator, spring-operator.dev/instance: web-filter-west-container-4b309ee3ee,
        spring-operator.dev/overlay: web}
    spec:
      containers:
      - name: forwarder
        image: spring-forwarder:example
        ports:
        - {name: http, containerPort: 8080}
        readinessProbe:
          tcpSocket: {port: http}
          periodSeconds: 2
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop: [ALL]
        resources:
          requests: {cpu: 200m, memory: 128Mi}
        volumeMounts:
        - {name: spring-next-hops, mountPath: /etc/spring, readOnly: true}
        env:
        - {name: SPRING_NEXT_HOPS, value: /etc/spring/next-hops.json}
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      nodeSelector: {topology.kubernetes.io/zone: west}
      volumes:
      - name: spring-next-hops
        configMap: {name: web-filter-west-container-4b309ee3ee}
