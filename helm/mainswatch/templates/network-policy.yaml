{{- if .Values.networkPolicy.enabled }}
{{- $release := include "mainswatch.release" . | fromYaml }}
{{- $service := merge (dict "mainswatch/service" "true") $release }}
{{- $services := list (dict "podSelector" (dict "matchLabels" $service)) }}
{{- $namespace := list (dict "podSelector" dict) }}
{{- $policy := .Values.networkPolicy }}
{{- /* For each kind of pod, its ports and who may reach them. Going out is free: webhooks may be anywhere. */}}
{{- $open := dict "console" (dict "8080" ($policy.consoleFrom | default $namespace)) }}
{{- $_ := set $open "metrics" (dict "8080" ($policy.metricsFrom | default $namespace)) }}
{{- if not .Values.broker.url }}
{{- $_ := set $open "mosquitto" (dict "8884" $services "8883" ($policy.gatewaysFrom | default $namespace)) }}
{{- end }}
{{- if not .Values.store.url }}
{{- $_ := set $open "influxdb" (dict "8086" $services) }}
{{- end }}
{{- range $component, $ports := $open }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "mainswatch.metadata" (list $ $component) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- eq $component "metrics" | ternary (toYaml $service) (include "mainswatch.selector" (list $ $component)) | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    {{- range $port, $peers := $ports }}
    - ports: [{port: {{ $port }}}]
      from: {{ toJson $peers }}
    {{- end }}
{{- end }}
{{- end }}
