# For a parent chart's `condition`. This chart does not read it.
enabled: true

image:
  # Build it from the Dockerfile, and push it where your cluster can pull.
  repository: spring-operator
  tag: "" # the chart's appVersion if empty
  pullPolicy: IfNotPresent
imagePullSecrets: []
fullnameOverride: ""

# One replica leads and the others stand by.
replicas: 2
# Seconds until a standby takes over from a leader that has died.
leaseDuration: 15

crds:
  # Set this on exactly one release. The CRDs upgrade with it, and outlive it.
  install: true

# Plan only the Substrates with these labels, such as region=eu. Releases must not overlap.
substrateSelector: ""
# How many Substrates are solved at once. Each takes a process of 150 to 400 MiB and two cores.
workers: 4
# The cores that the search for savings may use while no plan is waiting. It takes one more process
# until it rests. With 0 there is no such search, and no Overlay shows a saving.
idleCpu: 500m

log:
  format: text # or json
  level: info
extraArgs: []

# Deploy the versions that have a podTemplate. Grants rights on Deployments, Services, ConfigMaps,
# PodDisruptionBudgets and Pods, and reading Nodes. Times are seconds.
workloads:
  enabled: false
  # An old instance runs on for this long after traffic has shifted. The operator's own pods get new
  # hops at once, but a pod of yours that mounts a source's file takes about a minute.
  drainPeriod: 90
  # A pod that is unschedulable, refused or failing for this long is tried elsewhere.
  failureGrace: 20
  # A pod that is not ready after this long counts as failing, unless its probes allow it longer.
  startTimeout: 180
  # A pod waits this long for a Node that Karpenter or the Cluster Autoscaler is bringing. 0 never waits.
  nodeTimeout: 900
  # A stopping pod answers for this long. Left out on Kubernetes 1.29, which lacks the hook.
  stopDelay: 5
  # If false, or if the cluster cannot, a new size is a rolling update.
  resizeInPlace: true
  # For templates with steering. Another image restarts all their pods, one by one.
  proxyImage: envoyproxy/envoy:v1.40.2
  # The UID of the proxies. With 0 the cluster chooses one. If left out: 0 on OpenShift, else 101.
  proxyUser:
  # Any of: annotations, configMaps, host, privilege, resourceClaims, scheduling, secrets, volumes.
  allow: []
  # NAME or NAMESPACE/NAME.
  allowServiceAccounts: []

# Let Substrates use nodesFrom. Grants reading Nodes, and all Pods for what they request.
nodes:
  enabled: false

# Let Substrates have nodes in other clusters. Grants reading and writing the Secrets and ConfigMaps of
# this namespace, and listing ClusterProfiles. With workloads, also writing Secrets in all namespaces.
clusters:
  enabled: false
  # Marks this hub's objects in the other clusters. The UID of kube-system if empty. Set it from the
  # start if you may restore the hub into a new cluster, and never change it.
  hubId: ""
  # Create a template's namespace in a cluster that lacks it. See `springctl rights --help`.
  createNamespaces: false
  # A kubernetes.io/tls Secret in this namespace, with your CA for the gateways. If empty, the
  # operator makes its own.
  authoritySecret: ""
  # Seconds that each step of a CA's rotation waits for the kubelets to update the pods' files.
  rotationStep: 180
  # Let credentials use plain HTTP or insecure-skip-tls-verify.
  allowInsecure: false
  # The exec plugins that kubeconfigs may run, each as a whole command line. A * stands for any text
  # without a slash, but for no option: "AWS_PROFILE=* /plugins/aws/aws-iam-authenticator token -i *".
  # The kubeconfig may name the command without its folder.
  allowPlugins: []
  # The plugins for ClusterProfiles: the `providers` of cluster-inventory-api's provider file, each
  # with a name and an execConfig. They show in the pod's annotations, so put no credential here.
  accessProviders: []
  # Volumes with plugins, each mounted at /plugins/NAME, such as {aws: {image: {reference: ...}}}.
  pluginVolumes: {}

# Let SourceInstances use rateFrom, show failing requests in the status, and compare plans with
# what the kubelets and the proxies measure.
rates:
  enabled: false
  # Failing and slow requests are counted over this many seconds. It must hold two scrapes of the proxies.
  errorWindow: 60
  # A pod's usage counts once it has run for this many seconds, and a difference from the plan once it
  # has lasted half as long. Keep it 20 or more above the interval at which the kubelets are scraped.
  usageWindow: 60
  prometheus:
    url: ""
    # With a username the secret is a password, and without one a bearer token.
    username: ""
    secret: {name: "", key: token}
    ca: {configMap: "", key: ca.crt}
    # Sent with each query, such as {X-Scope-OrgID: team-a} for Mimir. They show in the pod's
    # arguments, so keep credentials in the secret.
    headers: {}
    # Add ?namespace= to each query, for a proxy that confines tenants. Google's managed service
    # refuses it.
    namespaceParameter: true

serviceAccount:
  annotations: {}
rbac:
  # Add these resources to the view, edit and admin roles.
  aggregate: true

resources:
  requests: {cpu: 500m, memory: 512Mi}
  limits: {memory: 2Gi}
podDisruptionBudget:
  enabled: true
podAnnotations: {}
podLabels: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}

# With workloads on, this also adds PodMonitors for the entries and the sidecars of all namespaces.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

grafanaDashboard:
  enabled: false
  labels: {grafana_dashboard: "1"}

prometheusRule:
  enabled: false
  labels: {}
  # Added to each selector of the operator's series, such as job="spring-operator-eu". Set it if there
  # are several releases.
  matchers: ""
  # The same for the proxies' series, such as spring_namespace=~"eu-.*".
  proxyMatchers: ""
  # Where your copy of docs/runbooks.md is.
  runbookUrl: docs/runbooks.md
  # Keep each range longer than its `for`, or a burst ends before it can fire.
  churnHigh: {enabled: true, severity: warning, changes: 10, range: 30m, for: 5m}
  versionFlapping: {enabled: true, severity: warning, switches: 4, range: 1h, for: 5m}
  unservedTraffic: {enabled: true, severity: critical, ratio: 0.01, for: 5m}
  undeliveredTraffic: {enabled: true, severity: critical, for: 5m}
  requestsFailing: {enabled: true, severity: critical, ratio: 0.05, range: 2m, for: 5m}
  arcFailing: {enabled: true, severity: warning, ratio: 0.05, range: 2m, for: 5m}
  entryWithoutHealthyHop: {enabled: true, severity: critical, for: 2m}
  late: {enabled: true, severity: warning, for: 5m}
  sourceSlow: {enabled: true, severity: warning, for: 5m}
  overuse: {enabled: true, severity: warning, for: 15m}
  unprotected: {enabled: true, severity: warning, for: 15m}
  rolloutStuck: {enabled: true, severity: warning, for: 10m}
  overlayNotReady: {enabled: true, severity: warning, for: 15m}
  memberNotReady: {enabled: true, severity: warning, for: 2m}
  gatewayUnavailable: {enabled: true, severity: critical, for: 10m}
  hubRestored: {enabled: true, severity: warning, for: 5m}
  certificateExpiring: {enabled: true, severity: warning, days: 14, for: 15m}
  substrateNearlyFull: {enabled: true, severity: warning, ratio: 0.9, for: 15m}
  reconcileFailing: {enabled: true, severity: warning, errors: 3, range: 15m, for: 10m}
  operatorAbsent: {enabled: true, severity: critical, for: 5m}
