{{- if .Values.rbac.aggregate }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "spring.clusterName" . }}:view
  labels:
    {{- include "spring.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [spring-operator.dev]
    resources: [substrates, servicetemplates, sourceinstances, overlays]
    verbs: [get, list, watch]
---
# Not Overlays: whoever writes one claims capacity.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "spring.clusterName" . }}:edit
  labels:
    {{- include "spring.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [spring-operator.dev]
    resources: [servicetemplates, sourceinstances]
    verbs: [create, update, patch, delete, deletecollection]
{{- end }}
