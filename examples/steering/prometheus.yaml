# Just enough of a Prometheus: it scrapes the entries and the sidecars of its own namespace.
apiVersion: v1
kind: Service
metadata: {name: proxies}
spec:
  clusterIP: None
  selector: {app.kubernetes.io/managed-by: spring-operator}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: prometheus}
data:
  prometheus.yml: |
    global: {scrape_interval: 2s}
    scrape_configs:
      - job_name: proxies
        dns_sd_configs: [{names: [proxies], type: A, port: 19002, refresh_interval: 2s}]
---
apiVersion: v1
kind: Service
metadata: {name: prometheus}
spec:
  selector: {app: prometheus}
  ports: [{port: 9090}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: prometheus}
spec:
  selector: {matchLabels: {app: prometheus}}
  template:
    metadata: {labels: {app: prometheus}}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 65534, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: prometheus
          image: prom/prometheus:v2.42.0
          command: [prometheus, --config.file=/config/prometheus.yml, --storage.tsdb.path=/data]
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: config, mountPath: /config}, {name: data, mountPath: /data}]
      volumes: [{name: config, configMap: {name: prometheus}}, {name: data, emptyDir: {}}]
