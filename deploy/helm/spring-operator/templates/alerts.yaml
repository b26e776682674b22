{{- define "spring.alert" }}
{{- $settings := get .rules .key | default dict }}
{{- if $settings.enabled }}
        - alert: {{ .name }}
          expr: {{ quote .expr }}
          for: {{ $settings.for }}
          labels:
            severity: {{ quote $settings.severity }}
          annotations:
            summary: {{ quote .summary }}
            runbook_url: {{ printf "%s#%s" .rules.runbookUrl (lower .name) | quote }}
{{- end }}
{{- end }}

{{- with $rules := .Values.prometheusRule }}
{{- if .enabled }}
{{- $only := printf "{%s}" .matchers }}
{{- $overlay := "Overlay {{ $labels.namespace }}/{{ $labels.overlay }}" }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "spring.metadata" $ | nindent 2 }}
    {{- with .labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  groups:
    - name: spring-operator
      rules:
      {{- include "spring.alert" (dict "rules" $rules "key" "churnHigh" "name" "SpringOverlayChurnHigh"
        "expr" (printf "sum by (namespace, overlay) (increase(spring_overlay_changes_total%s[%s])) > %v" $only .churnHigh.range .churnHigh.changes)
        "summary" (printf "%s had more than %v instance changes in %s." $overlay .churnHigh.changes .churnHigh.range)) }}
      {{- include "spring.alert" (dict "rules" $rules "key" "versionFlapping" "name" "SpringVersionFlapping"
        "expr" (printf "sum by (namespace, overlay) (increase(spring_overlay_changes_total{change=\"switched\",%s}[%s])) > %v" .matchers .versionFlapping.range .versionFlapping.switches)
        "summary" (printf "%s switched versions more than %v times in %s." $overlay .versionFlapping.switches .versionFlapping.range)) }}
      {{- include "spring.alert" (dict "rules" $rules "key" "unservedTraffic" "name" "SpringTrafficUnserved"
        "expr" (printf "max by (namespace, overlay) (1 - spring_overlay_served_mbps%s / spring_overlay_requested_mbps%s) > %v" $only $only .unservedTraffic.ratio)
        "summary" (printf "%s leaves {{ $value | humanizePercentage }} of its traffic unserved." $overlay)) }}
      {{- include "spring.alert" (dict "rules" $rules "key" "undeliveredTraffic" "name" "SpringTrafficUndelivered"
        "expr" (printf "max by (namespace, overlay) (spring_overlay_undelivered_mbps%s) > 0" $only)
        "summary" (printf "%s has no running chain for {{ $value | humanize }} Mbit/s." $overlay)) }}
      {{- include "spring.alert" (dict "rules" $rules "key" "unprotected" "name" "SpringOverlayUnprotected"
        "expr" (printf "max by (namespace, overlay) (spring_overlay_unprotected_nodes%s) > 0" $only)
        "summary" (printf "%s would not survive the failure of {{ $value }} nodes." $overlay)) }}
      {{- include "spring.alert" (dict "rules" $rules "key" "rolloutStuck" "name" "SpringRolloutStuck"
        "expr" (printf "max by (namespace, overlay) (spring_overlay_rollout_stuck%s) > 0" $only)
        "summary" (printf "%s has a pod that cannot run, or that blocks a drain." $overlay)) }}
      {{- include "spring.alert" (dict "rules" $rules "key" "overlayNotReady" "name" "SpringOverlayNotReady"
        "expr" (printf "max by (substrate) (spring_objects_not_ready{kind=\"Overlay\",%s}) > 0" .matchers)
        "summary" "{{ $value }} Overlays on Substrate {{ $labels.substrate }} are not Ready.") }}
      {{- include "spring.alert" (dict "rules" $rules "key" "substrateNearlyFull" "name" "SpringSubstrateNearlyFull"
        "expr" (printf "max by (substrate, resource) (spring_substrate_utilization_ratio%s) > %v" $only .substrateNearlyFull.ratio)
        "summary" "Substrate {{ $labels.substrate }} has {{ $value | humanizePercentage }} of its {{ $labels.resource }} in use.") }}
      {{- include "spring.alert" (dict "rules" $rules "key" "reconcileFailing" "name" "SpringReconcileFailing"
        "expr" (printf "sum by (controller) (increase(spring_reconcile_errors_total%s[%s])) > %v and on (controller) increase(spring_reconcile_errors_total%s[3m]) > 0" $only .reconcileFailing.range .reconcileFailing.errors $only)
        "summary" "The {{ $labels.controller }} controller keeps failing.") }}
      {{- include "spring.alert" (dict "rules" $rules "key" "operatorAbsent" "name" "SpringOperatorAbsent"
        "expr" (printf "absent(spring_leader%s == 1)" $only)
        "summary" "No replica of spring-operator is leading, so Overlays follow nothing.") }}
{{- end }}
{{- end }}
