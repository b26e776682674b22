{{- $prometheus := .Values.rates.enabled | ternary .Values.rates.prometheus (dict "secret" dict "ca" dict) }}
{{- $clusters := include "spring.hasClusters" . | empty | ternary dict .Values.clusters }}
{{- $annotations := .Values.podAnnotations | default dict | deepCopy }}
{{- with $clusters.accessProviders }}
{{- /* The file is made from an annotation, so that a change restarts the operator. */}}
{{- $_ := dict "providers" . | toJson | set $annotations "spring-operator.dev/providers" }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "spring.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels:
      {{- include "spring.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "spring.labels" . | nindent 8 }}
        {{- with .Values.podLabels }}{{ toYaml . | nindent 8 }}{{ end }}
      {{- with $annotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "spring.name" . }}
      {{- range $field := list "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- with get $.Values $field }}
      {{ $field }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "spring.selector" . | nindent 14 }}
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: operator
          image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - run
            - --metrics-host= # every address, IPv4 and IPv6
            - --metrics-port=8080
            - --leader-elect
            - --lease-name={{ include "spring.name" . }}
            - --lease-namespace={{ .Release.Namespace }}
            - --lease-duration={{ .Values.leaseDuration }}
            - --workers={{ .Values.workers }}
            - --idle-cpu={{ .Values.idleCpu | kindIs "invalid" | ternary "500m" .Values.idleCpu }}
            - --log-format={{ .Values.log.format }}
            - --log-level={{ .Values.log.level }}
            {{- with .Values.substrateSelector }}
            - {{ printf "--substrate-selector=%s" . | quote }}
            {{- end }}
            {{- if .Values.nodes.enabled }}
            - --nodes
            {{- end }}
            {{- if .Values.workloads.enabled }}
            - --workloads
            - --drain-period={{ .Values.workloads.drainPeriod }}
            {{- /* `helm upgrade --reuse-values` brings none of a later release's defaults. */}}
            - --failure-grace={{ dig "failureGrace" 20 .Values.workloads }}
            - --start-timeout={{ dig "startTimeout" 180 .Values.workloads }}
            - --node-timeout={{ dig "nodeTimeout" 900 .Values.workloads }}
            - --stop-delay={{ semverCompare ">=1.30.0-0" .Capabilities.KubeVersion.Version | ternary (dig "stopDelay" 5 .Values.workloads) 0 }}
            - --{{ dig "resizeInPlace" true .Values.workloads | ternary "" "no-" }}resize-in-place
            {{- with .Values.workloads.proxyImage }}
            - {{ printf "--proxy-image=%s" . | quote }}
            {{- end }}
            {{- $isOpenShift := .Capabilities.APIVersions.Has "security.openshift.io/v1" }}
            - --proxy-user={{ .Values.workloads.proxyUser | kindIs "invalid" | ternary ($isOpenShift | ternary 0 101) .Values.workloads.proxyUser | int64 }}
            {{- range .Values.workloads.allow }}
            - --allow={{ . }}
            {{- end }}
            {{- range .Values.workloads.allowServiceAccounts }}
            - {{ printf "--allow-service-account=%s" . | quote }}
            {{- end }}
            {{- end }}
            {{- if $clusters }}
            - --clusters
            - --namespace={{ .Release.Namespace }}
            - --rotation-step={{ dig "rotationStep" 180 $clusters }}
            {{- end }}
            {{- with $clusters.hubId }}
            - --hub-id={{ . }}
            {{- end }}
            {{- if $clusters.createNamespaces }}
            - --create-namespaces
            {{- end }}
            {{- with $clusters.authoritySecret }}
            - --authority-secret={{ . }}
            {{- end }}
            {{- if $clusters.allowInsecure }}
            - --allow-insecure
            {{- end }}
            {{- range $clusters.allowPlugins }}
            - {{ printf "--allow-plugin=%s" . | quote }}
            {{- end }}
            {{- if $clusters.accessProviders }}
            - --clusterprofile-provider-file=/etc/providers/providers.json
            {{- end }}
            {{- if .Values.rates.enabled }}
            - {{ required "rates.enabled needs rates.prometheus.url" $prometheus.url | printf "--prometheus-url=%s" | quote }}
            - --error-window={{ .Values.rates.errorWindow | default 60 }}
            - --usage-window={{ .Values.rates.usageWindow | default 60 }}
            {{- end }}
            {{- range $name, $value := $prometheus.headers }}
            - {{ printf "--prometheus-header=%s=%s" $name $value | quote }}
            {{- end }}
            {{- if not (dig "namespaceParameter" true $prometheus) }}
            - --no-prometheus-namespace-parameter
            {{- end }}
            {{- with $prometheus.username }}
            - {{ printf "--prometheus-username=%s" . | quote }}
            {{- end }}
            {{- if $prometheus.secret.name }}
            - --prometheus-secret-file=/etc/prometheus-secret/{{ $prometheus.secret.key }}
            {{- end }}
            {{- if $prometheus.ca.configMap }}
            - --prometheus-ca-file=/etc/prometheus-ca/{{ $prometheus.ca.key }}
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          ports:
            - {name: metrics, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 5
          resources: {{ toJson .Values.resources }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            {{- if $prometheus.secret.name }}
            - {name: prometheus-secret, mountPath: /etc/prometheus-secret, readOnly: true}
            {{- end }}
            {{- if $prometheus.ca.configMap }}
            - {name: prometheus-ca, mountPath: /etc/prometheus-ca, readOnly: true}
            {{- end }}
            {{- if $clusters.accessProviders }}
            - {name: providers, mountPath: /etc/providers, readOnly: true}
            {{- end }}
            {{- range $name, $_ := $clusters.pluginVolumes }}
            - {name: plugin-{{ $name }}, mountPath: /plugins/{{ $name }}, readOnly: true}
            {{- end }}
      volumes:
        - {name: tmp, emptyDir: {sizeLimit: 16Mi}}
        {{- with $prometheus.secret.name }}
        - {name: prometheus-secret, secret: {secretName: {{ quote . }}}}
        {{- end }}
        {{- with $prometheus.ca.configMap }}
        - {name: prometheus-ca, configMap: {name: {{ quote . }}}}
        {{- end }}
        {{- if $clusters.accessProviders }}
        - name: providers
          downwardAPI:
            items:
              - path: providers.json
                fieldRef: {fieldPath: "metadata.annotations['spring-operator.dev/providers']"}
        {{- end }}
        {{- range $name, $source := $clusters.pluginVolumes }}
        - {{ merge (dict "name" (print "plugin-" $name)) $source | toJson }}
        {{- end }}
{{- if .Values.podDisruptionBudget.enabled }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "spring.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "spring.selector" . | nindent 6 }}
{{- end }}
